"""Names and numbers as people type them."""

import re
import unicodedata

from robust.errors import StudyError, quoted

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma sigma tau"
_LETTERS = dict(zip(range(0x3B1, 0x3CA), [*_GREEK.split(), "upsilon", "phi", "chi", "psi", "omega"], strict=True))
_TYPOGRAPHY = {
    **_LETTERS,
    **{code - 0x20: name.capitalize() for code, name in _LETTERS.items() if code != 0x3C2},
    **dict.fromkeys(map(ord, "−–‐‑‒"), "-"),  # noqa: RUF001
    **dict.fromkeys(map(ord, "×·⋅"), "*"),
    **{ord("≤"): "<=", ord("≥"): ">=", ord("≠"): "!=", 0x200B: "", 0xFEFF: ""},
}
_SUPERSCRIPT = re.compile("[⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
RESERVED = ("t", "pi", "inf", "and", "or", "not", "time", "metrics")
HELPER = "traced__"  # with a number, the name of a part that traced equations share


def plain(text: str) -> str:
    """Greek letters spelt out, and typographic signs as their ASCII twins."""
    text = _SUPERSCRIPT.sub(lambda match: "^" + match.group(), text)  # NFKC alone would turn x² into x2
    return unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).strip()


def is_hidden(name: str) -> bool:
    """Whether the engine made this name, as for the states of a `tf`. It has a space, so no study can use it."""
    return " " in name


def is_helper(name: str) -> bool:
    """Whether tracing made this name, of a plant or a controller. It means nothing to users."""
    return name.rpartition(".")[2].startswith(HELPER)


def checked_name(name: object, reserved: tuple[str, ...] = RESERVED) -> str:
    """A name that a user gives to something."""
    text = plain(name) if isinstance(name, str) else ""
    if not _NAME.fullmatch(text):
        raise StudyError(f"{quoted(name)} cannot be a name. Use a letter, then up to 63 letters, digits or _.")
    if text in reserved:
        raise StudyError(f'"{text}" is a reserved word. Choose another name.')
    return text

"""Frozen dataclasses that check their fields, and convert to and from the tables of a study file."""

from __future__ import annotations

import dataclasses
import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NoReturn, Self

import sympy

from robust.errors import StudyError, located, quoted, suggestion
from robust.model import printer
from robust.model.functions import Expr, noise_sources, number
from robust.model.parser import parse
from robust.model.spelling import checked_name, plain

Reader = Callable[[Any], Any]


def expression(value: Any) -> Expr:
    """A SymPy expression from text, a number or another SymPy expression, as a model holds it."""
    if isinstance(value, sympy.Basic):
        return _from_sympy(value)
    if isinstance(value, str):
        return parse(value)
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) > 1e308:
        raise StudyError("the number is too large. The limit is 1e308.")
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value):
        return number(float(value))
    raise StudyError(f"expected a number or an expression in quotes, got {quoted(value)}.")


def _from_sympy(value: Expr) -> Expr:
    text = printer.text(value)
    parsed = parse(text)
    if len(noise_sources(parsed)) > len(noise_sources(value)):
        warnings.warn(
            f"one noise call stands in several places of {quoted(text)}, and each gets draws of its own. "
            "To share one draw, name it under `let`.",
            stacklevel=1,
        )
    return parsed


def read_text(value: Any) -> str:
    if not isinstance(value, str):
        raise StudyError(f"expected text in quotes, got {quoted(value)}.")
    return value


def read_flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise StudyError(f"expected true or false, got {quoted(value)}.")
    return value


def read_choice(value: Any, options: Collection[str], what: str = "a choice here") -> str:
    """The one of `options` that `value` spells, in any letter case if only one fits."""
    word = plain(read_text(value))
    fitting = [word] if word in options else [option for option in options if option.lower() == word.lower()]
    if len(fitting) != 1:
        raise StudyError(f"{quoted(word)} is not {what}. {suggestion(word, options)}")
    return fitting[0]


def read_table(value: Any, read_key: Reader) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise StudyError(f"expected a table of keys and values, got {quoted(value)}.")
    table = {}
    for written, entry in value.items():
        key = read_key(written)
        if key in table:
            raise StudyError(f'"{key}" is given twice. Keep one.')
        table[key] = entry
    return table


def read_keys(value: Any, keys: Collection[str]) -> dict[str, Any]:
    """A table whose keys are among `keys`."""
    return read_table(value, lambda key: read_choice(key, keys, "a key here"))


def read_entries(value: Any, read: Reader, read_key: Reader = checked_name) -> Frozen:
    """A table of things that the user names."""
    entries = {}
    for name, entry in read_table(value, read_key).items():
        with located(name):
            entries[name] = read(entry)
    return Frozen(entries)


def read_dotted(value: Any, read: Reader, is_entry: Callable[[Mapping[str, Any]], bool] = lambda _: False) -> Frozen:
    """A table keyed by `thing.attribute`, which TOML delivers as tables within tables."""

    def flatten(table: Any, prefix: str) -> Iterator[tuple[str, Any]]:
        for key, entry in read_table(table, read_text).items():
            name = prefix + ".".join(checked_name(part, reserved=()) for part in key.split("."))
            if isinstance(entry, Mapping) and entry and not is_entry(entry) and name.count(".") < 3:
                yield from flatten(entry, name + ".")
            else:
                yield name, entry

    entries: dict[str, Any] = {}
    for name, entry in flatten(value, ""):
        if name in entries:
            raise StudyError(f'"{name}" is given twice. Keep one.')
        entries[name] = entry
    return read_entries(entries, read, str)


class Frozen(dict[str, Any]):
    """A dict that cannot be changed, so that a built-in model cannot be altered by accident."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a model cannot be changed in place; use dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> Any:
        return Frozen, (dict(self),)


def checked(read: Reader, default: Any = dataclasses.MISSING) -> Any:
    """A field that passes through `read`, unless it is None and may be."""
    return dataclasses.field(default=default, metadata={"read": read})


def entries(read: Reader, read_key: Reader = checked_name) -> Any:
    return dataclasses.field(default_factory=dict, metadata={"read": lambda value: read_entries(value, read, read_key)})


@dataclasses.dataclass(frozen=True)
class Record:
    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                with located(field.name):
                    object.__setattr__(self, field.name, field.metadata["read"](value))
        self._check()

    def _check(self) -> None:
        """Rules that span several fields."""

    @classmethod
    def _read(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        table = read_keys(value, [field.name for field in dataclasses.fields(cls)])
        for field in dataclasses.fields(cls):
            if field.name not in table and field.default is field.default_factory is dataclasses.MISSING:
                raise StudyError(f'"{field.name}" is missing. Add it.')
        return cls(**table)

    def _document(self, labels: bool) -> Any:
        """What a study file would say, without the defaults."""
        table = {}
        for field in dataclasses.fields(self):
            value = document(getattr(self, field.name), labels)
            wanted = labels or field.name not in ("unit", "meaning")
            if wanted and value not in (None, {}) and value != document(field.default):
                table[field.name] = value
        return table


def document(value: Any, labels: bool = True) -> Any:
    """Records and expressions as data that both JSON and TOML can hold; with or without units and meanings."""
    if isinstance(value, Record):
        return value._document(labels)
    if isinstance(value, Mapping):
        return {key: document(entry, labels) for key, entry in value.items()}
    if isinstance(value, tuple):
        return [document(entry, labels) for entry in value]
    if isinstance(value, sympy.Basic):
        if not value.is_Number:
            return printer.text(value)
        value = int(value) if value.is_Integer else float(value)
    return repr(value) if isinstance(value, float) and math.isinf(value) else value

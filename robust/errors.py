"""The two errors that users see: bad input, and work that could not be finished."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_PLAIN_KEYS = ("title", "system", "compare", "directory")  # those of a study that are not tables
_MOST_LISTED = 30


class StudyError(ValueError):
    """A mistake in a study, a model or an argument. Nothing has been written.

    Attributes
    ----------
    problem : str
        What is wrong, and how to mend it.
    key : tuple of str
        Where in the study: the table, and the keys within it. Empty if the mistake is in no one place.
    file : path or None
        The file that has the mistake.

    Examples
    --------
    >>> import robust
    >>> try:
    ...     robust.Study("bioreactor", sampling={"samples": 0})
    ... except robust.StudyError as error:
    ...     print(error.key)
    ('sampling', 'samples')
    """

    def __init__(self, problem: str, key: tuple[str, ...] = (), file: str | Path | None = None) -> None:
        super().__init__(problem)
        self.problem, self.key, self.file = problem, key, file

    def __str__(self) -> str:
        parts = [f"{self.file}:"] if self.file else []
        if self.key:
            parts.append(f"{self.key[0]}:" if self.key[0] in _PLAIN_KEYS else f"[{self.key[0]}]")
        if self.key[1:]:
            parts.append(".".join(self.key[1:]) + ":")
        return " ".join([*parts, self.problem])


class RunError(RuntimeError):
    """Valid work that could not be finished, as when the workers are lost or the disk is full.

    What was finished is kept, and the same call goes on from there.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0})
    >>> try:
    ...     cube = robust.run(study, progress=False)
    ... except robust.RunError as error:
    ...     print(f"Not finished: {error}")
    """


@contextmanager
def located(*key: str, file: str | Path | None = None) -> Iterator[None]:
    """Puts `key` in front of the key of any StudyError raised inside, and names its file."""
    try:
        yield
    except StudyError as error:
        if error.file is None:
            error.key, error.file = (*key, *error.key), file
        raise


def quoted(value: object, limit: int = 80) -> str:
    """A user's value for a message: short, and free of control characters."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value)[: limit + 1])
    if len(text) > limit:
        text = text[:limit] + "..."
    return f'"{text}"' if isinstance(value, str) else text


def _ends_alike(a: str, b: str) -> bool:
    """Whether the last parts of two names are alike. A shared "theta." does not make one a spelling of the other."""
    a, b = (name.rpartition(".")[2].lower() for name in (a, b))
    return difflib.SequenceMatcher(None, a, b).ratio() >= 0.5


def suggestion(name: str, known: Iterable[str], otherwise: str | None = None) -> str:
    """'Did you mean ...?' if one of `known` is close to `name`; else `otherwise`, or a list of them."""
    options = list(dict.fromkeys(known))
    close = [option for option in options if option.lower() == name.lower()]
    close = close or [option for option in options if option.endswith("." + name)]
    close = close or [x for x in difflib.get_close_matches(name[:100], options, n=10) if _ends_alike(name[:100], x)]
    if close:
        return f'Did you mean "{close[0]}"?'
    if otherwise is not None:
        return otherwise
    if not options:
        return "There are none."
    more = ", ..." if len(options) > _MOST_LISTED else ""
    return f"Choose from: {', '.join(options[:_MOST_LISTED])}{more}."

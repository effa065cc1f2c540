"""Readers take a value as a user wrote it, and return it checked and in its one form."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NoReturn

from robust.errors import StudyError, located, quoted, suggestion
from robust.language.parser import parse
from robust.model.expression import Expr, number
from robust.model.spelling import checked_name, plain
from robust.model.system import CUBE_NAMES

Reader = Callable[[Any], Any]


def is_sympy(value: object) -> bool:
    """Whether it is an object of SymPy's. This imports nothing: whoever has one has imported SymPy."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)


def read_expression(value: Any) -> Expr:
    """An expression from text, a number or SymPy."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        return parse(value)
    if is_sympy(value):
        from robust.language.symbolic import from_sympy

        return from_sympy(value)
    if isinstance(value, int) and not isinstance(value, bool) and abs(value) > 1e308:
        raise StudyError("the number is too large. The limit is 1e308.")
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and not math.isnan(value):
        return number(float(value))
    raise StudyError(f"expected a number or an expression in quotes, got {quoted(value)}.")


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


def read_names(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [value]
    if not isinstance(value, Sequence):
        raise StudyError(f'expected a list of names, such as ["smc"], got {quoted(value)}.')
    names = tuple(plain(read_text(name)) for name in value)
    if len(set(names)) < len(names):
        raise StudyError(f"{quoted(list(names))} names a controller twice. Name each once.")
    return names


def read_expressions(value: Any) -> tuple[Expr, ...]:
    return tuple(map(read_expression, value if isinstance(value, list | tuple) else [value]))


def read_inputs(value: Any) -> tuple[str, ...]:
    names = tuple(map(checked_name, value if isinstance(value, list | tuple) else [value]))
    if len(set(names)) < len(names):
        raise StudyError(f"{quoted(list(names))} names an input twice. Name each once.")
    return names


def controller_name(name: Any) -> str:
    return checked_name(name, reserved=("time", "metrics", "open", "and", "or", "not"))


def metric_name(name: Any) -> str:
    return checked_name(name, reserved=("t", "pi", "inf", "and", "or", "not", "start", *CUBE_NAMES))

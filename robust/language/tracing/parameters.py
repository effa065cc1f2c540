"""The dict `params`: each number in it is a named parameter, and so is each default that `get` is given."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np

from robust.errors import StudyError, quoted
from robust.language.tracing.paths import refuse
from robust.language.tracing.symbols import Symbol, as_array, has_symbols, plain
from robust.language.tracing.terms import Term, leaf

MOST_ENTRIES = 100  # of an array whose entries become parameters


class Formula(float):
    """The value at which a parameter is checked if it was given as an expression."""


class _FormulaSymbol(Symbol):
    """Code that compares it with text takes it for a word, such as the mode "pi"."""

    def __eq__(self, other: object) -> Any:
        if isinstance(other, str):
            refuse(f"text in `parameters` is a formula. Put the word {quoted(self.term.key[1])} in `constants`.")
        return super().__eq__(other)

    def __ne__(self, other: object) -> Any:
        return np.logical_not(self == other)

    __hash__ = Symbol.__hash__


def name_clash(label: str) -> StudyError:
    return StudyError(
        "another parameter, or an entry of one, gets this name too. To change that one, give it under the key that "
        "the function reads, or use the study's `set`.",
        ("parameters", label),
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool | Symbol) and not math.isnan(value)


def mapped(label: str, value: Any, change: Callable[[str, Any], Any]) -> Any:
    """A value with each of its numbers changed. Those of an array are labelled as in A[0][1]."""
    if _is_number(value):
        return change(label, value)
    if type(value) is dict:
        return {key: mapped(f"{label}_{key}", entry, change) for key, entry in value.items()}
    if type(value) in (list, tuple) and len(value) <= MOST_ENTRIES:
        return type(value)(mapped(f"{label}[{place}]", entry, change) for place, entry in enumerate(value))
    if type(value) is np.ndarray and value.dtype.kind in "fi" and 0 < value.size <= MOST_ENTRIES:
        entries = mapped(label, value.tolist(), change)
        return as_array(entries) if has_symbols(entries) else np.array(entries)
    return value


class Parameters:
    """Those of one system. Its subsystems share `nominal`, and so a parameter that has the same value in each."""

    def __init__(
        self, given: Mapping[str, Any], constants: Mapping[str, Any], nominal: dict[Term, float], owner: str = ""
    ) -> None:
        self.given = {key: value for key, value in given.items() if key not in constants}
        self.constants = constants
        self.nominal = nominal
        self.defaults: dict[str, Any] = {}
        self.terms: dict[str, Term] = {}
        self._owner = owner
        for key, value in self.given.items():
            mapped(str(key), value, self._declare)

    def _declare(self, label: str, value: float) -> Symbol:
        if label in self.terms:
            raise name_clash(label)
        return self._symbol(label, value)

    def _symbols(self, key: str, value: Any) -> Any:
        return mapped(str(key), value, self._symbol)

    def _symbol(self, label: str, value: float) -> Symbol:
        if label not in self.terms:
            name = label
            while self.nominal.setdefault(leaf("p", name), value) != value:
                name = f"{self._owner}_{name}"
            self.terms[label] = leaf("p", name)
        if self.nominal[self.terms[label]] != value:
            refuse(
                f'"{label}" has the defaults {self.nominal[self.terms[label]]} and {value}. Give it in `parameters`.'
            )
        return (_FormulaSymbol if isinstance(value, Formula) else Symbol)(self.terms[label])

    def default(self, key: str, value: Any) -> Any:
        """What `params.get(key, value)` gives for a key that is absent."""
        if has_symbols(value):
            return value
        symbols = self._symbols(key, plain(value))
        if not has_symbols(symbols):
            return value
        self.defaults[key] = plain(value)
        return symbols

    def traced(self, copy: Callable[[Any], Any]) -> dict[str, Any]:
        params = _Params({key: copy(self._symbols(key, value)) for key, value in self.given.items()})
        dict.update(params, {key: copy(value) for key, value in self.constants.items()})
        params.parameters = self
        return params

    def at(self, point: Mapping[Term, float]) -> dict[str, Any]:
        """As numbers. An integer stays one while it is whole, and a default stays absent while it is not changed."""
        moved = set()

        def number(key: str, label: str, nominal: Any) -> float:
            value = point.get(self.terms[label], nominal)
            if value == nominal:
                return nominal
            moved.add(key)
            return int(value) if isinstance(nominal, numbers.Integral) and value % 1 == 0 else float(value)

        params = {}
        for key, value in (self.defaults | self.given).items():
            entry = mapped(str(key), value, partial(number, key))
            if key in self.given or key in moved:
                params[key] = entry
        return params | dict(self.constants)


class _Copy(dict[str, Any]):
    """A dict whose `get` makes parameters."""

    parameters: Parameters

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else self.parameters.default(key, default)

    def __missing__(self, key: str) -> NoReturn:
        raise KeyError(f"{key}, which is not in `parameters`")

    def copy(self) -> dict[str, Any]:
        params = _Copy(self)
        params.parameters = self.parameters
        return params

    __copy__ = copy

    def __deepcopy__(self, _: Any) -> dict[str, Any]:
        params = self.copy()
        params.update({key: _duplicate(value) for key, value in self.items()})
        return params


def _duplicate(value: Any) -> Any:
    """Its containers are new. The stand-ins of functions and objects are shared."""
    if type(value) is dict:
        return {key: _duplicate(entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_duplicate, value))
    return value.copy() if isinstance(value, np.ndarray) else value


class _Params(_Copy):
    """The one that a function is given. It may change only a copy."""

    is_read_only = True

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        refuse("it changes `params`, which would be kept between calls. Use a local name, or a state.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

"""Reads and checks the `correlation` of [sampling]."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from robust.errors import StudyError, quoted, suggestion
from robust.model.spelling import plain
from robust.study.copula import Copula, Pair
from robust.study.distributions import Distribution
from robust.study.settings import read_number

_FORM = 'two names and a coefficient for each pair, as in [["K", "tau", 0.6]]'


def read_correlation(value: Any) -> tuple[Pair, ...] | None:
    """The pairs in alphabetical order; None if there are none. `--set` gives them as text."""
    if isinstance(value, str):
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            value = tomllib.loads(f"pairs = {value}")["pairs"]
    if not isinstance(value, list | tuple) or not all(map(_is_pair, value)):
        raise StudyError(f"expected {_FORM}, got {quoted(value)}.")
    pairs: dict[tuple[str, str], float] = {}
    for *names, written in value:
        first, second = sorted(map(plain, names))
        both = f"{quoted(first)} and {quoted(second)}"
        coefficient = read_number(written)
        if first == second:
            raise StudyError(f"{quoted(first)} is paired with itself. Name two names.")
        if (first, second) in pairs:
            raise StudyError(f"the pair {both} is given twice. Keep one.")
        if abs(coefficient) > 1:
            raise StudyError(f"the coefficient of {both} must be from -1 to 1, not {coefficient:g}.")
        pairs[first, second] = coefficient
    return tuple((*names, coefficient) for names, coefficient in sorted(pairs.items())) or None


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, list | tuple) and len(entry) == 3 and all(isinstance(name, str) for name in entry[:2])


def check_correlation(pairs: tuple[Pair, ...], uncertain: Mapping[str, Distribution], method: str) -> None:
    """Refuses pairs that cannot be drawn from the `uncertain` names by this `method`."""
    for first, second, _ in pairs:
        for name in (first, second):
            if name not in uncertain:
                hint = suggestion(name, uncertain, "Give it a distribution there, or remove its pair.")
                raise StudyError(f"{quoted(name)} is not under [uncertain]. {hint}")
    copula = Copula(list(uncertain), pairs)
    if names := copula.impossible_names():
        raise StudyError(
            f"the coefficients among {', '.join(names)} contradict each other: their matrix is not positive "
            "semidefinite. A pair that is not listed has 0. Weaken them, or list the missing pairs."
        )
    if copula.tied and method == "corners":
        raise StudyError(
            'method = "corners" runs every combination of ends, so it cannot follow a correlation. '
            "Use another method, or correlation = []."
        )
    for name in (copula.names[column] for column in copula.tied):
        choices = list(uncertain[name].corners) if uncertain[name].kind == "choice" else []
        if choices != sorted(choices):
            raise StudyError(f'"{name}" is correlated, so its choices need an order. List them in rising order.')

"""The ways in which a scenario can fail, each with its own measure of how near it is."""

import math
from collections.abc import Mapping
from itertools import product

import numpy as np

from robust.analysis.measures import excess_over_limit
from robust.model.expression import MINUS_ONE, Expr, apply, arguments_of, function_of
from robust.study.plan import Plan
from robust.study.requirements import quantity

_MOST_COMBINATIONS = 16  # an `or` of `and`s that has more is searched whole
_DIVERGED, _NO_VALUE = -2, -1  # the last two ways
_OPPOSITE = {"less": "greater_equal", "less_equal": "greater", "greater": "less_equal", "greater_equal": "less"}


class Ways:
    """The ways of failing: each of the `conditions` that the requirements split into, divergence, a missing value."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        parts = [part for requirement in plan.require.values() for part in split(requirement)]
        self.conditions = [part for part in dict.fromkeys(parts) if self._can_vary(part)]

    def __len__(self) -> int:
        return len(self.conditions) + 2

    def _can_vary(self, condition: Expr) -> bool:
        measured = quantity(self.plan, condition)
        names = [*measured.names, *measured.varied]
        return any(name in self.plan.metrics or name in self.plan.uncertain for name in names)

    def scores(self, results: Mapping[str, np.ndarray]) -> np.ndarray:
        """A row for each run and a column for each way: 0 or more where the run failed in that way."""
        passed = results["passed"]
        diverged = ~np.isnan(results["diverged_at"])
        scores = np.full((len(passed), len(self)), -np.inf)
        for way, condition in enumerate(self.conditions):
            with np.errstate(all="ignore"):
                excess = excess_over_limit(self.plan, condition, results)
            scores[:, way] = np.where(diverged | np.isnan(excess), -np.inf, excess)
        scores[passed] = np.minimum(scores[passed], -1e-300)
        scores[diverged, _DIVERGED] = 0.0
        scores[~passed & (scores < 0).all(axis=1), _NO_VALUE] = 0.0
        return scores


def split(condition: Expr, holds: bool = True) -> list[Expr]:
    """Conditions that must all be true for `condition` to be true; or for it to be false, if not `holds`."""
    kind = function_of(condition)
    whole = [condition if holds else apply("not", condition)]
    if kind == "not":
        return split(arguments_of(condition)[0], not holds)
    if kind in ("and", "or"):
        groups = [split(part, holds) for part in arguments_of(condition)]
        if (kind == "and") == holds:
            return [part for group in groups for part in group]
        if math.prod(map(len, groups)) > _MOST_COMBINATIONS:
            return whole
        return [apply("or", *parts) for parts in product(*groups)]
    if kind not in _OPPOSITE:
        return whole
    kind = kind if holds else _OPPOSITE[kind]
    smaller, larger = arguments_of(condition) if kind.startswith("less") else reversed(arguments_of(condition))
    relation = kind.replace("greater", "less")
    return [apply(relation, *sides) for sides in product(_terms(smaller, "max"), _terms(larger, "min"))]


def _terms(value: Expr, extreme: str) -> list[Expr]:
    """The expressions of which `value` is the "max", or the "min"."""
    kind = function_of(value)
    if kind == extreme:
        return [term for argument in arguments_of(value) for term in _terms(argument, extreme)]
    if kind == "abs" and extreme == "max":
        return [arguments_of(value)[0], apply("*", MINUS_ONE, arguments_of(value)[0])]
    return [value]

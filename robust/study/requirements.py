"""Expressions of a scenario's results, and whether a scenario passes."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from robust.engine import Formula
from robust.errors import located
from robust.language.readers import read_entries
from robust.model.expression import Expr
from robust.study.loops import constants, varied_in
from robust.study.plan import Plan, per_plan


class Quantity:
    """An expression of a plan's metrics and constants. `names` are those that are written in it."""

    def __init__(self, plan: Plan, expression: Expr) -> None:
        self._plan = plan
        self._formula = Formula(expression, dict.fromkeys([*plan.metrics, *constants(plan), *plan.varied]))
        self.names, self.is_condition = self._formula.names, self._formula.is_condition

    @property
    def varied(self) -> list[str]:
        """The varied names that its constants depend on."""
        known = constants(self._plan)
        return varied_in(known[name] for name in self.names if name in known)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """`values` has metrics and varied names. The other constants are worked out from those."""
        missing = [name for name in self.names if name not in values]
        if not missing:
            return self._formula(values)
        known = constants(self._plan, [name for name in constants(self._plan) if name in values])
        return self._formula({**{name: known[name](values) for name in missing}, **values})


@per_plan
def quantity(plan: Plan, expression: Expr) -> Quantity:
    return Quantity(plan, expression)


@per_plan
def requirements(plan: Plan) -> dict[str, Quantity]:
    with located("require"):
        return read_entries(plan.require, partial(quantity, plan), str)


def required_metrics(plan: Plan) -> list[str]:
    return [name for name in required_names(plan) if name in plan.metrics]


def required_names(plan: Plan) -> list[str]:
    """The metrics, constants and varied names that decide whether a scenario passes."""
    return [name for condition in requirements(plan).values() for name in (*condition.names, *condition.varied)]


def passes(plan: Plan, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """Whether each scenario ran to its end and meets every requirement."""
    passed = np.isnan(values["diverged_at"])
    for condition in requirements(plan).values():
        passed = passed & (condition(values) == 1)
    return passed

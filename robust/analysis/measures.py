"""Numbers that rank scenarios: an expression of metrics, and how near a scenario is to failing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from robust.language.readers import read_expression
from robust.model.expression import Expr, arguments_of, function_of, names_in
from robust.study.plan import Plan
from robust.study.requirements import quantity


class Measure:
    """`passed`, `diverged_at`, a metric, or an expression of metrics and constants."""

    def __init__(self, plan: Plan, text: str) -> None:
        self.plan, self.text = plan, text
        self.quantity = None if text in ("passed", "diverged_at") else quantity(plan, read_expression(text))
        self.names = [*self.quantity.names, *self.quantity.varied] if self.quantity else [text]
        self.unit = plan.metrics.get(text, {}).get("units", "1")

    def __call__(self, results: Mapping[str, np.ndarray]) -> np.ndarray:
        """Its value in each run: NaN where one diverged, but for `passed` and `diverged_at`."""
        if self.quantity is None:
            return results[self.text].astype(float)
        return np.where(np.isnan(results["diverged_at"]), self.quantity(results), np.nan)


def violation(plan: Plan, results: Mapping[str, np.ndarray]) -> np.ndarray:
    """How badly each scenario failed: below 0 where it passed, 0 or more where not, and infinite where it diverged.

    In between it is the worst requirement's excess over its limit, as a share of that limit. So it rises smoothly
    towards failure, and gives a search a slope to follow.
    """
    with np.errstate(all="ignore"):
        excess = np.full(np.shape(results["passed"]), -np.inf if plan.require else -1.0)
        for condition in plan.require.values():
            excess = np.maximum(excess, excess_over_limit(plan, condition, results))
    failed = np.where(np.isnan(excess) | ~np.isnan(results["diverged_at"]), np.inf, np.maximum(excess, 0))
    return np.where(results["passed"], np.fmin(excess, -1e-300), failed)


def excess_over_limit(plan: Plan, condition: Expr, results: Mapping[str, np.ndarray]) -> Any:
    """How far a condition is from holding, as a share of its limit: below 0 where it holds."""
    kind = function_of(condition)
    if kind in ("and", "or"):
        parts = np.broadcast_arrays(*(excess_over_limit(plan, part, results) for part in arguments_of(condition)))
        return np.max(parts, axis=0) if kind == "and" else np.fmin.reduce(parts)
    if kind == "not":
        return -excess_over_limit(plan, arguments_of(condition)[0], results)
    if not kind.startswith(("less", "greater")):
        return 1.0 - 2.0 * (quantity(plan, condition)(results) != 0)
    sides = arguments_of(condition)
    left, right = [quantity(plan, side)(results) for side in sides]
    scale: Any = 1.0
    for side, value in zip(sides, (left, right), strict=True):
        is_limit = not plan.metrics.keys() & names_in(side)
        if is_limit:
            scale = np.where(value == 0, 1.0, np.abs(value))
    return (left - right if kind.startswith("less") else right - left) / scale

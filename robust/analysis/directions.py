"""Whether more of a metric is good or bad."""

from typing import NamedTuple

from robust.analysis.ways import split
from robust.model.expression import Name, arguments_of, function_of, negative
from robust.study.plan import Plan
from robust.study.requirements import quantity

_MORE_IS_GOOD = ("gain_margin", "phase_margin", "delay_margin")
_MORE_IS_BAD = ("peak_sensitivity", "growth_rate", "overshoot", "rise", "settling", "chatter", "tv")


class Direction(NamedTuple):
    """`sign` is 1 if more is good, -1 if more is bad, and 0 if that is not known. A requirement may set a `limit`."""

    sign: int
    limit: float | None = None


def direction_of(plan: Plan, metric: str) -> Direction:
    """By the requirements; or else by what the metric is."""
    found = set()
    for condition in (part for requirement in plan.require.values() for part in split(requirement)):
        sides = arguments_of(condition)
        if function_of(condition) in ("less", "less_equal") and Name(metric) in sides:
            is_smaller = sides[0] == Name(metric)
            other = quantity(plan, sides[is_smaller])
            is_fixed = not other.varied and not plan.metrics.keys() & other.names
            found.add(Direction(-1 if is_smaller else 1, float(other({})) if is_fixed else None))
        elif function_of(condition) in ("less", "less_equal") and negative(Name(metric)) in sides:
            found.add(Direction(0))  # the other half of abs(metric) < limit
    if len(found) == 1:
        return found.pop()
    if found:
        signs = {direction.sign for direction in found}
        return Direction(signs.pop() if len(signs) == 1 else 0)
    own = plan.system.metrics.get(metric)
    if own is None:
        return Direction(-1 if metric in plan.metrics and not metric.endswith(".final") else 0)
    if own.reducer == "growth_rate":
        return Direction(-1, 0.0)
    return Direction((own.reducer in _MORE_IS_GOOD) - (own.reducer in _MORE_IS_BAD))

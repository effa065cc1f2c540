"""When a run broke its requirements."""

from collections.abc import Mapping

import numpy as np

from robust.engine import known_as
from robust.study.plan import Plan
from robust.study.requirements import requirements


def times_of_breaks(
    plan: Plan, values: Mapping[str, np.ndarray], signals: Mapping[str, np.ndarray]
) -> dict[str, float | None]:
    """For each requirement that a run broke, the time from which it stays broken; None if no time tells.

    `values` are the run's scenario and metrics. `signals` has the value so far of the metrics that have one.
    """
    times = {}
    for name, requirement in requirements(plan).items():
        if np.all(requirement(values) == 1):
            continue
        so_far = {x: signals[known_as(x)] for x in requirement.names if known_as(x) in signals}
        holds = np.broadcast_to(requirement({**values, **so_far}) == 1, signals["t"].shape)
        times[name] = _time_of_break(plan, signals["t"], so_far, holds) if so_far else None
    return times


def _time_of_break(plan: Plan, t: np.ndarray, so_far: Mapping[str, np.ndarray], holds: np.ndarray) -> float:
    """A final value is judged at the end, and so is a mean that was never within its limit."""
    own = plan.system.metrics
    is_final = [own[name].reducer == "final" if name in own else name.endswith(".final") for name in so_far]
    is_known = ~np.isnan(list(so_far.values())).all(axis=0)
    late = np.flatnonzero(is_known & (np.cumsum(holds[::-1])[::-1] == 0))
    if all(is_final) or not len(late) or not (holds.any() or all(map(_is_monotonic, so_far.values()))):
        return float(t[-1])
    return float(t[max(late[0] - 1, 0)])  # a metric has the steps before its own


def _is_monotonic(values: np.ndarray) -> bool:
    changes = np.diff(values[np.isfinite(values)])
    return bool((changes >= 0).all() or (changes <= 0).all())

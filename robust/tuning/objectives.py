"""An objective's value over a trial's scenarios, and the objectives of a study that names none."""

from collections.abc import Mapping

import numpy as np

from robust.errors import StudyError
from robust.study.plan import Plan
from robust.study.tune import Objective


def statistic(objective: Objective, values: np.ndarray, passed: np.ndarray) -> float:
    """The objective over one trial's scenarios, such that having no value never pays.

    A scenario that failed and has no value counts as the worst of the others: the pass rate limits how many there
    are. Nothing limits those that passed, so they are infinitely bad.
    """
    known = np.isfinite(values)
    bounded = int(np.sum(known | ~passed))
    if not known.any() or _highest_rank(objective, len(values)) > bounded - 1:
        return np.inf
    values = np.sort(np.where(known, values, values[known].max()))
    if objective.statistic == "quantile":
        return float(np.quantile(values, objective.level or 0))
    if objective.statistic == "cvar":  # the mean of what lies above the level, with a part of the value on it
        weights = np.clip(np.arange(1, len(values) + 1) - (objective.level or 0) * len(values), 0, 1)
        return float(np.average(values, weights=weights) if weights.any() else values[-1])
    return float(getattr(values, objective.statistic)())


def _highest_rank(objective: Objective, count: int) -> float:
    """How far up `count` sorted values the statistic reads, from 0."""
    share = {"min": 0.0, "quantile": objective.level or 0.0}.get(objective.statistic, 1.0)
    return round(share * (count - 1), 9)


def channels(plan: Plan) -> dict[str, list[str]]:
    plant = plan.system.plant
    return {"chatter": [f"{u}.chatter" for u in plant.inputs], "error": [f"{y}.rmse" for y in plant.outputs]}


def check_default_objectives(plan: Plan) -> None:
    if not any(channels(plan).values()):
        raise StudyError(
            'the plant has no inputs or outputs, so say what to minimize, as in { cost = "mean(x.final)" }.', ("tune",)
        )


def default_objectives(plan: Plan, baseline: Mapping[str, np.ndarray]) -> dict[str, Objective]:
    """Chatter and error, averaged over their channels, each as a multiple of what the default gains give."""

    def relative(name: str) -> str:
        known = baseline[name][np.isfinite(baseline[name])]
        return f"{name}/{float(known.mean()) if known.any() else 1!r}"

    return {
        kind: Objective.read(f"mean(({' + '.join(map(relative, names))})/{len(names)})")
        for kind, names in channels(plan).items()
        if names
    }

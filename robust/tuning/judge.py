"""Judges sets of gains, each over the same scenarios and noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust.analysis.measures import violation
from robust.errors import StudyError
from robust.execution.pool import Pool
from robust.execution.progress import Advance
from robust.execution.simulator import Arrays, Simulator
from robust.study.plan import Plan
from robust.study.requirements import quantity, required_names, requirements
from robust.study.tune import Objective, Tune

Gains = Mapping[str, float]
_SCENARIOS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Score:
    """How one set of gains did.

    `shortfall` is the constraint: above 0 if too few scenarios passed, and larger the further they were from it.
    """

    objectives: dict[str, float]
    pass_rate: float
    failing: dict[str, int]
    shortfall: float

    @property
    def feasible(self) -> bool:
        return self.shortfall <= 0


def _channels(plan: Plan) -> dict[str, list[str]]:
    plant = plan.system.plant
    return {"chatter": [f"{u}.chatter" for u in plant.inputs], "error": [f"{y}.rmse" for y in plant.outputs]}


class Judge:
    """Runs sets of gains over all of a plan's scenarios, and scores them by its `objectives`."""

    def __init__(self, plan: Plan, tune: Tune, pool: Pool, advance: Advance) -> None:
        self.plan, self.tune = plan, tune
        self.scenarios = plan.scenarios()
        self.objectives: Mapping[str, Objective] = tune.minimize
        named = [name for objective in tune.minimize.values() for name in quantity(plan, objective.of).names]
        usual = [name for names in _channels(plan).values() for name in names]
        wanted = [*required_names(plan), *(named if tune.minimize else usual)]
        self.simulate = Simulator(plan, pool, wanted, advance)

    def run(self, candidates: Sequence[Gains]) -> list[Arrays]:
        count = len(self.scenarios["sample"])
        batches = []
        for gains in candidates:
            columns = {name: np.full(count, gains[name]) for name in self.tune.gains}
            batches.append((self.tune.controller, self.scenarios | columns))
        return self.simulate(batches)

    def __call__(self, candidates: Sequence[Gains]) -> list[Score]:
        size = max(_SCENARIOS_AT_ONCE // len(self.scenarios["sample"]), 1)
        scores: list[Score] = []
        for start in range(0, len(candidates), size):
            scores += map(self.score, self.run(candidates[start : start + size]))
        return scores

    def score(self, results: Arrays) -> Score:
        plan = self.plan
        ended = np.isnan(results["diverged_at"])
        passed = results["passed"].astype(bool)
        objectives = {}
        lacking = 0.0
        for name, objective in self.objectives.items():
            values = np.where(ended, quantity(plan, objective.of)(results), np.nan)
            objectives[name] = _statistic(objective, values, passed)
            if not np.isfinite(objectives[name]):
                lacking = max(lacking, float(np.mean(~np.isfinite(values))))
        broken = {name: ended & (requirement(results) != 1) for name, requirement in requirements(plan).items()}
        failing = {name: int(flags.sum()) for name, flags in {"diverged": ~ended, **broken}.items() if flags.any()}
        rate = float(passed.mean())
        shortfall = self.tune.pass_rate - rate
        if shortfall <= 1e-12 and np.isfinite(list(objectives.values())).all():
            return Score(objectives, rate, failing, min(shortfall, 0.0))
        # Where the pass rate is flat, a search is led by the distance to the requirements, and by the share of
        # scenarios in which an objective has no value.
        distance = np.quantile(violation(plan, results), self.tune.pass_rate, method="inverted_cdf")
        shortfall = max(shortfall, 1e-9 * (lacking or 1.0)) + 0.01 * float(np.log1p(np.clip(distance, 0, 1e9)))
        return Score(objectives, rate, failing, shortfall)

    def worst(self, results: Arrays) -> dict[str, Any]:
        """The scenario furthest beyond a requirement; with none, the one with the highest last objective."""
        last_objective = quantity(self.plan, list(self.objectives.values())[-1].of)
        scores = violation(self.plan, results) if self.plan.require else last_objective(results)
        return {name: values[np.argmax(scores)].item() for name, values in self.scenarios.items()}


def _statistic(objective: Objective, values: np.ndarray, passed: np.ndarray) -> float:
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


def check_default_objectives(plan: Plan) -> None:
    if not any(_channels(plan).values()):
        raise StudyError(
            'the plant has no inputs or outputs, so say what to minimize, as in { cost = "mean(x.final)" }.', ("tune",)
        )


def default_objectives(plan: Plan, baseline: Arrays) -> dict[str, Objective]:
    """Chatter and error, averaged over their channels, each as a multiple of what the default gains give."""

    def relative(name: str) -> str:
        known = baseline[name][np.isfinite(baseline[name])]
        return f"{name}/{float(known.mean()) if known.any() else 1!r}"

    return {
        kind: Objective.read(f"mean(({' + '.join(map(relative, names))})/{len(names)})")
        for kind, names in _channels(plan).items()
        if names
    }

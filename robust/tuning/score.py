"""How a set of gains did, from the results of its scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from robust.analysis.measures import violation
from robust.execution.simulator import Arrays
from robust.study.plan import Plan
from robust.study.requirements import quantity, requirements
from robust.study.tune import Objective
from robust.tuning.objectives import statistic
from robust.tuning.space import Gains

FARTHEST = 1e9


@dataclass(frozen=True)
class Score:
    """`shortfall` is the constraint: above 0 if too few scenarios passed, and larger the further they were from it.

    `distance` is how far beyond its requirements the scenario is that decides; below 0 it has room. A trial that was
    dropped has all figures of just the `scenarios` that it ran. That count is 0 in a journal of format 1.
    """

    objectives: dict[str, float]
    pass_rate: float
    failing: dict[str, int]
    shortfall: float
    distance: float = 0.0
    scenarios: int = 0

    @property
    def feasible(self) -> bool:
        return self.shortfall <= 0


Tried = list[tuple[Gains, Score]]
# Gives the results of each of some sets of gains, over these rows of the scenarios
Run = Callable[[Sequence[Gains], np.ndarray], list[Arrays]]


@dataclass(frozen=True)
class Scorer:
    objectives: Mapping[str, Objective]
    pass_rate: float

    def __call__(self, plan: Plan, results: Arrays) -> Score:
        ended = np.isnan(results["diverged_at"])
        passed = results["passed"].astype(bool)
        objectives = {}
        lacking = 0.0
        for name, objective in self.objectives.items():
            values = np.where(ended, quantity(plan, objective.of)(results), np.nan)
            objectives[name] = statistic(objective, values, passed)
            if not np.isfinite(objectives[name]):
                lacking = max(lacking, float(np.mean(~np.isfinite(values))))
        broken = {name: ended & (requirement(results) != 1) for name, requirement in requirements(plan).items()}
        failing = {name: int(flags.sum()) for name, flags in {"diverged": ~ended, **broken}.items() if flags.any()}
        rate = float(passed.mean())
        distance = np.quantile(violation(plan, results), self.pass_rate, method="inverted_cdf")
        distance = float(np.clip(distance, -FARTHEST, FARTHEST))
        shortfall = self.pass_rate - rate
        if shortfall <= 1e-12 and np.isfinite(list(objectives.values())).all():
            return Score(objectives, rate, failing, min(shortfall, 0.0), distance, len(passed))
        # Where the pass rate is flat, a search is led by the distance to the requirements, and by the share of
        # scenarios in which an objective has no value.
        shortfall = max(shortfall, 1e-9 * (lacking or 1.0)) + 0.01 * float(np.log1p(max(distance, 0.0)))
        return Score(objectives, rate, failing, shortfall, distance, len(passed))

    def in_stages(self, plan: Plan, run: Run, candidates: Sequence[Gains], stages: Sequence[np.ndarray]) -> list[Score]:
        """Each stage is some rows of the scenarios. A candidate is dropped once too many have failed to be feasible."""
        allowed = (1 - self.pass_rate + 1e-12) * sum(map(len, stages))
        parts: list[list[Arrays]] = [[] for _ in candidates]
        failures = np.zeros(len(candidates))
        for rows in stages:
            alive = np.flatnonzero(failures <= allowed).tolist()
            for place, results in zip(alive, run([candidates[k] for k in alive], rows), strict=True):
                parts[place].append(results)
                failures[place] += np.count_nonzero(~results["passed"].astype(bool))
        return [self(plan, {name: np.concatenate([x[name] for x in own]) for name in own[0]}) for own in parts]

"""Judges sets of gains, each over the same scenarios and noise."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from robust.engine import LANES
from robust.errors import RunError
from robust.execution import tasks
from robust.execution.pool import Pool
from robust.execution.progress import Advance
from robust.execution.simulator import Arrays, Simulator
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.requirements import quantity, required_names
from robust.study.tune import Objective, Tune
from robust.tuning.objectives import channels
from robust.tuning.score import Score, Scorer
from robust.tuning.space import Gains

_SCENARIOS_AT_ONCE = 500_000
_MOST_SENT = 20_000  # scenarios, with each task of whole trials
_TASK_SECONDS = 2.0
_WORTH_A_STAGE = 1e-3  # seconds of a trial


class _Work(NamedTuple):
    """What a worker needs to score trials by itself."""

    controller: str
    scenarios: Arrays
    wanted: tuple[str, ...]
    scorer: Scorer
    stages: list[np.ndarray]


class Judge:
    """Runs sets of gains over all of a plan's scenarios. It has the tuning's objectives, until it is given others."""

    def __init__(self, plan: Plan, tune: Tune, pool: Pool, advance: Advance = lambda _: None) -> None:
        self.plan, self.tune, self.pool, self.advance = plan, tune, pool, advance
        self.scenarios = plan.scenarios()
        self.count = len(self.scenarios["sample"])
        self.scorer = Scorer(tune.minimize, tune.pass_rate)
        named = [name for objective in tune.minimize.values() for name in quantity(plan, objective.of).names]
        usual = [name for names in channels(plan).values() for name in names]
        wanted = [*required_names(plan), *(named if tune.minimize else usual)]
        self.simulate = Simulator(plan, pool, wanted, advance)
        self.seconds = self.count * seconds_per_scenario(plan, tune.controller)  # of a trial

    def with_objectives(self, objectives: Mapping[str, Objective]) -> "Judge":
        self.scorer = Scorer(objectives, self.tune.pass_rate)
        return self

    def run(self, candidates: Sequence[Gains], rows: np.ndarray | slice = slice(None)) -> list[Arrays]:
        scenarios = {name: values[rows] for name, values in self.scenarios.items()}
        return self.simulate([(self.tune.controller, with_gains(scenarios, gains)) for gains in candidates])

    def score(self, results: Arrays) -> Score:
        return self.scorer(self.plan, results)

    def __call__(self, candidates: Sequence[Gains], may_drop: bool = False) -> list[Score]:
        """The scores do not depend on where they are worked out."""
        stages = self._stages() if may_drop else [np.arange(self.count)]
        most = max(_SCENARIOS_AT_ONCE // self.count, 1)
        is_plain = not compiled(self.plan, self.tune.controller).is_external
        if is_plain and self.count <= _MOST_SENT and len(candidates) >= max(self.pool.threads, 2):
            return self._on_workers(candidates, stages, most)
        scores: list[Score] = []
        for start in range(0, len(candidates), most):
            scores += self.scorer.in_stages(self.plan, self.run, candidates[start : start + most], stages)
        return scores

    def _stages(self) -> list[np.ndarray]:
        """A random eighth of the scenarios, then up to a quarter, a half and all; if such a stage can pay."""
        order = np.random.default_rng(0).permutation(self.count)
        ends = [self.count // parts for parts in (8, 4, 2)]
        allowed = (1 - self.tune.pass_rate) * self.count
        useful = [
            end for end in ends if end > max(1.2 * allowed, 1) and self.seconds * end / self.count > _WORTH_A_STAGE
        ]
        return np.split(order, useful) if useful else [np.arange(self.count)]

    def _on_workers(self, candidates: Sequence[Gains], stages: list[np.ndarray], most: int) -> list[Score]:
        """Whole trials in each task, so that the driver has next to nothing to do."""
        threads = max(self.pool.threads, 1)
        pieces = threads * math.ceil(len(candidates) * self.seconds / threads / _TASK_SECONDS)
        filling = math.ceil(LANES / len(stages[0]))  # so many trials fill the lanes
        size = min(max(math.ceil(len(candidates) / pieces), min(filling, math.ceil(len(candidates) / threads))), most)
        work = _Work(self.tune.controller, self.scenarios, self.simulate.wanted, self.scorer, stages)
        task = partial(_scored, tasks.release(), self.plan if self.pool.is_here else tasks.parcel(self.plan), work)
        parts = ((start, candidates[start : start + size]) for start in range(0, len(candidates), size))
        found = {}
        for (start, part), scores in self.pool.completed(task, parts):
            if isinstance(scores, BaseException):
                raise RunError(f"a batch of trials kept failing: {type(scores).__name__}: {scores}") from scores
            found[start] = scores
            self.advance(len(part) * self.count)
        return [score for start in sorted(found) for score in found[start]]


def with_gains(scenarios: Mapping[str, np.ndarray], gains: Gains) -> Arrays:
    count = len(scenarios["sample"])
    return {**scenarios, **{name: np.full(count, gains[name]) for name in sorted(gains)}}


def _scored(driver: str, study: Plan | tasks.Parcel, work: _Work, part: tuple[int, Sequence[Gains]]) -> list[Score]:
    tasks.check_release(driver)
    plan = tasks.plan_of(study)

    def run(candidates: Sequence[Gains], rows: np.ndarray) -> list[Arrays]:
        if not candidates:
            return []
        scenarios = {name: np.tile(values[rows], len(candidates)) for name, values in work.scenarios.items()}
        scenarios |= {name: np.repeat([x[name] for x in candidates], len(rows)) for name in sorted(candidates[0])}
        results = scenarios | tasks.simulate(plan, work.controller, scenarios, work.wanted)
        starts = range(0, len(candidates) * len(rows), len(rows))
        return [{name: values[start : start + len(rows)] for name, values in results.items()} for start in starts]

    return work.scorer.in_stages(plan, run, part[1], work.stages)

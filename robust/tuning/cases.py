"""The worst cases of a tuning: failures that a search of the box has found, which every feasible trial must pass."""

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robust.analysis.global_search import climb
from robust.analysis.measures import violation
from robust.analysis.searches import affordable
from robust.analysis.ways import Ways
from robust.analysis.worst import place_in_box
from robust.execution.simulator import Arrays
from robust.study.distributions import Distribution
from robust.tuning.front import by_merit
from robust.tuning.journal import Kept
from robust.tuning.judge import Judge, with_gains
from robust.tuning.score import FARTHEST, Tried
from robust.tuning.space import Gains

_REVIEWED = 3  # points of the front, at each review
_QUICK = 512  # runs of a review's search
_FIRST_REVIEW, _GROWTH = 64, 1.5  # in trials


class Cases:
    """A search reviews its front now and then, and keeps what it finds with the number of trials at that time.

    So a tuning that goes on meets the same cases at the same trials.
    """

    def __init__(self, kept: Kept, judge: Judge) -> None:
        self.kept, self.judge = kept, judge
        self.found: list[dict[str, float]] = []
        self._reviews: dict[str, list[dict[str, float]]] = json.loads(kept.study.user_attrs.get("cases", "{}"))
        self._distances: dict[tuple[float, ...], tuple[int, float]] = {}  # by gains: of how many cases, and the worst

    def recall(self, trials: int) -> None:
        """Takes the cases that were known after so many trials."""
        self.found = [case for count, cases in self._reviews.items() if int(count) <= trials for case in cases]

    def review(self, tried: Tried) -> bool:
        """Whether these trials bring new cases."""
        known = len(self.found)
        self.recall(len(tried))
        last = max((int(count) for count in self._reviews if int(count) <= len(tried)), default=0)
        if self.judge.tune.worst_case and len(tried) >= max(_FIRST_REVIEW, _GROWTH * last):
            before = len(self.found)
            scores = [score for _, score in self.applied(tried)]
            values = np.array([list(score.objectives.values()) for score in scores])
            for row in by_merit(values, np.array([score.shortfall for score in scores]), _REVIEWED):
                if self.applied([tried[row]])[0][1].feasible:
                    self.add_failures(tried[row][0], _QUICK)
            self._reviews[str(len(tried))] = self.found[before:]
            self.kept.study.set_user_attr("cases", json.dumps(self._reviews))
        return len(self.found) > known

    def applied(self, tried: Tried) -> Tried:
        """With each trial that breaks a case as infeasible. Only those that are feasible otherwise are run."""
        if not self.found:
            return tried
        wanted = {tuple(gains.values()): gains for gains, score in tried if score.feasible}
        self._measure(
            {key: gains for key, gains in wanted.items() if self._distances.get(key, (0,))[0] < len(self.found)}
        )
        judged = []
        for gains, score in tried:
            if score.feasible:
                distance = self._distances[tuple(gains.values())][1]
                shortfall = 1e-9 + 0.01 * float(np.log1p(distance)) if distance >= 0 else score.shortfall
                score = replace(score, shortfall=shortfall, distance=max(score.distance, distance))
            judged.append((gains, score))
        return judged

    def _measure(self, candidates: dict[tuple[float, ...], Gains]) -> None:
        batches = []
        for key, gains in candidates.items():
            cases = self.found[self._distances.get(key, (0,))[0] :]
            scenarios = {name: np.array([case[name] for case in cases]) for name in self.judge.plan.varied}
            batches.append(with_gains(scenarios | {"sample": np.zeros(len(cases), int)}, gains))
        for key, results in zip(candidates, self._run(batches), strict=True):
            worst = float(np.clip(violation(self.judge.plan, results).max(), -FARTHEST, FARTHEST))
            self._distances[key] = len(self.found), max(worst, self._distances.get(key, (0, -FARTHEST))[1])

    def _run(self, batches: Sequence[Arrays]) -> list[Arrays]:
        return self.judge.simulate([(self.judge.tune.controller, scenarios) for scenarios in batches])

    def add_failures(self, gains: Gains, runs: int | None = None) -> bool:
        """Searches the box as `worst` does, for each way of failing. Says whether that has added a case."""
        plan = self.judge.plan
        runs = runs or affordable(plan, seconds=5, fewest=4096, most=16_384, dear=1024)
        ways = Ways(plan)
        known = len(self.found)
        for way in range(max(len(ways.conditions), 1)):
            case = self._worst_failure(gains, ways, way, runs, np.random.default_rng([plan.sampling.seed, way, known]))
            if case and case not in self.found:
                self.found.append(case)
        return len(self.found) > known

    def _worst_failure(
        self, gains: Gains, ways: Ways, way: int, runs: int, rng: np.random.Generator
    ) -> dict[str, float]:
        """A sweep counts as a choice. Empty if nothing failed."""
        plan = self.judge.plan
        spans = {**{name: Distribution("choice", tuple(sorted(x))) for name, x in plan.sweep.items()}, **plan.uncertain}
        climbing = climb(len(spans), runs, rng)
        points = next(climbing)
        highest, case = (False, -np.inf), {}
        while True:
            scenarios = {name: place_in_box(span, points[:, k]) for k, (name, span) in enumerate(spans.items())}
            (results,) = self._run([with_gains(scenarios | {"sample": np.zeros(len(points), int)}, gains)])
            scores, failed = ways.scores(results)[:, way], ~results["passed"]
            row = np.lexsort([scores, failed])[-1]
            if failed[row] and (True, scores[row]) > highest:
                highest, case = (True, scores[row]), {name: float(values[row]) for name, values in scenarios.items()}
            try:
                points = climbing.send(scores)
            except StopIteration:
                return case

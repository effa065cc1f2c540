"""From the trials to the gains to use: choosing on one set of fresh scenarios, and measuring on another."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from robust.execution.progress import tracking
from robust.execution.simulator import Arrays
from robust.study.plan import Plan
from robust.tuning.cases import Cases
from robust.tuning.fresh import CHOOSING, MEASURING, Fresh
from robust.tuning.front import recommend, spread_out, undominated
from robust.tuning.judge import Judge
from robust.tuning.result import BeforeAndAfter, Point
from robust.tuning.score import Score, Tried
from robust.tuning.space import Gains

MAX_FRONT = 64  # points to validate
_SAFER_FRONT = 12
_SAFEST = (0.8, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02, 0.0)  # shares of the feasible trials
_MISSES = 32  # trials that were dropped, and are run in full to find the nearest
_ATTEMPTS = 3  # at a guarantee
_MOST_REVIEWS = 40  # searches for a worst case
_KEPT_SCENARIOS = 50_000


@dataclass(frozen=True)
class Outcome:
    """`point` is the recommended one, or if it `is_miss` the nearest to that. `reason` says why it was chosen."""

    baseline: Point
    point: Point
    is_miss: bool
    runs: BeforeAndAfter
    reason: str = ""
    front: list[Point] = field(default_factory=list)


def front_of(tried: Tried) -> Tried:
    feasible = [(gains, score) for gains, score in tried if score.feasible]
    return [feasible[row] for row in undominated(_values(feasible))] if feasible else []


def _values(tried: Tried) -> np.ndarray:
    return np.array([list(score.objectives.values()) for _, score in tried])


class SignOff:
    """`default` is the default gains' trial."""

    def __init__(self, judge: Judge, cases: Cases, default: tuple[Gains, Score], progress: bool) -> None:
        self.judge, self.cases, self.default, self.progress = judge, cases, default, progress
        self.tune = judge.tune
        self.fresh = Fresh(judge.plan, judge.tune)
        self._chooser = self._judge_of(self.fresh.of(CHOOSING, self.fresh.samples_to_choose))
        self._seen: dict[tuple[float, ...], tuple[Point, float]] = {}  # on that set, with a cautious pass rate

    def outcome(self, tried: Tried) -> Outcome:
        attempt = reviews = 0
        refuted: list[Gains] = []
        while True:
            judged = self.cases.applied(tried)
            if not any(score.feasible for _, score in judged):
                return self._measured(self._nearest_miss(judged), is_miss=True)
            front, chosen, reason = self._chosen(judged, refuted, attempt)
            if self.tune.worst_case and self.cases.add_failures(chosen[0]):
                reviews += 1
                if reviews < _MOST_REVIEWS:
                    continue
                return self._measured(chosen, is_miss=True, reason="Every search of the box found another failure.")
            samples = self._samples_to_show(chosen, attempt)
            outcome = self._measured(chosen, False, reason, samples, attempt)
            if self.fresh.is_proving and outcome.point.pass_low < self.tune.pass_rate:
                refuted.append(chosen[0])
                attempt += 1
                if samples and attempt < _ATTEMPTS:
                    continue
                outcome = replace(outcome, is_miss=True, reason="")
            return replace(outcome, front=self._measured_front(front, outcome.point))

    def _judge_of(self, plan: Plan) -> Judge:
        return Judge(plan, self.tune, self.judge.pool).with_objectives(self.judge.scorer.objectives)

    def _nearest_miss(self, tried: Tried) -> tuple[Gains, Score]:
        """A trial that was dropped has figures of only some scenarios."""
        nearest = sorted(tried, key=lambda trial: trial[1].shortfall)[:_MISSES]
        dropped = [gains for gains, score in nearest if 0 < score.scenarios < self.judge.count]
        whole = [*(x for x in nearest if x[0] not in dropped), *zip(dropped, self.judge(dropped), strict=True)]
        gains = min(whole, key=lambda trial: trial[1].shortfall)[0]
        return gains, self.judge([gains])[0]

    def _front(self, tried: Tried, most: int) -> Tried:
        front = front_of(tried)
        default = np.array(list(self.default[1].objectives.values()))
        return [front[row] for row in spread_out(_values(front), default, most)]

    def _sound_front(self, tried: Tried, is_sound: Callable[[Tried], list[bool]]) -> Tried:
        """The front, if some of it holds on fresh scenarios; or else that of ever fewer and safer trials."""
        if any(is_sound(front := self._front(tried, MAX_FRONT))):
            return front
        safest = sorted((x for x in tried if x[1].feasible), key=lambda x: (-x[1].pass_rate, x[1].distance))
        too_many = len(safest)
        for share in _SAFEST:
            count = max(int(share * len(safest)), 1)
            if any(is_sound(front := self._front(safest[:count], _SAFER_FRONT))):
                break
            too_many = count
        while len(self.default[1].objectives) == 1 and too_many - count > 1:  # such a front is just one point
            middle = (count + too_many) // 2
            if any(is_sound(bolder := self._front(safest[:middle], 1))):
                count, front = middle, bolder
            else:
                too_many = middle
        return front

    def _chosen(self, tried: Tried, refuted: list[Gains], attempt: int) -> tuple[Tried, tuple[Gains, Score], str]:
        """A front, the point on it to use, and the reason."""

        def is_sound(trials: Tried) -> list[bool]:
            self._on_choosing_set(trials)
            return [self._is_sound(trial, refuted, attempt) for trial in trials]

        (baseline,) = self._on_choosing_set([self.default])
        front = self._sound_front(tried, is_sound)
        sound = list(compress(front, is_sound(front)))
        first = tried[0]  # the default gains, which nothing worse must replace
        if first[1].feasible and first not in front and first in front_of([*sound, first]) and all(is_sound([first])):
            sound = front_of([*sound, first])
            front = [*(x for x in front if x in sound or not all(is_sound([x]))), first]
        if not sound and self.fresh.is_proving:
            sound = [front[int(np.argmax([x.validated_pass_rate for x in self._on_choosing_set(front)]))]]
        elif not sound:
            sound = front = self._front(tried, MAX_FRONT)
        points = self._on_choosing_set(sound)
        holds_cases = self.cases.applied([self.default])[0][1].feasible or not self.default[1].feasible
        point, reason = recommend(points, baseline, self.tune.pass_rate, holds_cases)
        return self._with_best(front, tried), sound[points.index(point)], reason

    def _with_best(self, front: Tried, tried: Tried) -> Tried:
        """A front of safer trials, with those of the true one that pass often enough on the choosing set."""
        best = self._front(tried, MAX_FRONT)
        points = self._on_choosing_set(best)
        passing = [x for x, point in zip(best, points, strict=True) if point.validated_pass_rate >= self.tune.pass_rate]
        return sorted([*front, *(x for x in passing if x not in front)], key=lambda x: list(x[1].objectives.values()))

    def _is_sound(self, trial: tuple[Gains, Score], refuted: list[Gains], attempt: int) -> bool:
        point, cautious = self._seen[tuple(trial[0].values())]
        if not self.fresh.is_proving:
            return point.validated_pass_rate >= self.tune.pass_rate - 1e-12
        doubted = max((self._seen[tuple(gains.values())][1] for gains in refuted), default=-1.0)
        is_safer = cautious > doubted or (point.validated_pass_rate == 1 and trial[0] not in refuted)
        return is_safer and self._samples_to_show(trial, attempt) is not None

    def _samples_to_show(self, trial: tuple[Gains, Score], attempt: int) -> int | None:
        if not self.fresh.is_proving:
            return None
        return self.fresh.samples_to_show(self._seen[tuple(trial[0].values())][1], attempt)

    def _on_choosing_set(self, trials: Tried) -> list[Point]:
        new = [trial for trial in trials if tuple(trial[0].values()) not in self._seen]
        for trial, (score, results) in zip(new, self._each(self._chooser, new, "Choosing"), strict=True):
            point = self._point(trial, score, self._chooser.plan)
            self._seen[tuple(trial[0].values())] = point, self.fresh.cautious_rate(results)
        return [self._seen[tuple(gains.values())][0] for gains, _ in trials]

    def _each(self, judge: Judge, trials: Tried, label: str) -> Iterator[tuple[Score, Arrays]]:
        size = max(500_000 // judge.count, 1)
        with tracking(label, len(trials), self.progress and len(trials) > 2) as advance:
            for start in range(0, len(trials), size):
                for results in judge.run([gains for gains, _ in trials[start : start + size]]):
                    advance(1)
                    yield judge.score(results), results

    def _point(self, trial: tuple[Gains, Score], fresh: Score, plan: Plan, attempt: int = 0) -> Point:
        gains, own = trial
        samples = plan.sampling.samples
        interval = self.fresh.interval(fresh.pass_rate, samples, attempt)
        figures = own.objectives, own.pass_rate, own.failing, fresh.objectives, fresh.pass_rate
        return Point(dict(gains), *figures, *interval, samples)

    def _measured(
        self, trial: tuple[Gains, Score], is_miss: bool, reason: str = "", samples: int | None = None, attempt: int = 0
    ) -> Outcome:
        """It and the default gains, on scenarios that have chosen nothing."""
        plan = self.fresh.of(MEASURING + attempt, samples or self.fresh.samples_to_measure)
        (old, before), (new, after) = self._each(self._judge_of(plan), [self.default, trial], "")
        kept = np.flatnonzero(before["sample"] < max(_KEPT_SCENARIOS // self.fresh.cells, 1))
        runs = BeforeAndAfter(plan, *({name: x[kept] for name, x in results.items()} for results in (before, after)))
        baseline = self._point(self.default, old, plan)
        return Outcome(baseline, self._point(trial, new, plan, attempt), is_miss, runs, reason)

    def _measured_front(self, front: Tried, chosen: Point) -> list[Point]:
        plan = self.fresh.of(MEASURING, self.fresh.usual_samples)
        others = [trial for trial in front if trial[0] != chosen.gains]
        scores = [score for score, _ in self._each(self._judge_of(plan), others, "Validation")]
        points = iter([self._point(trial, score, plan) for trial, score in zip(others, scores, strict=True)])
        return [chosen if gains == chosen.gains else next(points) for gains, _ in front]

"""Optuna's ask and tell, a batch at a time.

The search runs on a study in memory, with a sampler seeded from the batch's number. Only finished trials are copied to
the kept study. So a batch depends on nothing but the trials before it, and a search that was killed, or is given more
trials, goes on exactly as if it had never stopped.
"""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial

from robust.execution.progress import Advance
from robust.tuning.cases import Cases
from robust.tuning.journal import Kept
from robust.tuning.judge import Judge
from robust.tuning.samplers import Opening, sampler_for
from robust.tuning.score import Score, Tried
from robust.tuning.space import Gains, Space

_FEWEST_FILLING = 16  # trials, however small the batches are
_NOTES = ("pass_rate", "failing", "shortfall", "distance", "scenarios")


def tried_in(trials: Sequence[FrozenTrial], judge: Judge) -> Tried:
    tried: Tried = []
    for trial in trials:
        notes = {name: trial.user_attrs[name] for name in _NOTES if name in trial.user_attrs}
        score = Score(dict(zip(judge.scorer.objectives, trial.values, strict=True)), **notes)
        tried.append(({name: trial.params[name] for name in judge.tune.gains}, score))
    return tried


class Search:
    """Journals of format 1 began with random trials and dropped none, and go on in that way."""

    def __init__(self, kept: Kept, judge: Judge, defaults: Gains, cases: Cases) -> None:
        self.kept, self.judge, self.cases = kept, judge, cases
        self.tune = judge.tune
        self.space = Space(self.tune.gains)
        self.first = self.space.nearest(defaults)
        self.name = kept.sampler or self.tune.sampler
        self.seed = judge.plan.sampling.seed

    def trials(self, advance: Advance) -> Tried:
        """The first `tune.trials` trials. Those that are not kept yet are run."""
        trials = self.kept.study.get_trials(deepcopy=False)
        tried = tried_in(trials, self.judge)
        stored, size = len(tried), self.tune.batch
        if stored >= self.tune.trials:
            self.cases.recall(self.tune.trials - 1)
            return tried[: self.tune.trials]
        scores = {_key(gains): score for gains, score in tried}  # a sampler may repeat itself
        trials, tried = trials[: stored // size * size], tried[: stored // size * size]
        study = None
        for start in range(len(tried), self.tune.trials, size):
            if self.cases.review(tried) or study is None:
                study = self._in_memory(trials, tried)
            batch = self._asked(study, start)
            asked = [self._gains(trial.params) for trial in batch]  # Optuna copies `params` at each look
            new = {_key(gains): gains for gains in asked if _key(gains) not in scores}
            scores |= zip(new, self.judge(list(new.values()), may_drop=self.kept.format > 1), strict=True)
            fresh: Tried = [(gains, scores[_key(gains)]) for gains in asked]
            for trial, (_, score), (_, whole) in zip(batch, fresh, self.cases.applied(fresh), strict=True):
                trials.append(_tell(study, trial, whole))
                if trial.number >= stored:
                    self.kept.study.add_trial(_to_keep(trials[-1], score, whole))
            self.kept.flush()
            tried += fresh
            advance(len(tried) - max(start, stored))
        return tried

    def _gains(self, params: Gains) -> Gains:
        return {name: params[name] for name in self.tune.gains}

    def _asked(self, study: optuna.Study, start: int) -> list[optuna.Trial]:
        size = self.tune.batch
        seed = int(np.random.SeedSequence([self.seed, start]).generate_state(1)[0])
        study.sampler = sampler_for(self.name, self.space, size, seed)
        if self.kept.format == 1 or self.name in ("tpe", "random"):
            if start == 0:
                study.enqueue_trial(self.first)
        elif start < _FEWEST_FILLING:
            opening = [self.first, *self.space.filling(start + size - 1, self.seed)]
            study.sampler = Opening(self.space, opening, study.sampler)
        return [study.ask(self.space.distributions) for _ in range(min(size, self.tune.trials - start))]

    def _in_memory(self, trials: Sequence[FrozenTrial], tried: Tried) -> optuna.Study:
        """With each trial judged by the cases that are known now."""
        sampler = sampler_for(self.name, self.space, self.tune.batch, 0)
        study = optuna.create_study(directions=["minimize"] * len(self.judge.scorer.objectives), sampler=sampler)
        for trial, (_, score) in zip(trials, self.cases.applied(tried), strict=True):
            trial = copy(trial)
            trial.user_attrs = _notes(score)
            others = {key: x for key, x in trial.system_attrs.items() if key != "constraints"}
            trial.system_attrs = others | {"constraints:pass_rate": score.shortfall}
            study.add_trial(trial)
        if isinstance(sampler, optuna.samplers.NSGAIISampler):
            for generation in range(len(trials) // max(self.tune.batch, 2)):  # or Optuna would recurse through them all
                sampler.get_parent_population(study, generation)
        return study


def _key(gains: Gains) -> tuple[Any, ...]:
    return tuple(sorted(gains.items()))


def _notes(score: Score) -> dict[str, Any]:
    return {name: getattr(score, name) for name in _NOTES}


def _tell(study: optuna.Study, trial: optuna.Trial, score: Score) -> FrozenTrial:
    trial.set_constraint("pass_rate", score.shortfall)
    trial.set_user_attr("shortfall", score.shortfall)
    trial.set_user_attr("distance", score.distance)
    return study.tell(trial, list(score.objectives.values()))


def _to_keep(trial: FrozenTrial, score: Score, whole: Score) -> FrozenTrial:
    """Its notes are of the study's own scenarios. optuna-dashboard knows constraints only as a list."""
    trial = copy(trial)
    trial.user_attrs = _notes(score)
    trial.system_attrs = {**trial.system_attrs, "constraints": [whole.shortfall]}
    return trial

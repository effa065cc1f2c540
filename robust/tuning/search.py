"""Optuna's ask and tell, a batch at a time.

The search runs on a study in memory, with a sampler seeded from the batch's number. Only finished trials are copied to
the kept study, each in one write. So a batch depends on nothing but the trials before it, and a search that was
killed, or is given more trials, goes on exactly as if it had never stopped.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna import distributions
from optuna.samplers import nsgaii
from optuna.trial import FrozenTrial

from robust.execution.progress import Advance
from robust.study.distributions import Distribution
from robust.study.tune import Tune
from robust.tuning.judge import Gains, Score

BATCH = 32  # also NSGA-II's population, as that advances by whole generations


class _Nsga(optuna.samplers.NSGAIISampler):
    def get_parent_population(self, study: optuna.Study, generation: int) -> list[FrozenTrial]:
        """The parents by number. Optuna gives them in one order when it computes them, and another from its cache."""
        return sorted(super().get_parent_population(study, generation), key=lambda trial: trial.number)


def _sampler(name: str, seed: int) -> optuna.samplers.BaseSampler:
    if name == "nsga2":
        return _Nsga(
            population_size=BATCH, crossover=nsgaii.BLXAlphaCrossover(), mutation=nsgaii.PolynomialMutation(), seed=seed
        )
    if name == "tpe":
        return optuna.samplers.TPESampler(n_startup_trials=BATCH, multivariate=True, seed=seed)
    return optuna.samplers.RandomSampler(seed)


def _range(span: Distribution) -> distributions.BaseDistribution:
    if span.kind == "choice":
        return distributions.CategoricalDistribution(span.values)
    return distributions.FloatDistribution(span.values[0], span.values[1], log=span.kind == "loguniform")


def within_ranges(gains: Gains, ranges: Mapping[str, Distribution]) -> dict[str, float]:
    """The nearest gains that the ranges allow."""
    return {name: _nearest(gains[name], span) for name, span in ranges.items()}


def _nearest(gain: float, span: Distribution) -> float:
    if span.kind == "choice":
        return min(span.values, key=lambda value: abs(value - gain))
    return min(max(gain, span.values[0]), span.values[1])


def score_of(trial: FrozenTrial, objectives: Sequence[str]) -> Score:
    notes = trial.user_attrs
    return Score(
        dict(zip(objectives, trial.values, strict=True)), notes["pass_rate"], notes["failing"], notes["shortfall"]
    )


def search(
    kept: optuna.Study,
    tune: Tune,
    seed: int,
    first: Gains,
    objectives: Sequence[str],
    judge: Callable[[Sequence[Gains]], list[Score]],
    advance: Advance,
) -> list[FrozenTrial]:
    """The first `tune.trials` trials, running those that `kept` does not have yet."""
    trials = kept.get_trials(deepcopy=False)
    if len(trials) >= tune.trials:
        return trials[: tune.trials]
    ranges = {name: _range(tune.gains[name]) for name in sorted(tune.gains)}
    scores = {_key(trial.params): score_of(trial, objectives) for trial in trials}  # a sampler may repeat itself
    stored = len(trials)
    in_whole_batches = stored // BATCH * BATCH
    study = _in_memory(trials[:in_whole_batches], tune.sampler, len(objectives))
    for start in range(in_whole_batches, tune.trials, BATCH):
        study.sampler = _sampler(tune.sampler, int(np.random.SeedSequence([seed, start]).generate_state(1)[0]))
        if start == 0:
            study.enqueue_trial(within_ranges(first, tune.gains))
        batch = [study.ask(ranges) for _ in range(min(BATCH, tune.trials - start))]
        new = {_key(trial.params): trial.params for trial in batch if _key(trial.params) not in scores}
        scores |= zip(new, judge(list(new.values())), strict=True)
        for trial in batch:
            finished = _tell(study, trial, scores[_key(trial.params)])
            if trial.number >= stored:
                kept.add_trial(finished)
                advance(1)
    return kept.get_trials(deepcopy=False)


def _key(gains: Gains) -> tuple[Any, ...]:
    return tuple(sorted(gains.items()))


def _in_memory(trials: Sequence[FrozenTrial], sampler: str, objectives: int) -> optuna.Study:
    study = optuna.create_study(directions=["minimize"] * objectives, sampler=_sampler(sampler, 0))
    study.add_trials(trials)
    if isinstance(study.sampler, _Nsga):
        for generation in range(len(trials) // BATCH):  # in order, as Optuna would recurse through them all
            study.sampler.get_parent_population(study, generation)
    return study


def _tell(study: optuna.Study, trial: optuna.Trial, score: Score) -> FrozenTrial:
    trial.set_constraint("pass_rate", score.shortfall)
    for name in ("pass_rate", "failing", "shortfall"):
        trial.set_user_attr(name, getattr(score, name))
    return study.tell(trial, list(score.objectives.values()))

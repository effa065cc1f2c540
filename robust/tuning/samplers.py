"""Optuna's samplers for one batch. Each is seeded anew, and depends on nothing but the trials before that batch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler, nsgaii
from optuna.trial import FrozenTrial, TrialState

from robust.tuning.breeding import Past, next_batch
from robust.tuning.space import Gains, Space


class _Nsga(optuna.samplers.NSGAIISampler):
    """Keep its name: Optuna files each trial's generation under it, in the journal."""

    def __init__(self, batch: int, seed: int) -> None:
        """The batch is its population, as that advances by whole generations."""
        operators = {"crossover": nsgaii.BLXAlphaCrossover(), "mutation": nsgaii.PolynomialMutation()}
        super().__init__(population_size=max(batch, 2), seed=seed, **operators)  # type: ignore[arg-type]

    def get_parent_population(self, study: optuna.Study, generation: int) -> list[FrozenTrial]:
        """The parents by number. Optuna gives them in one order when it computes them, and another from its cache."""
        return sorted(super().get_parent_population(study, generation), key=lambda trial: trial.number)


class _Joint(RandomSampler):
    """Chooses all gains of a trial together."""

    def __init__(self, space: Space) -> None:
        super().__init__(0)
        self.space = space

    def infer_relative_search_space(self, study: optuna.Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        return self.space.distributions


class Opening(_Joint):
    """Gives each trial the gains of its number. Unlike an enqueued one, the `later` sampler can breed from it."""

    def __init__(self, space: Space, gains: Sequence[Gains], later: BaseSampler) -> None:
        super().__init__(space)
        self.gains = gains
        self.later = later

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Any) -> dict[str, Any]:
        if isinstance(self.later, _Nsga):
            self.later.get_trial_generation(study, trial)
        return dict(self.gains[trial.number])


class Guided(_Joint):
    """Breeds a whole batch when it is first asked; see `breeding`."""

    def __init__(self, space: Space, batch: int, seed: int) -> None:
        super().__init__(space)
        self.batch = batch
        self.seed = seed
        self._waiting: list[dict[str, float]] = []

    def sample_relative(self, study: optuna.Study, trial: FrozenTrial, search_space: Any) -> dict[str, Any]:
        if not self._waiting:
            trials = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
            past = Past(
                points=self.space.points([x.params for x in trials]),
                values=np.array([x.values for x in trials]),
                shortfall=np.array([x.user_attrs["shortfall"] for x in trials]),
                distance=np.array([x.user_attrs["distance"] for x in trials]),
            )
            points = next_batch(past, self.space, self.batch, np.random.default_rng(self.seed))
            self._waiting = self.space.gains(points)[::-1]
        return self._waiting.pop()


def sampler_for(name: str, space: Space, batch: int, seed: int) -> BaseSampler:
    if name == "guided":
        return Guided(space, batch, seed)
    if name == "nsga2":
        return _Nsga(batch, seed)
    if name == "tpe":
        return optuna.samplers.TPESampler(n_startup_trials=batch, multivariate=True, seed=seed)
    return RandomSampler(seed)

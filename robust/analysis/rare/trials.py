"""Scenarios as points of a standard Gaussian space, and the account of those that one estimate has run."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robust.analysis.searches import Search, copula_of, scenarios_at
from robust.analysis.ways import Ways
from robust.engine import NOISE_SEEDS
from robust.study.noise_text import noise_text
from robust.study.plan import Plan


@dataclass(frozen=True)
class Points:
    """A row for each run: its Gaussians `z`, its `sample` of noise, and its `scores` in each way of failing.

    The Gaussians are independent. They are correlated only on their way to a scenario.
    """

    z: np.ndarray
    sample: np.ndarray
    scores: np.ndarray

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, rows: np.ndarray | slice) -> Points:
        return Points(self.z[rows], self.sample[rows], self.scores[rows])

    @property
    def failed(self) -> np.ndarray:
        return np.asarray((self.scores >= 0).any(axis=1))

    def failing(self, way: int) -> Points:
        return self[self.scores[:, way] >= 0]

    def moved(self, accepted: np.ndarray, to: Points) -> Points:
        """These points, with the `accepted` rows taken from `to`."""
        rows = np.arange(len(self)) + np.where(accepted, len(self), 0)
        return joined([self, to])[rows]


def joined(parts: Sequence[Points]) -> Points:
    return Points(
        np.concatenate([part.z for part in parts]),
        np.concatenate([part.sample for part in parts]),
        np.concatenate([part.scores for part in parts]),
    )


class Trials:
    """Runs points for one controller and sweep cell. It counts all `runs`, and the `plain` ones and their failures."""

    def __init__(self, plan: Plan, budget: int, noisy: bool) -> None:
        self.plan, self.budget, self.noisy = plan, budget, noisy
        self.ways = Ways(plan)
        self.dimensions = len(plan.uncertain)
        self.copula = copula_of(plan)
        self.rng = np.random.default_rng(plan.sampling.seed)
        self.batch = batch_size(budget)
        self.runs = self.plain = self.plain_failures = 0
        self.failure: dict[str, float | str] = {}  # the likeliest that was met, as a replay takes it
        self._distance = math.inf

    @property
    def left(self) -> int:
        return self.budget - self.runs

    def fresh_noise(self, count: int) -> np.ndarray:
        """Numbers of samples, far from those that plain sampling counts through."""
        return self.rng.integers(2**40, 2**52, count)

    def run(self, z: np.ndarray, sample: np.ndarray | None = None, seeds: np.ndarray | None = None) -> Search:
        """With `seeds`, each stretch of a run's noise is that of the sample given there."""
        from scipy.special import ndtr

        sample = self.fresh_noise(len(z)) if sample is None else sample
        self.runs += len(z)
        scenarios = scenarios_at(self.plan, ndtr(self.copula.gaussians(z)), sample)
        results = yield scenarios if seeds is None else scenarios | {NOISE_SEEDS: seeds}
        distances = np.where(results["passed"], np.inf, np.square(z).sum(axis=1))
        if distances.min(initial=np.inf) < self._distance:
            row = distances.argmin()
            self._distance = distances[row]
            self.failure = {name: float(results[name][row]) for name in self.plan.varied}
            self.failure["sample"] = noise_text(int(sample[row]), None if seeds is None else seeds[row])
        return Points(z, sample, self.ways.scores(results))

    def sample(self, count: int) -> Search:
        """Plain sampling: independent draws from the study's own distributions."""
        z = self.rng.standard_normal((count, self.dimensions))
        points = yield from self.run(z, self.plain + np.arange(count))
        self.plain += count
        self.plain_failures += int(points.failed.sum())
        return points

    def propose(self, points: Points, stride: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A move that keeps the distribution: a Crank-Nicolson step of z, or else a fresh sample of noise.

        Returns z, the samples, and which rows took the step. `stride` is from 0 to 1; at 1, z is drawn anew.
        """
        stepped = self.rng.random(len(points)) >= (0.3 if self.noisy else 0.0)
        z = np.sqrt(1 - stride**2) * points.z + stride * self.rng.standard_normal(points.z.shape)
        sample = np.where(stepped, points.sample, self.fresh_noise(len(points)))
        return np.where(stepped[:, None], z, points.z), sample, stepped


def batch_size(budget: int) -> int:
    """About the most runs that an estimate asks for at a time."""
    return budget // 12

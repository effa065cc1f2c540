"""Subset simulation that steers the noise: a move draws a few stretches of a run's noise anew, and keeps the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from robust.analysis.rare.subsets import RAREST
from robust.analysis.rare.trials import Points, Trials, joined
from robust.analysis.searches import Search
from robust.engine import NOISE_STRETCHES

_STEPS = 9  # of a chain; with its seed, they make up for keeping a tenth of each level
_MOST_FOUNDERS = 20_000
_USUAL_LEVELS = 12
_NEGLIGIBLE = 1e-3  # of the likeliest way of failing
_ACCEPTED = 0.4  # the share of moves that their size is adjusted to


@dataclass
class Climb:
    """One way of failing, from some plain runs. `weights` has the probability that each one's descendants found.

    `chance` is that of the last level. If it has not `arrived`, the way is no likelier than that.
    """

    way: int
    chance: float = 1.0
    arrived: bool = False
    is_cut_short: bool = False
    weights: np.ndarray = field(default_factory=lambda: np.zeros(0))


def founders_for(trials: Trials) -> int:
    """So many that the budget allows at least one climb of each way."""
    return min(trials.left // (_USUAL_LEVELS * max(len(trials.ways.conditions), 1)), _MOST_FOUNDERS) // 10 * 10


def climbs_from(trials: Trials, founders: int, ways: list[int]) -> Search:
    """A climb for each of the `ways`, from so many fresh plain runs."""
    plain = yield from trials.sample(founders)
    climbs: list[Climb] = []
    for way in ways:
        floor = max(_NEGLIGIBLE * max((x.chance for x in climbs if x.arrived), default=0.0), RAREST / 10)
        climbs.append((yield from _climb(trials, plain, way, floor)))
    return climbs


def _climb(trials: Trials, points: Points, way: int, floor: float) -> Search:
    climb = Climb(way)
    founders = len(points)
    families = np.arange(founders)
    seeds = np.repeat(points.sample.astype(np.uint32)[:, None], NOISE_STRETCHES, axis=1)
    moves = _Moves(trials)
    while climb.chance > floor:
        score = points.scores[:, way]
        level = np.quantile(score, 0.9, method="lower")
        kept = np.flatnonzero(score > level)
        if level >= 0 or (len(kept) and (score[kept] >= 0).all()):
            failing = score >= 0
            shares = 1 / (points.scores[failing] >= 0).sum(axis=1)  # a run that fails in two ways is met in both
            climb.weights = np.bincount(families[failing], shares, founders) * (climb.chance / len(points))
            climb.chance *= float(failing.mean())
            climb.arrived = True
            break
        climb.is_cut_short = trials.left < founders
        if not len(kept) or climb.is_cut_short:
            break
        climb.chance *= len(kept) / len(points)
        rows = kept[np.resize(trials.rng.permutation(len(kept)), founders // (_STEPS + 1))]
        points, seeds = yield from moves.spread(points[rows], seeds[rows], way, level)
        families = np.tile(families[rows], _STEPS + 1)
    return climb


class _Moves:
    """Each keeps the distribution: of the uncertain names a Crank-Nicolson step, or some stretches of fresh noise."""

    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self.stride = 0.6
        self.share = 0.3  # of the stretches

    def spread(self, points: Points, seeds: np.ndarray, way: int, level: float) -> Search:
        """A chain from each point, that stays above the `level`. Returns all its points, and their seeds."""
        rng = self.trials.rng
        chain, noises = [points], [seeds]
        for _ in range(_STEPS):
            stepped = rng.random(len(points)) < (0.35 if self.trials.dimensions else 0.0)
            z = math.sqrt(1 - self.stride**2) * points.z + self.stride * rng.standard_normal(points.z.shape)
            redrawn = (rng.random(seeds.shape, np.float32) < self.share) & ~stepped[:, None]
            fresh = seeds.copy()
            fresh[redrawn] = rng.integers(2**32, size=int(redrawn.sum()), dtype=np.uint32)
            tried = yield from self.trials.run(np.where(stepped[:, None], z, points.z), points.sample, fresh)
            accepted = tried.scores[:, way] > level
            points, seeds = points.moved(accepted, tried), np.where(accepted[:, None], fresh, seeds)
            chain.append(points)
            noises.append(seeds)
            self.stride = _adjusted(self.stride, accepted[stepped], 1e-3)
            self.share = _adjusted(self.share, accepted[~stepped], 1 / NOISE_STRETCHES)
        return joined(chain), np.concatenate(noises)


def _adjusted(size: float, accepted: np.ndarray, least: float) -> float:
    return min(max(size * math.exp(accepted.mean() - _ACCEPTED), least), 1.0) if len(accepted) else size

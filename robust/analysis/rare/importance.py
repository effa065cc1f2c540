"""Importance sampling: drawing from near the failures that are known, and weighing each by how likely it really is."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robust.analysis.intervals import effective_count
from robust.analysis.rare.mixture import Mixture, blend, fit
from robust.analysis.rare.subsets import Estimate
from robust.analysis.rare.survey import widened
from robust.analysis.rare.trials import Points, Trials, joined
from robust.analysis.searches import Search

_ROUNDS = 3  # in which the mixture is fitted again
_CHAIN_WORTH = 0.4  # of an independent point, for a point of a Markov chain
_PRECISION = 0.02  # a relative standard error at which more runs are better spent on plain sampling
_LEAST_PLAIN, _MOST_WIDE = 0.25, 0.45  # of the last stage


@dataclass(frozen=True)
class Weighed:
    """Failures, and for each the probability that it stands for. They were found among so many draws from
    each of the `sources` and so many `plain` ones, which are weighed as one mixture of all.
    """

    points: Points
    sources: Sequence[tuple[int, Mixture]]
    plain: int = 0

    @cached_property
    def weights(self) -> np.ndarray:
        return self.weights_at(self.points.z)

    def weights_at(self, z: np.ndarray) -> np.ndarray:
        log_density = np.full(len(z), math.log(self.plain) if self.plain else -np.inf)
        for count, mixture in self.sources:
            log_density = np.logaddexp(log_density, math.log(count) + mixture.log_ratio(z))
        return np.exp(-np.minimum(log_density, 300))

    def of(self, way: int) -> np.ndarray:
        return self.weights[self.points.scores[:, way] >= 0]


def weighed_sum(weights: np.ndarray, unseen: float) -> Estimate:
    """The sum and its 95 % gamma interval (Fay and Feuer, 1997), which allows for a further weight of `unseen`."""
    from scipy.special import gammaincinv

    def quantile(terms: np.ndarray, level: float) -> float:
        count = effective_count(terms)
        return float(gammaincinv(count, level) / count * terms.sum()) if count else 0.0

    high = quantile(np.append(weights, unseen), 0.975)
    return Estimate(float(weights.sum()), quantile(weights, 0.025), min(high, 1.0))


def tail_index(weights: np.ndarray) -> float:
    """Hill's estimate. Above 0.5 the weights look as if they had no variance: heavier ones are still to come."""
    count = int(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    if count < 2:
        return 0.0
    largest = np.sort(weights)[-count - 1 :]
    return float(np.log(largest[1:] / largest[0]).mean())


def next_heavier(weights: np.ndarray) -> float:
    """The weight to allow for among the failures that were not drawn: the mean of the tail beyond the heaviest."""
    return float(weights.max(initial=0.0)) / max(1 - tail_index(weights), 0.25)


def draw(trials: Trials, mixture: Mixture, count: int) -> Search:
    """The failures among so many draws."""
    parts = []
    for start in range(0, count, trials.batch):
        points = yield from trials.run(mixture.draw(min(trials.batch, count - start), trials.rng))
        parts.append(points[points.failed])
    return joined(parts)


def learn(trials: Trials, known: Mapping[int, Sequence[Points]], runs: int) -> Search:
    """A mixture that covers the `known` failures of each way, and the failures that were drawn in refining it."""
    first = {way: blend([(1.0, _fit_chains(trials, points)) for points in sets]) for way, sets in known.items()}
    mixture = blend([(1.0, part) for part in first.values()])
    sources, found = [], []
    for _ in range(_ROUNDS):
        sources.append((runs // _ROUNDS, mixture))
        found.append((yield from draw(trials, mixture, runs // _ROUNDS)))
        pilot = Weighed(joined(found), tuple(sources))
        mixture = _refitted(trials, first, pilot)
    return mixture, pilot


def _fit_chains(trials: Trials, points: Points) -> Mixture:
    z = np.unique(points.z, axis=0)
    return fit(z, np.ones(len(z)), trials.rng, _CHAIN_WORTH)


def _refitted(trials: Trials, first: Mapping[int, Mixture], pilot: Weighed) -> Mixture:
    """The mixture, fitted again to the `pilot`'s failures.

    Likelier ways get more draws. Each keeps some, and some of its `first` fit, so that no region is dropped.
    """
    parts = [(0.05, widened(trials))]
    for way, mixture in first.items():
        weights = pilot.of(way)
        share = 0.3 / len(first)
        if len(weights) < 10:
            parts.append((share, mixture))
            continue
        share += 0.65 * weights.sum() / pilot.weights.sum()
        z = pilot.points.failing(way).z
        refined = fit(z, 0.6 * _tempered(weights) + 0.4 * _by_region(z, weights, mixture), trials.rng)
        parts += [(0.25 * share, mixture), (0.75 * share, refined)]
    return blend(parts)


def _tempered(weights: np.ndarray) -> np.ndarray:
    """The weights as shares, with the heaviest cut down: a fit to a few would forget the rest (Ionides, 2008)."""
    cut = np.minimum(weights, np.sort(weights)[-math.isqrt(len(weights))])
    return np.asarray(cut / cut.sum())


def _by_region(z: np.ndarray, weights: np.ndarray, mixture: Mixture) -> np.ndarray:
    """Shares in which the region about each mean counts by its draws. One that seems unlikely, as its likeliest part
    has not been found yet, then still moves towards that part.
    """
    from scipy.cluster.vq import vq

    regions, _ = vq(z, mixture.means)
    shares = np.zeros(len(z))
    for region in np.unique(regions):
        rows = regions == region
        shares[rows] = _tempered(weights[rows]) * math.sqrt(rows.sum())
    return shares / shares.sum()


def measure(trials: Trials, mixture: Mixture, pilot: Weighed, pilot_runs: int) -> Search:
    """Spends what is left on fresh draws from `mixture`, and on wide and plain ones, which guard against what it lacks.

    A second survey goes before the last factor of two in precision, as an overlooked region can cost decades.
    """
    worth = effective_count(pilot.weights)
    needed = pilot_runs / max(worth, 1) / _PRECISION**2
    helps = worth > 2 * pilot.weights.sum() * pilot_runs  # more than as many plain runs would
    steered = trials.left * (1 - _LEAST_PLAIN if helps else _LEAST_PLAIN)
    wide = int(np.clip(steered - needed / 4, 0, _MOST_WIDE * trials.left)) if helps else 0
    sources = [(int(min(needed, steered - wide)), mixture), (wide, widened(trials))]
    sources = [(count, source) for count, source in sources if count]
    parts = []
    for count, source in sources:
        parts.append((yield from draw(trials, source, count)))
    plain = trials.left
    while trials.left:
        points = yield from trials.sample(min(trials.batch, trials.left))
        parts.append(points[points.failed])
    return Weighed(joined(parts), sources, plain)

"""Mixtures of Gaussians, fitted to failures so that more can be drawn from near them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from robust.analysis.intervals import effective_count

_CLUSTERS = (1, 2, 3, 5, 8, 14, 24, 40, 64)  # the numbers that a fit tries
_MOST_POINTS = 4000  # that a fit uses
_NARROWEST = 1e-10  # standard deviation
_THIN = 0.05  # a component with a smaller standard deviation would miss its region if its mean were moved


@dataclass(frozen=True)
class Mixture:
    """A mixture of Gaussians.

    For each component its share, its mean, its principal axes as columns, and its standard deviations along them.
    """

    shares: np.ndarray
    means: np.ndarray
    axes: np.ndarray
    spreads: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(count, self.shares)
        parts = [
            mean + (rng.standard_normal((number, len(mean))) * spread) @ axes.T
            for number, mean, axes, spread in zip(counts, self.means, self.axes, self.spreads, strict=True)
        ]
        return np.concatenate(parts)

    def log_ratio(self, z: np.ndarray) -> np.ndarray:
        """The logarithm of this density over the standard Gaussian one."""
        total = np.full(len(z), -np.inf)
        for share, mean, axes, spread in zip(self.shares, self.means, self.axes, self.spreads, strict=True):
            reduced = (z - mean) @ (axes / spread)
            height = math.log(share) - np.log(spread).sum()
            total = np.logaddexp(total, height - np.einsum("ij,ij->i", reduced, reduced) / 2)
        return total + np.einsum("ij,ij->i", z, z) / 2

    def with_tails(self) -> Mixture:
        """This mixture with heavier tails.

        A density that is narrower than the failures gives wild weights. So each component is widened a little,
        and has a twin that is nowhere narrower than the standard Gaussian.
        """
        broad = np.maximum(self.spreads, 1.0)
        snug = Mixture(self.shares, self.means, self.axes, np.minimum(1.4 * self.spreads, broad))
        return blend([(0.6, snug), (0.4, Mixture(self.shares, self.means, self.axes, broad))])


def blend(parts: Sequence[tuple[float, Mixture]]) -> Mixture:
    """One mixture of several, in proportion to their numbers."""
    shares = np.concatenate([share * mixture.shares for share, mixture in parts])
    return Mixture(
        shares / shares.sum(),
        np.concatenate([mixture.means for _, mixture in parts]),
        np.concatenate([mixture.axes for _, mixture in parts]),
        np.concatenate([mixture.spreads for _, mixture in parts]),
    )


def fit(z: np.ndarray, weights: np.ndarray, rng: np.random.Generator, worth: float = 1.0) -> Mixture:
    """A Gaussian for each k-means cluster, with k by Akaike's criterion.

    `worth` is the share of an independent point that each point stands for.
    """
    from scipy.cluster.vq import kmeans2, vq

    if len(z) > _MOST_POINTS:
        rows = rng.choice(len(z), _MOST_POINTS, replace=False)
        z, weights = z[rows], weights[rows]
    weights = weights / weights.sum()
    count = worth * effective_count(weights)
    typical = np.unique(z[rng.choice(len(z), min(len(z), 1500), p=weights)], axis=0)
    candidates = []
    for clusters in _CLUSTERS:
        if clusters > max(min(count / 3, len(typical)), 1):
            break
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            centres = kmeans2(typical, _far_apart(typical, clusters), iter=8, minit="matrix")[0]
        labels = vq(z, centres)[0]
        groups = [labels == label for label in np.unique(labels)]
        mixture = blend([(weights[rows].sum(), _gaussian(z[rows], weights[rows], worth)) for rows in groups])
        likelihood = count * float(weights @ mixture.with_tails().log_ratio(z))
        parameters = np.count_nonzero(mixture.means) + 3 * len(groups)
        candidates.append((likelihood - parameters, mixture))
    return max(candidates, key=lambda candidate: candidate[0])[1].with_tails()


def _far_apart(z: np.ndarray, count: int) -> np.ndarray:
    """So many points, each the farthest from those before it, so that a small region gets a centre of its own."""
    rows = [0]
    distances = np.full(len(z), np.inf)
    while len(rows) < count:
        distances = np.minimum(distances, ((z - z[rows[-1]]) ** 2).sum(axis=1))
        rows.append(int(distances.argmax()))
    return z[rows]


def _gaussian(z: np.ndarray, weights: np.ndarray, worth: float) -> Mixture:
    """One Gaussian, fitted to weighted points.

    Variances that differ by no more than chance would make them (Marchenko and Pastur) are taken as equal.
    """
    mean = np.average(z, axis=0, weights=weights)
    dimensions = z.shape[1]
    count = worth * effective_count(weights)
    if count < 3:
        return Mixture(
            np.ones(1),
            _denoised(mean, np.full(dimensions, 1 / max(count, 1)))[None],
            np.eye(dimensions)[None],
            np.ones((1, dimensions)),
        )
    covariance = ((z - mean).T * weights) @ (z - mean) / weights.sum() * count / (count - 1)
    variances, axes = np.linalg.eigh(covariance)
    scatter = math.sqrt(dimensions / count)
    usual = variances <= variances.mean() * (1 + scatter) ** 2
    if scatter < 1:
        usual &= variances >= variances.mean() * (1 - scatter) ** 2 / 2
    if usual.any():
        variances[usual] = variances[usual].mean()
    spreads = np.sqrt(np.maximum(variances, _NARROWEST**2))
    if spreads.min() > _THIN:
        mean = _denoised(mean, np.diag(covariance) / count)
    return Mixture(np.ones(1), mean[None], axes[None], spreads[None])


def _denoised(mean: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The mean, with 0 where chance explains it, given its squared `errors`. Most names play no part in a region."""
    threshold = math.log(len(mean)) * errors
    return mean * np.maximum(1 - (threshold / np.maximum(mean**2, 1e-300)).clip(max=1) ** 2, 0)

"""Subset simulation (Au and Beck, 2001): following each condition's slope to where it fails."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robust.analysis.rare.trials import Points, Trials, joined
from robust.analysis.searches import Search

RAREST = 1e-12  # no slope is followed further
_STEPS = 9  # of a chain; with its seed, they make up for keeping a tenth of each level
_USUAL_LEVELS = 9
_FEWEST_SEEDS = 10
_FEWEST_FAMILIES = 6  # below this the error of a subset simulation cannot be told
_NEGLIGIBLE = 1e-4  # of the likeliest way of failing


class Estimate(NamedTuple):
    probability: float
    low: float
    high: float


class Ascent:
    """The subset simulation of one way of failing. Its `points` are in a level whose probability is `chance`.

    It ends at failure (`arrived`), or where the slope does. A family descends from one plain sample.
    """

    def __init__(self, way: int, points: Points, noisy: bool) -> None:
        self.way, self.points, self.noisy = way, points, noisy
        self.families = np.arange(len(points))
        self.founders = len(points)
        self.chance = 1.0
        self.level = -np.inf  # the score that all points exceed
        self.stride = 0.6  # of the chains' steps
        self.arrived = self.ended = self.noise_stuck = False
        self.noise_felt = False  # whether other noise commonly changes the score

    def narrow(self) -> None:
        """Keep the tenth of the points that is nearest to failing, or all that fail."""
        score = self.points.scores[:, self.way]
        level = np.quantile(score, 0.9, method="lower")
        kept = score > level if (score > level).any() else score >= level
        self.arrived = bool((score[kept] >= 0).all())
        self.ended = self.arrived or bool(kept.all())
        if self.arrived:
            kept = score >= 0
        elif not self.ended:
            self.level = score[~kept].max()
        self.chance *= float(kept.mean())
        self.points, self.families = self.points[kept], self.families[kept]
        # Here noise is drawn anew as a whole. Once that stops succeeding, the levels no longer show what it does.
        if self.noisy and _concentration(self.points.sample) > 1 / _FEWEST_FAMILIES:
            self.noise_stuck = True

    def estimate(self) -> Estimate | None:
        """The probability of this way of failing; None if its error cannot be told.

        Families are nearly independent, so how unevenly they share the points gives the error, with all the
        correlation within and between levels (Chan and Lai, 2013).
        """
        from scipy.special import stdtrit

        concentration = _concentration(self.families)
        if not self.arrived or self.noise_stuck or concentration > 1 / _FEWEST_FAMILIES:
            return None
        error = math.sqrt(max(concentration - 1 / self.founders, 0))
        factor = math.exp(stdtrit(1 / concentration - 1, 0.975) * error)
        return Estimate(self.chance, self.chance / factor, min(self.chance * factor, 1.0))


def _concentration(labels: np.ndarray) -> float:
    """1 if all labels are the same, and 1/n if n are equally common."""
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    return float((shares**2).sum())


def ascend(trials: Trials, plain: Points, runs: int) -> Search:
    """An ascent from the `plain` points for each condition, side by side; and failures that they met on their way."""
    ascents = [Ascent(way, plain, trials.noisy) for way in range(len(trials.ways.conditions))]
    stop = trials.runs + runs
    met = [plain[plain.failed]]
    active = ascents
    for level in range(2 * _USUAL_LEVELS):
        for ascent in active:
            ascent.narrow()
        likeliest = max((ascent.chance for ascent in ascents if ascent.arrived), default=0.0)
        floor = max(_NEGLIGIBLE * likeliest, RAREST / 10)
        active = [ascent for ascent in active if not ascent.ended and ascent.chance > floor]
        affordable = (stop - trials.runs) // (_STEPS * max(len(active), 1))
        if not active or affordable < _FEWEST_SEEDS:
            break
        seeds = max(affordable // max(_USUAL_LEVELS - level, 4), _FEWEST_SEEDS)
        met.append((yield from _spread(trials, active, seeds)))
    return ascents, joined(met)


def _spread(trials: Trials, ascents: list[Ascent], seeds: int) -> Search:
    """Fills each ascent's level by Markov chains from so many of its points. Returns failures that they met."""
    chosen = [np.resize(trials.rng.permutation(len(ascent.points)), seeds) for ascent in ascents]
    owner = np.repeat(np.arange(len(ascents)), seeds)
    ways = np.array([ascent.way for ascent in ascents])[owner]
    levels = np.array([ascent.level for ascent in ascents])[owner]
    chain = [joined([ascent.points[rows] for ascent, rows in zip(ascents, chosen, strict=True)])]
    met = []
    for _ in range(_STEPS):
        strides = np.array([ascent.stride for ascent in ascents])[owner]
        z, sample, stepped = trials.propose(chain[-1], strides[:, None])
        tried = yield from trials.run(z, sample)
        before, after = (points.scores[np.arange(len(ways)), ways] for points in (chain[-1], tried))
        accepted = after > levels
        chain.append(chain[-1].moved(accepted, tried))
        met.append(tried[tried.failed][:seeds])
        for number, ascent in enumerate(ascents):
            changed = (after != before)[~stepped & (owner == number)]
            ascent.noise_felt |= bool(changed.sum() > 0.1 * len(changed))
            outcomes = accepted[stepped & (owner == number)]
            if len(outcomes):
                ascent.stride = min(ascent.stride * math.exp(outcomes.mean() - 0.4), 1.0)
    for number, ascent in enumerate(ascents):
        ascent.points = joined([points[owner == number] for points in chain])
        ascent.families = np.tile(ascent.families[chosen[number]], len(chain))
    return joined(met)

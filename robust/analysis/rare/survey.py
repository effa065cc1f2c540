"""Finding failures that no slope leads to: sampling with wider distributions, then walking in from what failed."""

import numpy as np

from robust.analysis.rare.mixture import Mixture
from robust.analysis.rare.trials import Points, Trials, joined
from robust.analysis.searches import Search

# Of the standard deviations. At 3, an edge beyond which lies 1e-9 is crossed by one run in 44.
_WIDENINGS = (1.5, 2.0, 2.5, 3.0, 4.0)
_STEPS = 32  # of a walk, of which the first half is spent in getting there
_MOST_WALKERS = 2000
_COMPANIONS = 0.25  # for each walker, in the second half
_NEIGHBOURLY = 0.35  # the cosine of the angle within which two walkers may be in one region


def widened(trials: Trials) -> Mixture:
    """The study's distributions at several greater widths. A `choice` has no tails, and stays as it is."""
    has_tails = np.array([distribution.kind != "choice" for distribution in trials.plan.uncertain.values()])
    has_tails[trials.copula.tied] = True  # but its Gaussian may lead into the tail of a name that is tied to it
    spreads = np.array([np.where(has_tails, widening, 1.0) for widening in _WIDENINGS])
    axes = np.array([np.eye(trials.dimensions)] * len(spreads))
    return Mixture(np.full(len(spreads), 1 / len(spreads)), np.zeros_like(spreads), axes, spreads)


def walk_in(trials: Trials, surveyed: Points, met: Points, runs: int) -> Search:
    """For each way of failing that was seen, points from the likeliest parts of its regions.

    A walker only takes steps on which it still fails, and so drifts to where its region is nearest to the centre.
    Walkers do not compete, so a region is kept however unlikely it seems at first.
    """
    everything = joined([surveyed, met])
    seen = [way for way in range(len(trials.ways)) if len(everything.failing(way))]
    if not seen:
        return {}
    count = min(int(runs / _STEPS / (1 + _COMPANIONS / 2)), _MOST_WALKERS) // len(seen)
    if not count:
        return {way: everything.failing(way) for way in seen}
    now = joined([_starts(trials, surveyed.failing(way), met.failing(way), count) for way in seen])
    ways = np.repeat(seen, count)
    strides = np.full(len(now), 0.5)
    visited = []
    for step in range(_STEPS):
        if step == _STEPS // 2:
            added = [start + _lonely(now.z[start : start + count], trials.rng) for start in range(0, len(now), count)]
            rows = np.concatenate([np.arange(len(now)), *added])
            now, ways, strides = now[rows], ways[rows], strides[rows]
        # Drawing a few names anew frees those that do not matter, and changes a `choice`, as no short step does.
        redrawing = step % 3 == 0 and trials.dimensions > 1
        redrawn = trials.rng.random(now.z.shape) < 0.3
        z, sample, stepped = trials.propose(now, redrawn.astype(float) if redrawing else strides[:, None])
        pulling = step < _STEPS // 2 and step % 3 != 1
        if pulling:
            pulled = _pulled(now.z, trials.rng)
            z = np.where((pulled != now.z).any(axis=1)[:, None], pulled, z)
        tried = yield from trials.run(z, sample)
        accepted = tried.scores[np.arange(len(tried)), ways] >= 0
        now = now.moved(accepted, tried)
        if not redrawing and not pulling:
            strides = np.where(stepped, np.minimum(strides * np.exp(accepted - 0.35), 1.0), strides)
        if step >= _STEPS // 2 and step % 3 == 1:
            visited.append(now)
    return {way: joined([points[ways == way] for points in visited]) for way in seen}


def _lonely(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The walkers that get a companion: mostly those with few neighbours. No region can be fitted to a single one."""
    directions = z / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), 1e-300)
    neighbours = np.maximum((directions @ directions.T > _NEIGHBOURLY).sum(axis=1), 1)
    weights = 1.0 / neighbours**2
    return rng.choice(len(z), int(_COMPANIONS * len(z)), p=weights / weights.sum())


def _pulled(z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Some of the far coordinates, up to 70 % nearer to the centre. Random steps are slow to do that in many names."""
    chosen = (np.abs(z) > 2) & (rng.random(z.shape) < rng.uniform(0.2, 0.8, (len(z), 1)))
    return np.where(chosen, z * rng.uniform(0.3, 0.8, (len(z), 1)), z)


def _starts(trials: Trials, surveyed: Points, met: Points, count: int) -> Points:
    """The failures from which walkers start.

    Most are from the survey, whose failures are independent: some in proportion to how likely they are, those
    nearest the centre, and any of the others.
    """
    likely = np.zeros(0, dtype=int)
    if len(surveyed):
        log_weights = -widened(trials).log_ratio(surveyed.z)
        weights = np.exp(log_weights - log_weights.max())
        likely = trials.rng.choice(len(surveyed), count // 6, p=weights / weights.sum())
    by_distance = np.argsort(np.linalg.norm(surveyed.z, axis=1), kind="stable")
    nearest, others = by_distance[: count // 2], trials.rng.permutation(by_distance[count // 2 :])
    # The first that were met are those of plain sampling and of the likeliest levels.
    starts = joined([surveyed[likely], surveyed[nearest], met[: count // 8 + 1], surveyed[others], met])
    return starts[np.resize(np.arange(len(starts)), count)]

"""A global search of the cube [-1, 1]^d for a function's highest value, in batches."""

from collections.abc import Generator
from itertools import product

import numpy as np

from robust.study.sampling import Sampling, unit_points

BATCH = 256
# Yields points, is sent their values, and returns the best point and its value
Climb = Generator[np.ndarray, np.ndarray, tuple[np.ndarray, float]]


def climb(size: int, runs: int, rng: np.random.Generator, enough: float = np.inf) -> Climb:
    """A quarter of the `runs` survey the cube and its corners. The rest climb from the most promising hills: first
    from many, at last from one. It stops at a value of `enough`.
    """
    points = _survey(size, max(runs // 4 // BATCH, 1) * BATCH, rng)
    values = yield points
    rounds = max((runs - len(points)) // BATCH, 0)
    climbers = [_Climber(points[i], values[i], len(points) ** (-1 / size)) for i in _hills(points, values, 16)]
    for number in range(rounds):
        climbers.sort(key=lambda climber: -climber.value)
        if climbers[0].value >= enough:
            break
        climbers = climbers[: (16, 4, 1)[3 * number // rounds]]
        trials = np.array([climber.propose(BATCH // len(climbers), rng) for climber in climbers])
        values = yield trials.reshape(-1, size)
        for climber, tried, found in zip(climbers, trials, values.reshape(len(climbers), -1), strict=True):
            climber.learn(tried, found)
    best = max(climbers, key=lambda climber: climber.value)
    return best.point, best.value


def _survey(size: int, count: int, rng: np.random.Generator) -> np.ndarray:
    few = 2**size <= count // 2
    corners = np.array(list(product((-1.0, 1.0), repeat=size))) if few else rng.choice((-1.0, 1.0), (count // 4, size))
    inside = unit_points(size, Sampling(seed=int(rng.integers(2**62))))(count - len(corners) - 1) * 2 - 1
    return np.vstack([np.zeros(size), corners, inside])


def _hills(points: np.ndarray, values: np.ndarray, count: int) -> list[int]:
    """The best few points, and those farthest from any better one: such a point is likely on a hill of its own."""
    order = np.argsort(-values, kind="stable")[:4096]
    gaps = [np.inf] + [
        np.abs(points[order[:rank]] - points[i]).max(axis=1).min() for rank, i in enumerate(order) if rank
    ]
    return list(dict.fromkeys([*order[: count // 4], *order[np.argsort(np.negative(gaps), kind="stable")]]))[:count]


class _Climber:
    """Tries random steps of many lengths, and a line in the direction that the last such steps showed to be uphill."""

    def __init__(self, point: np.ndarray, value: float, reach: float) -> None:
        self.point, self.value, self.reach = point, value, reach
        self.uphill = np.zeros_like(point)

    def propose(self, count: int, rng: np.random.Generator) -> np.ndarray:
        size, line, single = len(self.point), count // 4, count // 8
        self._random = count - line - single
        directions = rng.standard_normal((self._random // 2 + 1, size)) / np.sqrt(size)
        directions *= self.reach * 2.0 ** rng.uniform(-2, 1, (len(directions), 1))
        mirrored = np.stack([directions, -directions], axis=1).reshape(-1, size)[: self._random]
        along = np.geomspace(self.reach / 8, 4, line)[:, None] * self.uphill
        jumps = np.eye(size)[rng.integers(size, size=single)] * rng.uniform(-3, 3, (single, 1))  # one name, far
        return np.clip(self.point + np.vstack([mirrored, along, jumps]), -1, 1)

    def learn(self, tried: np.ndarray, values: np.ndarray) -> None:
        steps, rises = tried[: self._random] - self.point, values[: self._random]
        usable = np.isfinite(rises)
        best = int(np.argmax(values))
        if values[best] > self.value:
            self.reach = min(np.sqrt(self.reach * np.linalg.norm(tried[best] - self.point)), 1.0)
            self.point, self.value = tried[best], values[best]
        else:
            self.reach /= 3
        self.reach = max(self.reach, 1e-12)
        if usable.sum() > 2 and np.ptp(rises[usable]) > 0:
            rises = (rises[usable] - rises[usable].min()) / np.ptp(rises[usable])
            slope = np.linalg.lstsq(steps[usable] - steps[usable].mean(axis=0), rises - rises.mean())[0]
            slope[(np.abs(self.point) == 1) & (slope * self.point > 0)] = 0  # it points out of the cube
            self.uphill = slope / (np.linalg.norm(slope) or 1)

"""A global search of the box [-1, 1]^d for a function's highest value, in batches."""

from collections.abc import Generator
from itertools import product

import numpy as np

from robust.study.sampling import Sampling, unit_points

BATCH = 256
# How many climb in each third of the rounds: many to find the highest hill, and at last one to find its very top
_CLIMBERS = (16, 4, 1)
# Yields points, is sent their values, and returns the best point and its value
Climb = Generator[np.ndarray, np.ndarray, tuple[np.ndarray, float]]


def climb(size: int, runs: int, rng: np.random.Generator, enough: float = np.inf) -> Climb:
    """Searches a box of `size` dimensions, and stops early at a value of `enough`.

    A quarter of the `runs` survey the box and its corners. The rest climb from the most promising hills.
    """
    points = _survey(size, max(runs // 4 // BATCH, 1) * BATCH, rng)
    values = yield points
    rounds = max((runs - len(points)) // BATCH, 0)
    spacing = len(points) ** (-1 / size)
    climbers = [_Climber(points[i], values[i], spacing) for i in _hills(points, values, _CLIMBERS[0])]
    for number in range(rounds):
        climbers.sort(key=lambda climber: -climber.value)
        if climbers[0].value >= enough:
            break
        stage = len(_CLIMBERS) * number // rounds
        climbers = climbers[: _CLIMBERS[stage]]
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
    gaps = [np.inf]
    for rank in range(1, len(order)):
        gaps.append(np.abs(points[order[:rank]] - points[order[rank]]).max(axis=1).min())
    by_gap = order[np.argsort(np.negative(gaps), kind="stable")]
    return list(dict.fromkeys([*order[: count // 4], *by_gap]))[:count]


class _Climber:
    """Tries random steps of many lengths, and a line in the direction that the last such steps showed to be uphill."""

    def __init__(self, point: np.ndarray, value: float, reach: float) -> None:
        self.point, self.value, self.reach = point, value, reach
        self.uphill = np.zeros_like(point)

    def propose(self, count: int, rng: np.random.Generator) -> np.ndarray:
        size = len(self.point)
        line, single = count // 4, count // 8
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
            slope[(np.abs(self.point) == 1) & (slope * self.point > 0)] = 0  # it points out of the box
            self.uphill = slope / (np.linalg.norm(slope) or 1)

"""The next batch of a guided search, in the unit cube.

The best trials so far are the parents. Each place in the batch breeds many children of one of them, and keeps the one
that a surrogate expects to push the front furthest; then polishes that with shorter steps. A few places take their
first child unseen, in case the surrogate misleads.
"""

from dataclasses import dataclass

import numpy as np

from robust.tuning.front import by_merit, undominated
from robust.tuning.space import Space
from robust.tuning.surrogate import Surrogate

_PARENTS = 32
_FITTED, _RECENT = 160, 96  # the surrogate knows so many of the best trials, and of the latest
_CHILDREN = 32  # of a place, in each round
_ROUNDS = 3
_UNSEEN = 8  # every so-manieth place
_YOUNG = 128  # trials, up to which the default gains stay a parent


@dataclass(frozen=True)
class Past:
    """A row for each trial. One is feasible if its `shortfall` is at most 0; `distance` then is about 0 or less."""

    points: np.ndarray
    values: np.ndarray
    shortfall: np.ndarray
    distance: np.ndarray


def next_batch(past: Past, space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    ranked = by_merit(past.values, past.shortfall, _FITTED)
    parents = ranked[: min(_PARENTS, max(len(past.points) // 4, 4))]
    if len(past.points) <= _YOUNG and 0 not in parents:
        parents = np.insert(parents, 1, 0)
    outlook = _Outlook(past, ranked, parents)
    elite = past.points[parents]
    tried = {point.tobytes() for point in past.points.round(6) + 0.0}

    # The better of two at random
    starts = elite[rng.integers(len(elite), size=(count, 2)).min(axis=1)]
    children = space.snapped(_children(starts, elite, 1.0, rng))
    unseen = children[:, 0].copy()
    for number in range(1, _ROUNDS):
        best = children[np.arange(count), outlook.merits(outlook.expected(children)).argmax(axis=1)]
        children = space.snapped(_children(best, elite, 0.5**number, rng))
        children[:, 0] = best

    batch = []
    for place, (brood, expected) in enumerate(zip(children, outlook.expected(children), strict=True)):
        order = np.argsort(-outlook.merits(expected), kind="stable")
        options: list[tuple[np.ndarray, np.ndarray | None]] = [(brood[k], expected[k]) for k in order]
        if (len(past.points) + place) % _UNSEEN == _UNSEEN - 1:
            options.insert(0, (unseen[place], None))
        anywhere = space.snapped(rng.random(len(space))), None
        point, guess = next((x for x in options if (x[0].round(6) + 0.0).tobytes() not in tried), anywhere)
        if guess is not None:
            outlook.count_on(guess)
        tried.add((point.round(6) + 0.0).tobytes())
        batch.append(point)
    return np.array(batch)


def _children(starts: np.ndarray, elite: np.ndarray, reach: float, rng: np.random.Generator) -> np.ndarray:
    """For each start: steps along differences of the elite, steps at random, and gains taken from a mate."""
    shape = (len(starts), _CHILDREN, starts.shape[1])
    starts = starts[:, None]

    def each(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (*shape[:2], 1))

    def some_gains() -> np.ndarray:
        draws = rng.random(shape)
        return (draws < each(0, 1.3)) | (draws == draws.min(axis=2, keepdims=True))

    a, b = elite[rng.integers(len(elite), size=(2, *shape[:2]))]
    size = reach * np.ldexp(each(0.5, 1), rng.integers(-6, 0, (len(starts), 1, 1)))
    moves = [
        (a - b) * each(0.1, 1) * reach,
        (a - starts) * each(-0.5, 1) * reach,
        rng.standard_normal(shape) * size,
    ]
    kind = rng.choice(len(moves), (*shape[:2], 1), p=[0.3, 0.2, 0.5])
    return starts + np.choose(kind, moves) * some_gains()


class _Outlook:
    """What points are expected to give: each objective on the front's own scale, and last the distance to failing."""

    def __init__(self, past: Past, ranked: np.ndarray, parents: np.ndarray) -> None:
        rows = np.union1d(ranked, np.arange(max(len(past.points) - _RECENT, 0), len(past.points)))
        feasible = ranked[past.shortfall[ranked] <= 0]
        has_values = np.isfinite(past.values).all(axis=1)
        self.objectives = self.constraint = None
        self.width = past.values.shape[1]
        self.front = np.zeros((0, self.width))
        if len(feasible):
            scaled = _warped(past.values, past.values[parents[has_values[parents]]])
            self.front = scaled[feasible][undominated(scaled[feasible])]
            known = rows[has_values[rows]]
            self.objectives = Surrogate(past.points[known], scaled[known])
        if (past.shortfall[rows] > 0).any():
            self.constraint = Surrogate(past.points[rows], _signed(past.distance[rows], past.shortfall[rows])[:, None])

    def expected(self, points: np.ndarray) -> np.ndarray:
        flat = points.reshape(-1, points.shape[-1])
        values = self.objectives(flat) if self.objectives else np.zeros((len(flat), self.width))
        distance = self.constraint(flat) if self.constraint else np.full((len(flat), 1), -1.0)
        return np.hstack([values, distance]).reshape(*points.shape[:-1], -1)

    def merits(self, expected: np.ndarray) -> np.ndarray:
        """By how much each leads the front, where it leads least; far less if it is expected to fail."""
        distance = expected[..., -1]
        if not len(self.front):
            return -distance
        leads = np.full((*distance.shape, len(self.front)), -np.inf)
        for column in range(self.width):
            np.maximum(leads, self.front[:, column] - expected[..., column, None], out=leads)
        return leads.min(axis=-1) - np.where(distance > 0, 10 + distance, 0.0)

    def count_on(self, expected: np.ndarray) -> None:
        """Later places then look elsewhere."""
        if len(self.front) and expected[-1] <= 0 and self.merits(expected) > 0:
            self.front = np.vstack([self.front[(self.front < expected[:-1]).any(axis=1)], expected[:-1]])


def _warped(values: np.ndarray, elite: np.ndarray) -> np.ndarray:
    """In units of the elite's spread; and far beyond that in logarithms, so that poor trials do not bend the fit."""
    low, middle, high = np.quantile(elite, [0.1, 0.5, 0.9], axis=0)
    spread = np.maximum(high - low, np.maximum(1e-9 * np.abs(middle), 1e-300))
    with np.errstate(over="ignore"):
        return np.clip(np.arcsinh((values - middle) / spread), -50, 50).round(9)


def _signed(distance: np.ndarray, shortfall: np.ndarray) -> np.ndarray:
    """Above 0 just where a trial is infeasible, and of a size that a fit can follow."""
    size = np.arcsinh(3 * np.minimum(np.abs(distance), 30.0)) + np.abs(shortfall).clip(max=1.0)
    return np.where(shortfall > 0, np.maximum(size, 1e-6), -size).round(9)

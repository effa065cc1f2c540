"""Finds boxes in which most runs fail.

Like PRIM (Friedman and Fisher, 1999) it narrows a box step by step, and then covers what is left with further boxes.
But at each step it takes the best interval of a name outright: the one with the most failures beyond a price for each
run. The price rises from the overall failure rate towards 1, and a bound that was set too early can give way again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_PRICES = 8
_HIGHEST_PRICE = 0.9
_STARTS = 3
_MOST_MOVES = 12  # at one price
_MOST_NAMES = 5  # of a box
_EVIDENCE = 11.0  # twice the log likelihood ratio, which a bound needs in order to stay
_LEAST_COVERAGE = 0.03  # that a further box must add


class Bound(NamedTuple):
    """The values in a `column` are above this one, or else below."""

    column: int
    is_lower: bool
    value: float


Box = tuple[Bound, ...]


def inside(box: Box, values: np.ndarray) -> np.ndarray:
    """`values` has a row for each name, and a column for each run."""
    flags = np.ones(values.shape[1], bool)
    for column, is_lower, value in box:
        flags &= values[column] > value if is_lower else values[column] < value
    return flags


def boxes(values: np.ndarray, failed: np.ndarray, weights: np.ndarray) -> Iterator[Box]:
    """Each is the best for the failures that those before it have left. A run stands for `weights` of them."""
    left = np.ones(len(failed), bool)
    least = _LEAST_COVERAGE * weights[failed].sum()
    while failed[left].any() and not failed[left].all():
        box = _Search(values[:, left], failed[left], weights[left]).best()
        taken = left & inside(box, values)
        if not box or weights[taken & failed].sum() < least:
            return
        yield box
        left &= ~taken


class _Search:
    def __init__(self, values: np.ndarray, failed: np.ndarray, weights: np.ndarray) -> None:
        self.values, self.failed, self.weights = values, failed, weights
        self.order = np.argsort(values, axis=1, kind="stable")
        self.failures = weights[failed].sum()

    def best(self) -> Box:
        rate = self.failures / self.weights.sum()
        highest = rate + (1 - rate) * _HIGHEST_PRICE
        odds = np.geomspace(rate / (1 - rate), highest / (1 - highest), _PRICES)
        prices = odds / (1 + odds)
        starts = sorted(self._moves((), rate), key=lambda move: -move[0])[:_STARTS]
        found: dict[float, list[Box]] = {}
        for _, box in starts:
            for price in prices:
                box = self._climbed(box, price)
                if box in found.get(price, ()):
                    break
                found.setdefault(price, []).append(box)
        candidates = dict.fromkeys(box for group in found.values() for box in group)
        return max((self._pruned(box) for box in candidates), key=self._merit, default=())

    def _merit(self, box: Box) -> float:
        """The F score with a half for beta: density counts for more than coverage."""
        flags = inside(box, self.values)
        held = self.weights[flags & self.failed].sum()
        return 1.25 * held / (0.25 * self.failures + self.weights[flags].sum()) if box else 0.0

    def _climbed(self, box: Box, price: float) -> Box:
        worth = float(((self.failed - price) * self.weights)[inside(box, self.values)].sum())
        for _ in range(_MOST_MOVES):
            gain, moved = max(self._moves(box, price), key=lambda move: move[0], default=(-math.inf, box))
            if gain <= worth + 1e-9 * self.failures:
                break
            worth, box = gain, moved
        return box

    def _moves(self, box: Box, price: float) -> Iterator[tuple[float, Box]]:
        """For each name, the box with that name's best interval, and what it is worth."""
        profit = (self.failed - price) * self.weights
        used = {bound.column for bound in box}
        in_box = inside(box, self.values)
        for column, order in enumerate(self.order):
            if column not in used and len(used) >= _MOST_NAMES:
                continue
            others = tuple(bound for bound in box if bound.column != column)
            rows = order[(inside(others, self.values) if column in used else in_box)[order]]
            values = self.values[column, rows]
            cuts = np.flatnonzero(np.diff(values, prepend=-np.inf, append=np.inf))
            sums = np.r_[0.0, np.cumsum(profit[rows])][cuts]
            last = int(np.argmax(sums - np.minimum.accumulate(sums)))
            first = int(np.argmin(sums[: last + 1]))
            ends = [(True, cuts[first]), (False, cuts[last])]
            bounds = [Bound(column, low, _plainest(values, cut)) for low, cut in ends if 0 < cut < len(values)]
            if first < last:
                yield sums[last] - sums[first], tuple(sorted([*others, *bounds], key=_reading_order))

    def _pruned(self, box: Box) -> Box:
        """Without the bounds that chance could have set."""
        while box:
            evidence, weakest = min((self._evidence(box, bound), bound) for bound in box)
            if evidence >= _EVIDENCE:
                break
            box = tuple(bound for bound in box if bound != weakest)
        return box

    def _evidence(self, box: Box, bound: Bound) -> float:
        """That the runs which only this bound keeps out fail less often than those inside."""
        kept = inside(box, self.values)
        around = inside(tuple(other for other in box if other != bound), self.values)
        apart = _log_likelihood(self.failed[kept]) + _log_likelihood(self.failed[around & ~kept])
        return 2 * (apart - _log_likelihood(self.failed[around]))


def _reading_order(bound: Bound) -> tuple[int, bool]:
    return bound.column, not bound.is_lower


def _log_likelihood(failed: np.ndarray) -> float:
    counts = [int(failed.sum()), int((~failed).sum())]
    return sum(count * math.log(count / len(failed)) for count in counts if count)


def _plainest(values: np.ndarray, cut: int) -> float:
    """The number with the fewest digits between two of the rising `values`; of many, it may pass over a few."""
    slack = len(values) // 1000
    low, high = values[max(cut - 1 - slack, 0)], values[min(cut + slack, len(values) - 1)]
    middle = float(values[cut - 1] + values[cut]) / 2
    for digits in range(-math.ceil(math.log10(max(abs(low), abs(high)))) - 1, 330):
        plain = round(middle, digits) + 0.0
        is_tied = np.ptp(np.searchsorted(values, [np.nextafter(plain, -np.inf), np.nextafter(plain, np.inf)]))
        if low < plain < high and not is_tied and abs(np.searchsorted(values, plain) - cut) <= slack:
            return plain
    return middle

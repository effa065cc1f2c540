"""Finds which points of a fine grid pass, by running only those near a change of the verdict."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np

# Takes the places of some runs along each axis, and the numbers of their samples. Says which of them pass.
Judge = Callable[[Sequence[np.ndarray], np.ndarray], np.ndarray]


def levels_of(coarse: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
    """The places along each axis: the `coarse` ones, and then with each gap halved, until there is none."""
    levels = [list(coarse)]
    while any((np.diff(places) > 1).any() for places in levels[-1]):
        levels.append([np.union1d(places, (places[1:] + places[:-1]) // 2) for places in levels[-1]])
    return levels


def refine(levels: Sequence[Sequence[np.ndarray]], samples: int, judge: Judge) -> tuple[np.ndarray, np.ndarray]:
    """Whether each run passes, and whether it was simulated; over the axes and the samples.

    Each sample has a boundary of its own. A new point takes the verdict of the corners around it if they agree. But
    every point that then lies beside a change is run, so a boundary is followed into cells whose corners agree.
    """
    passed = np.zeros((*map(len, levels[0]), samples), bool)
    is_run = np.zeros_like(passed)
    wanted = np.ones_like(passed)
    for number, places in enumerate(levels):
        if number:
            passed, is_run, wanted = _carried_over(levels[number - 1], places, passed, is_run)
        while (wanted := (wanted | _beside_a_change(passed)) & ~is_run).any():
            *indices, sample = np.nonzero(wanted)
            passed[wanted] = judge([axis[index] for axis, index in zip(places, indices, strict=True)], sample)
            is_run |= wanted
    return passed, is_run


def _carried_over(
    old: Sequence[np.ndarray], new: Sequence[np.ndarray], passed: np.ndarray, is_run: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The verdicts on the next level, which of them were run, and those whose corners disagree."""
    sides = [(np.searchsorted(a, b, "right") - 1, np.searchsorted(a, b)) for a, b in zip(old, new, strict=True)]
    corners = [passed[np.ix_(*indices)] for indices in product(*sides)]
    all_pass, some_pass = np.all(corners, axis=0), np.any(corners, axis=0)
    was_run = np.zeros_like(all_pass)
    was_run[np.ix_(*(np.searchsorted(b, a) for a, b in zip(old, new, strict=True)))] = is_run
    return all_pass, was_run, all_pass != some_pass


def _beside_a_change(passed: np.ndarray) -> np.ndarray:
    beside = np.zeros_like(passed)
    for axis in range(passed.ndim - 1):
        verdicts, flags = np.moveaxis(passed, axis, 0), np.moveaxis(beside, axis, 0)
        differs = verdicts[1:] != verdicts[:-1]
        flags[1:] |= differs
        flags[:-1] |= differs
    return beside

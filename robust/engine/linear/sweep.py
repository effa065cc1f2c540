"""Follows a loop's response up a vertical line of the complex plane, halving each stretch until it is smooth.

How far the characteristic function turns tells how many poles lie to the right of the line. That holds with delays, and
needs no knowledge of the open loop's poles. Each scenario's stretches depend on it alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust.engine.linear.model import Model

FAR = 18.42  # the logarithm of 1e8. A gain margin beyond that is infinite.
_BEND = 0.2  # the largest second difference of a smooth stretch, in logarithms and radians
_TURN = 1.2  # radians: the most that half a stretch may turn by
_SWAY = 0.1  # a smaller effect of the delays cannot turn anything around
_PEAK_ERROR = 1e-6
_FIRST_HALVINGS = 2
_MOST_POINTS = 400_000  # of a scenario
_MOST_ROUGH = 3000  # stretches of a scenario, beside 100 for each unknown. More are a sign of rounding.
_MOST_AT_ONCE = 1_000_000


class Points(NamedTuple):
    """A `Response` at some frequencies. The sways say how much the delays change the loop and its gain."""

    frequency: np.ndarray
    size: np.ndarray
    angle: np.ndarray
    gain: np.ndarray
    phase: np.ndarray
    sensitivity: np.ndarray
    sway: np.ndarray
    gain_sway: np.ndarray


class Crossings(NamedTuple):
    """Stretches at whose ends something has opposite signs."""

    scenario: np.ndarray
    low: np.ndarray
    high: np.ndarray
    at_low: np.ndarray
    at_high: np.ndarray


def wrapped(angle: np.ndarray) -> np.ndarray:
    return angle - 2 * np.pi * np.rint(angle * (0.5 / np.pi))


class Sweep:
    """Along Re s = `real`, for these `scenarios` of a model. With `margins`, the loop's gain is followed too.

    `poles` counts those to the right, and is NaN where rounding or the effort kept that from being told. `peak` is
    the logarithm of the largest sensitivity. `ends` are the first point and the last.
    """

    def __init__(self, model: Model, scenarios: np.ndarray, real: np.ndarray, margins: bool = False) -> None:
        self.model = model
        self.scenarios = scenarios
        self.real = real
        self.margins = margins
        count = len(scenarios)
        self.delay = model.delay[scenarios]
        self.peak = np.zeros(count) if not model.is_sampled else np.full(count, -np.inf)
        self._nearest = np.full(count, FAR)  # a bound on the logarithm of the gain margin
        self._turns = np.zeros(count)
        self._spent = np.zeros(count)
        self._rough = np.zeros(count)
        self._gain_crossings: list[Sequence[np.ndarray]] = []
        self._phase_crossings: list[Sequence[np.ndarray]] = []

        everyone = np.arange(count)
        top = model.top[scenarios]
        if not model.is_sampled:  # on the left, a delay amplifies
            top = np.ldexp(top, np.minimum(np.ceil(1.5 * np.maximum(-real, 0) * self.delay), 200).astype(int))
            top = np.maximum(top, 100 * np.abs(real))
        with np.errstate(all="ignore"):
            first, last = self._at(everyone, np.minimum(np.abs(real), top) * 1e-4), self._at(everyone, top)
            self.ends = Points(*first), Points(*last)
            self._refine(everyone, first, last, 0)
        turned = self.ends[1].angle - self.ends[0].angle + 2 * np.pi * self._turns
        poles = np.rint(model.degree[scenarios] / 2 - turned / np.pi)
        self.poles = np.where(self._is_lost() | (poles < 0), np.nan, poles)

    @property
    def gain_crossings(self) -> Crossings:
        return Crossings(*map(np.concatenate, zip(*self._gain_crossings, strict=True)))

    @property
    def phase_crossings(self) -> Crossings:
        """Those that may give the gain margin."""
        scenario, *rest, distance = map(np.concatenate, zip(*self._phase_crossings, strict=True))
        kept = distance <= self._nearest[scenario]
        return Crossings(scenario[kept], *(x[kept] for x in rest))

    def _is_lost(self) -> np.ndarray:
        return ~(self._spent < _MOST_POINTS) | (self._rough > _MOST_ROUGH + 100 * self.model.size)

    def _at(self, who: np.ndarray, frequency: np.ndarray) -> np.ndarray:
        """The rows of `Points`."""
        place = self.scenarios[who], self.real[who], frequency
        response = self.model.pencil(*place)
        sways = np.zeros((2, len(who)))
        if self.model.short:
            short = self.model.short(*place)
            sways[0] = np.abs(response.size - short.size) + np.abs(wrapped(response.angle - short.angle))
            sways[1] = np.abs(response.gain - short.gain) + np.abs(wrapped(response.phase - short.phase))
        self._spent += np.bincount(who, minlength=len(self._spent))
        self._spent[who[~np.isfinite(response.size)]] = np.nan
        if self.margins:
            np.fmax.at(self.peak, who, response.sensitivity)
        return np.array([frequency, *response, *sways])

    def _refine(self, who: np.ndarray, low: np.ndarray, high: np.ndarray, depth: int) -> None:
        while len(who):
            if len(who) > _MOST_AT_ONCE and who.min() < who.max():
                is_early = who <= (who.min() + who.max()) // 2
                for part in (is_early, ~is_early):
                    self._refine(who[part], low[:, part], high[:, part], depth)
                return
            middle = self._at(who, np.sqrt(low[0]) * np.sqrt(high[0]))
            halved = np.ones(len(who), bool)
            if depth >= _FIRST_HALVINGS:
                halved = self._judge(who, Points(*low), Points(*middle), Points(*high))
            rows = np.flatnonzero(halved & ~self._is_lost()[who])
            middle = middle.take(rows, axis=1)
            low = np.concatenate([low.take(rows, axis=1), middle], axis=1)
            high = np.concatenate([middle, high.take(rows, axis=1)], axis=1)
            who = np.tile(who[rows], 2)
            depth += 1

    def _judge(self, who: np.ndarray, a: Points, m: Points, b: Points) -> np.ndarray:
        """Which stretches are to be halved. The others are added up."""
        width = b.frequency - a.frequency
        early, late = wrapped(m.angle - a.angle), wrapped(b.angle - m.angle)
        is_rough = _is_rough(a.size, m.size, b.size, early, late)
        halved = is_rough.copy()
        spins = np.zeros(len(who), bool)
        if self.model.is_sampled:
            halved |= width * self.model.period[self.scenarios[who]] * self.model.size > 2 * _TURN
        if self.model.short:
            spins = width * self.delay[who] > 2 * _TURN
            halved |= spins & (_largest(a.sway, m.sway, b.sway) > _SWAY)
            is_rough &= width * self.delay[who] < 1e-3
        is_tiny = width < 1e-13 * b.frequency
        self._rough += np.bincount(who[is_rough], minlength=len(self._rough))
        self._spent[who[is_tiny & halved]] = np.nan
        if self.margins:
            halved = self._judge_gain(who, a, m, b, halved, spins, is_tiny)
        turns = np.rint((early + late - (b.angle - a.angle)) * (0.5 / np.pi))
        self._turns += np.bincount(who, np.where(halved, 0.0, turns), len(self._turns))
        return halved

    def _judge_gain(
        self,
        who: np.ndarray,
        a: Points,
        m: Points,
        b: Points,
        halved: np.ndarray,
        spins: np.ndarray,
        is_tiny: np.ndarray,
    ) -> np.ndarray:
        highest, lowest = _largest(a.gain, m.gain, b.gain), np.minimum(np.minimum(a.gain, m.gain), b.gain)
        reach = self._nearest[who] + 0.5
        matters = (highest > -reach) & (lowest < reach)
        early, late = wrapped(m.phase - a.phase), wrapped(b.phase - m.phase)
        unclear = _is_rough(a.gain, m.gain, b.gain, early, late)
        unclear |= _may_graze(a.gain, m.gain, b.gain) | _may_graze(m.phase - early, m.phase, m.phase + late)
        if self.model.short:
            # Far up, a small gain that has not yet crossed the axis never will: it only ripples.
            is_near = (a.frequency * self.delay[who] < 300) | (highest > -4.6)
            matters &= is_near
            unclear |= spins & (_largest(a.gain_sway, m.gain_sway, b.gain_sway) > _SWAY)
        bend = np.abs(a.sensitivity - 2 * m.sensitivity + b.sensitivity)
        may_peak = _largest(a.sensitivity, m.sensitivity, b.sensitivity) + bend / 4 > self.peak[who] + _PEAK_ERROR
        halved = halved | (((matters & unclear) | may_peak) & ~is_tiny)

        settled = matters & ~halved
        for low, high in ((a, m), (m, b)):
            self._note_crossings(who, low, high, settled)
        return halved

    def _note_crossings(self, who: np.ndarray, low: Points, high: Points, settled: np.ndarray) -> None:
        rows = np.flatnonzero(settled & ((low.gain > 0) != (high.gain > 0)))
        self._gain_crossings.append([x[rows] for x in (who, low.frequency, high.frequency, low.gain, high.gain)])
        rows = np.flatnonzero(settled & ((low.phase > 0) != (high.phase > 0)) & (np.abs(low.phase) < np.pi / 2))
        ends = np.array([low.gain[rows], high.gain[rows]])
        np.minimum.at(self._nearest, who[rows], np.abs(ends).max(axis=0) + _BEND)
        distance = np.where(ends[0] * ends[1] > 0, np.abs(ends).min(axis=0), 0.0) - _BEND
        found = [x[rows] for x in (who, low.frequency, high.frequency, low.phase, high.phase)]
        self._phase_crossings.append([*found, distance])


def _largest(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(a, b), c)


def _is_rough(a: np.ndarray, m: np.ndarray, b: np.ndarray, early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """Of a function with these three log sizes, whose angle changes by `early` and then by `late`."""
    return (np.abs(a - 2 * m + b) + np.abs(late - early) > _BEND) | (np.abs(early) > _TURN)


def _may_graze(a: np.ndarray, m: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether a function could cross 0 and come back, unseen between three of its values."""
    nearest = np.minimum(np.minimum(np.abs(a), np.abs(m)), np.abs(b))
    return np.abs(a - 2 * m + b) > 4 * nearest + 1e-6

"""Signals in short: for each stretch of time their lowest value, the value at its middle, and their highest."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robust.engine.graph.nodes import Node
from robust.engine.kernel import Kernel, Scenarios, clock_groups
from robust.engine.loop.program import Program

_PLACE, _STRIDE, _POINTS, _SPACING = "the place", "the stride", "the points", "the spacing"
_WRITTEN = "all is written"


class Stretches(NamedTuple):
    """So many `points` in time, from 0 to `end`. Each stands for the steps that are nearest to it."""

    signals: tuple[str, ...]
    points: int
    end: float

    @property
    def spacing(self) -> float:
        return self.end / (self.points - 1)

    def of_trace(self, signals: Mapping[str, np.ndarray]) -> np.ndarray:
        """What a `StretchKernel` gives, for one scenario whose every step is known."""
        t = signals["t"]
        places = np.minimum(np.floor(t / self.spacing + 0.5), self.points - 1).astype(int)
        starts = np.flatnonzero(np.diff(places, prepend=-1))
        middles = np.searchsorted((t[1:] + t[:-1]) / 2, places[starts] * self.spacing, side="right")
        middles = np.clip(middles, starts, np.append(starts[1:], len(t)) - 1)
        found = np.full((3, len(self.signals), self.points), np.nan)
        for row, name in enumerate(self.signals):
            values = signals[name]
            parts = np.fmin.reduceat(values, starts), values[middles], np.fmax.reduceat(values, starts)
            found[:, row, places[starts]] = parts
        return found


class StretchKernel:
    """A kernel that also gives these signals in short."""

    def __init__(self, program: Program, signals: Sequence[str], results: Sequence[str]) -> None:
        written = _written(program, [program.signals[name] for name in signals])
        self.results = results
        self.kernel = Kernel(replace(program, metrics={**program.metrics, _WRITTEN: written}), [*results, _WRITTEN])

    def __call__(self, scenarios: Scenarios, stretches: Stretches) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The results; and an array over lowest, middle and highest, the signals, the points and the scenarios."""
        count = len(scenarios["sample"])
        groups = [members for members, _ in clock_groups(self.kernel.program, scenarios)]
        if len(groups) == 1:
            return self._of_one_clock(scenarios, stretches)
        results = {name: np.empty(count) for name in (*self.results, "diverged_at")}
        values = np.empty((3, len(stretches.signals), stretches.points, count))
        for members in groups:
            found, values[..., members] = self._of_one_clock({k: x[members] for k, x in scenarios.items()}, stretches)
            for name in results:
                results[name][members] = found[name]
        return results, values

    def _of_one_clock(self, scenarios: Scenarios, stretches: Stretches) -> tuple[dict[str, np.ndarray], np.ndarray]:
        count = len(scenarios["sample"])
        stride = -(-count // self.kernel.lanes) * self.kernel.lanes
        values = np.full((3, len(stretches.signals), stretches.points, stride), np.nan)
        shared = {_STRIDE: stride, _POINTS: stretches.points, _SPACING: stretches.spacing}
        results = self.kernel({**scenarios, _PLACE: np.arange(count)}, exchange=lambda: values, shared=shared)
        return results, values[..., :count]


def _written(program: Program, signals: Sequence[Node]) -> Node:
    """A node that needs all stretches to be written: each as it ends, and the last with the results."""
    n = program.counter
    graph = n.graph
    points, spacing = graph.shared(_POINTS), graph.shared(_SPACING)

    def time_of(step: Node) -> Node:
        return step * graph.shared("step_numerator") / graph.shared("step_denominator")

    def stretch_of(step: Node) -> Node:
        return (time_of(step) / spacing + 0.5).apply("floor").apply("at_most", points - 1.0)

    stretch = stretch_of(n)
    closes = stretch < stretch_of(n + 1.0)
    is_early = (time_of(n - 0.5) <= stretch * spacing) | (stretch_of(n - 1.0) < stretch)
    token = kept = graph.register("written", varying=False)
    for row, x in enumerate(signals):
        low, middle, high = (graph.register(part, math.nan) for part in ("low", "middle", "high"))
        values = [_extreme(low, "at_most", x), is_early.select(x, middle), _extreme(high, "at_least", x)]
        for register, value in zip((low, middle, high), values, strict=True):
            register.next = closes.select(math.nan, value)
        for part, value in enumerate(values):
            offset = (points * float(part * len(signals) + row) + stretch) * graph.shared(_STRIDE)
            token = graph.fresh("keep", token, graph.varied(_PLACE), offset, value, varying=False)
    kept.next = closes.gate(token, kept)
    return token


def _extreme(so_far: Node, op: str, x: Node) -> Node:
    """Of those that have a value."""
    return x.is_nan().select(so_far, x.apply(op, so_far))

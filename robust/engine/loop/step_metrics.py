"""Overshoot, rise time and settling time, of a step from where a signal is when counting starts."""

import math
from functools import cached_property

from robust.engine.graph.nodes import Node
from robust.engine.loop.builder import Builder

# The unit of each, from the unit t of time
STEP_METRICS = {"overshoot": "%", "rise": "{t}", "settling": "{t}"}
_RISEN = 0.9


class Response:
    """The signal x on its way `to` a value, over the steps at which `active` holds, and at the end of the run.

    A crossing is put on the straight line between two steps.
    """

    def __init__(self, builder: Builder, active: Node, x: Node, to: Node) -> None:
        self.builder = builder
        self.active = active
        self._began = self._kept(builder.t)
        start, goal = self._kept(x), self._kept(to)
        size = goal - start
        self.progress = (abs(size) > (abs(start) + abs(goal)) * 1e-12).select((x - start) / size, math.nan)

    def overshoot(self) -> Node:
        peak = self._register("peak", -math.inf)
        peak.next = self.active.select(peak.maximum(self.progress), peak)
        return (peak.next >= _RISEN).select((peak.next - 1.0).maximum(0.0) * 100.0, math.nan)

    def rise(self) -> Node:
        return self._unless_lost(self._first_reaching(_RISEN) - self._first_reaching(1.0 - _RISEN))

    def settling(self, band: Node) -> Node:
        """It counts from the last entry into the band.

        A swing that only passes through as the run ends has not settled. So the last stay must outlast the stay before
        it, or the time outside between the two.
        """
        before, _ = self._previous
        entry, left, needed = (self._register(label, math.nan) for label in ("entry", "left", "needed"))
        t = self.builder.t
        inside = abs(self.progress - 1.0) <= band
        enters = self.active & inside & entry.is_nan()
        leaves = self.active & ~inside & ~entry.is_nan()
        crossing = self._crossing((before > 1.0).select(1.0 + band, 1.0 - band))
        entry.next = enters.select(crossing, leaves.select(math.nan, entry))
        left.next = leaves.select(t, left)
        needed.next = leaves.select(t - entry, enters.select(needed.minimum(t - left), needed))
        is_passing = self._previous[1].next - entry.next <= needed.next
        return self._unless_lost(is_passing.select(math.nan, entry.next - self._began))

    def _register(self, label: str, initial: float) -> Node:
        return self.builder.graph.register(label, initial)

    @cached_property
    def _is_first(self) -> Node:
        counted = self.builder.graph.register("counted", varying=self.active.varying)
        counted.next = self.active.select(1.0, counted)
        return self.active & counted.equals(0.0)

    def _kept(self, x: Node) -> Node:
        """x at the first step that counts."""
        kept = self._register("kept", math.nan)
        kept.next = self._is_first.select(x, kept)
        return kept.next

    @cached_property
    def _previous(self) -> tuple[Node, Node]:
        """The progress and the time at the step that counted before this one."""
        progress, time = self._register("progress", 0.0), self._register("time", 0.0)
        progress.next = self.active.select(self.progress, progress)
        time.next = self.active.select(self.builder.t, time)
        return progress, time

    def _crossing(self, level: Node | float) -> Node:
        before, then = self._previous
        return then + (self.builder.t - then) * (level - before) / (self.progress - before)

    def _first_reaching(self, level: float) -> Node:
        time = self._register("reached", math.nan)
        time.next = (self.active & time.is_nan() & (self.progress >= level)).select(self._crossing(level), time)
        return time.next

    def _unless_lost(self, result: Node) -> Node:
        """NaN if the signal had no value at a step that counts."""
        lost = self._register("lost", 0.0)
        lost.next = (self.active & self.progress.is_nan()).select(1.0, lost)
        return (lost.next > 0.0).select(math.nan, result)

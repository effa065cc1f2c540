"""Times within a step, and on which side of an edge in time each of them lies."""

from __future__ import annotations

from robust.engine.graph.derivative import shifted
from robust.engine.graph.nodes import Node
from robust.engine.loop.builder import Builder

# An edge that is within this share of a step from a step's start lies on it, so rounding cannot move it.
SLACK = 1e-6


class Time:
    """An instant at which signals are sampled, or a stage of the integrator.

    At an instant a comparison with time is as in exact arithmetic. A stage lies `inside` the step: where an edge is at
    one of the step's ends, the stage sees the side that belongs to the step. `side` says which way that is.

    A stage of RK4 has the two ends of its `step`. If it `holds_events`, those are as at the start of the step.
    """

    def __init__(
        self,
        builder: Builder,
        t: Node,
        *,
        inside: bool,
        side: float = 1.0,
        step: tuple[Time, Time] | None = None,
        holds_events: bool = False,
    ) -> None:
        self.builder = builder
        self.t = t
        self.inside = inside
        self.nudge = builder.step * (SLACK * side)
        self.step = step
        self.holds_events = holds_events
        self.was_read = False  # by anything but an event

    def read(self) -> Node:
        self.was_read = True
        return self.t

    def reached(self, time: Node) -> Node:
        """Whether `time` has come."""
        mask = self.t >= time - self.nudge
        self.builder.edges[mask] = abs(self.t - time) <= abs(self.nudge)
        return mask

    def ahead(self, x: Node) -> Node:
        """x a little further along its present piece. It is the node x itself if that does not follow time."""
        return shifted(x, self.t, self.t + self.nudge)

    def behind(self, x: Node) -> Node:
        return shifted(x, self.t, self.t - self.nudge)


def step_start(builder: Builder) -> Time:
    return Time(builder, builder.t, inside=True)


def step_end(builder: Builder) -> Time:
    return Time(builder, builder.t + builder.step, inside=True, side=-1.0)

"""What sensors and actuators are made of. A stage whose setting is fixed at its neutral value leaves no code."""

import math
from collections.abc import Callable
from typing import NamedTuple

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.builder import Builder

Settings = Callable[[str], Node]


def non_negative(builder: Builder, name: str, settings: Settings) -> Node:
    value = settings(name)
    builder.demand(name, value >= 0.0, f"{name} is {{}}. It must be 0 or more.", value)
    return value


class DelayLine:
    """The values that x had at the steps up to `reach` back. Before the start it was `before_start`, or x(0)."""

    def __init__(
        self, builder: Builder, x: Node, reach: Node, before_start: Node | None = None, stage: Stage = Stage.STATE
    ) -> None:
        self.builder = builder
        self.before_start = before_start
        self.stage = stage
        self._recalled: dict[Node, Node] = {}
        self.capacity = builder.graph.shared("line_capacity")
        self.line = builder.graph.fresh(
            "push", self.capacity * float(len(builder.lines)), self.capacity, builder.n, x, varying=False
        )
        builder.lines.append(reach)

    def at(self, step: Node) -> Node:
        stored = (step > 0.0).select(step, 0.0).minimum(self.builder.n)
        if stored not in self._recalled:
            stage = max(self.stage, step.stage)
            self._recalled[stored] = self.builder.graph.fresh("recall", self.line, self.capacity, stored, stage=stage)
        value = self._recalled[stored]
        return value if self.before_start is None else (step < 0.0).select(self.before_start, value)


def in_steps(builder: Builder, delay: Node) -> tuple[Node, Node]:
    """The whole steps, and the share of one more."""
    back = delay / builder.step
    nearest = back.apply("rint")
    back = (abs(back - nearest) <= 1e-6).select(nearest, back)
    whole = back.apply("floor")
    return whole, back - whole


class Earlier(NamedTuple):
    """The values at the steps on both sides of a time, which lies this `share` of a step before the newer."""

    newer: Node
    older: Node
    share: Node

    def interpolated(self) -> Node:
        return (self.share > 0.0).select(self.newer + self.share * (self.older - self.newer), self.newer)


def earlier(builder: Builder, x: Node, delay: Node, before_start: Node | None = None) -> Earlier:
    """x around the time `delay` ago."""
    if delay.known == 0:
        return Earlier(x, x, builder.graph.node(0.0))
    whole, share = in_steps(builder, delay)
    line = DelayLine(builder, x, whole + 1.0, before_start)
    return Earlier(line.at(builder.n - whole), line.at(builder.n - whole - 1.0), share)


def delayed(builder: Builder, x: Node, delay: Node) -> Node:
    """x as it was `delay` ago, interpolated between steps."""
    return earlier(builder, x, delay).interpolated()


def delayed_with_jumps(builder: Builder, end: Node, beginning: Node, delay: Node) -> Node:
    """Like `delayed`, for a signal that jumps between steps. It is given at both ends of the step before."""
    whole, share = in_steps(builder, delay)
    ends, beginnings = DelayLine(builder, end, whole + 1.0), DelayLine(builder, beginning, whole + 1.0)
    newer, older = ends.at(builder.n - whole), beginnings.at(builder.n - whole)
    on_a_step = (whole > 0.0).select(beginnings.at(builder.n - whole + 1.0), end)
    return (share > 0.0).select(newer + share * (older - newer), on_a_step)


def quantised(x: Node, quantum: Node) -> Node:
    return (quantum > 0.0).select((x / quantum).apply("rint") * quantum, x)


def limited(builder: Builder, name: str, x: Node, settings: Settings) -> Node:
    """x between `name`.min and `name`.max."""
    low, high = settings(f"{name}.min"), settings(f"{name}.max")
    if low.known != -math.inf and high.known != math.inf:
        builder.demand(f"{name}.min", low <= high, f"{name}.min is {{}}, above {name}.max, {{}}. Swap them.", low, high)
    return x.clip(low, high)


def resting_command(builder: Builder, name: str, settings: Settings) -> Node:
    return builder.first_value(limited(builder, name, settings(f"{name}.initial"), settings))


def static_response(builder: Builder, name: str, x: Node, settings: Settings) -> Node:
    """`response`, in a scenario that has diverged once its dead zone is negative."""
    non_negative(builder, f"{name}.dead_zone", settings)
    return response(name, x, settings)


def response(name: str, x: Node, settings: Settings) -> Node:
    """Dead zone, then gain."""
    dead = settings(f"{name}.dead_zone")
    gain = settings(f"{name}.gain")
    x = x if dead.known == 0 else x - x.clip(-dead, dead)
    return x if gain.known == 1 else x * gain

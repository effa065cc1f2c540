"""What sensors and actuators are made of. A stage whose setting is fixed at its neutral value leaves no code."""

import math
from collections.abc import Callable

from robust.engine.graph import Node
from robust.engine.run import Run

Settings = Callable[[str], Node]


def non_negative(run: Run, name: str, settings: Settings) -> Node:
    value = settings(name)
    run.demand(name, value >= 0.0, f"{name} is {{}}. It must be 0 or more.", value)
    return value


class DelayLine:
    """The values that x had at the steps up to `reach` back. Before the start it was `before_start`, or x(0)."""

    def __init__(self, run: Run, x: Node, reach: Node, before_start: Node | None = None) -> None:
        self.run = run
        self.before_start = before_start
        self.capacity = run.graph.shared("line_capacity")
        self.line = run.graph.fresh(
            "push", self.capacity * float(len(run.lines)), self.capacity, run.n, x, varying=False
        )
        run.lines.append(reach)

    def at(self, step: Node) -> Node:
        stored = (step > 0.0).select(step, 0.0).minimum(self.run.n)
        value = self.run.graph.fresh("recall", self.line, self.capacity, stored)
        return value if self.before_start is None else (step < 0.0).select(self.before_start, value)


def _in_steps(run: Run, delay: Node) -> tuple[Node, Node]:
    """The whole steps, and the share of one more."""
    back = delay / run.step
    nearest = back.apply("rint")
    back = (abs(back - nearest) <= 1e-6).select(nearest, back)
    whole = back.apply("floor")
    return whole, back - whole


def delayed(run: Run, x: Node, delay: Node, before_start: Node | None = None) -> Node:
    """x as it was `delay` ago, interpolated between steps."""
    if delay.known == 0:
        return x
    whole, share = _in_steps(run, delay)
    line = DelayLine(run, x, whole + 1.0, before_start)
    newer, older = line.at(run.n - whole), line.at(run.n - whole - 1.0)
    return (share > 0.0).select(newer + share * (older - newer), newer)


def delayed_with_jumps(run: Run, end: Node, beginning: Node, delay: Node) -> Node:
    """Like `delayed`, for a signal that jumps between steps. It is given at both ends of the step before."""
    whole, share = _in_steps(run, delay)
    ends, beginnings = DelayLine(run, end, whole + 1.0), DelayLine(run, beginning, whole + 1.0)
    newer, older = ends.at(run.n - whole), beginnings.at(run.n - whole)
    on_a_step = (whole > 0.0).select(beginnings.at(run.n - whole + 1.0), end)
    return (share > 0.0).select(newer + share * (older - newer), on_a_step)


def quantised(x: Node, quantum: Node) -> Node:
    return (quantum > 0.0).select((x / quantum).apply("rint") * quantum, x)


def limited(run: Run, name: str, x: Node, settings: Settings) -> Node:
    """x between `name`.min and `name`.max."""
    low, high = settings(f"{name}.min"), settings(f"{name}.max")
    if low.known != -math.inf and high.known != math.inf:
        run.demand(f"{name}.min", low <= high, f"{name}.min is {{}}, above {name}.max, {{}}. Swap them.", low, high)
    return x.clip(low, high)


def resting_command(run: Run, name: str, settings: Settings) -> Node:
    return run.first_value(limited(run, name, settings(f"{name}.initial"), settings))


def static_response(run: Run, name: str, x: Node, settings: Settings) -> Node:
    """Dead zone, then gain."""
    dead, gain = non_negative(run, f"{name}.dead_zone", settings), settings(f"{name}.gain")
    x = x if dead.known == 0 else x - x.clip(-dead, dead)
    return x if gain.known == 1 else x * gain

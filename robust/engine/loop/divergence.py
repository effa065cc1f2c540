"""When a scenario has diverged."""

import math
from dataclasses import dataclass
from functools import reduce

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.builder import Builder, Check, Origin
from robust.engine.loop.corrections import Correction
from robust.engine.loop.step import NewState


@dataclass(frozen=True)
class Watch:
    """All that is tested in a step, and where the nodes come from."""

    demands: list[Check]
    signals: dict[str, Node]
    states: list[NewState]
    origins: dict[Node, Origin]
    solves_all: bool  # in one implicit step, so that no state is to blame more than another


def watch(builder: Builder, states: list[NewState]) -> Watch:
    """The tests for what has been built so far."""
    demands = {check.condition: check for check in builder.demands}
    for check in builder.checks:
        if check.condition not in demands:
            demands[check.condition] = check
            builder.touch(Correction.NOT_ALLOWED, ~check.condition)
    return Watch(list(demands.values()), builder.watched, states, builder.origins, builder.loop.method == "implicit")


def divergence(builder: Builder, watched: Watch) -> tuple[Node, Node]:
    """When each lane first went wrong, or NaN; and whether all have."""
    graph = builder.graph
    signals = watched.signals.values()
    states = watched.states
    demands = [check.condition for check in watched.demands]
    valid = graph.all(condition for condition in demands if condition.stage == Stage.CONSTANT)
    conditions = graph.all(condition for condition in demands if condition.stage != Stage.CONSTANT)
    # One sum, which any NaN, infinity or large state spoils, is all that a healthy step pays for.
    sizes = sorted(dict.fromkeys(map(abs, [*signals, *(x.value for x in states)])), key=lambda x: x.varying)
    alarm = sum(sizes, graph.node(0.0))
    threshold = reduce(Node.minimum, [x.blowup for x in states] or [graph.node(math.inf)])
    sound = graph.all([conditions, *(abs(x) < math.inf for x in signals)])
    states_sound = graph.all(abs(x.value) < x.blowup for x in states)
    diverged_at = graph.register("diverged_at", valid.select(math.nan, 0.0))
    fault = (~(sound & states_sound) & diverged_at.is_nan()).named("fault")
    any_fault = (~((alarm.named("alarm") < threshold) & conditions) & diverged_at.is_nan()).apply("any_lane")
    marked = fault.select(sound.select(builder.time_of(builder.n + 1.0), builder.t), diverged_at)
    running = graph.register("running", 1.0, varying=False)
    diverged_at.next = any_fault.gate(marked, diverged_at)
    running.next = any_fault.gate(marked.is_nan().apply("any_lane").select(1.0, 0.0), running)
    return diverged_at, running.equals(0.0)

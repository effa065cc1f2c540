"""A loop's slopes at one time, as results of its kernel."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robust.engine.graph.derivative import derivatives
from robust.engine.graph.nodes import Node, Stage, reachable
from robust.engine.loop.linear.switches import Switches
from robust.engine.loop.linear.variables import Kind, Variable
from robust.engine.loop.linear.views import Slot, Views
from robust.engine.loop.time import SLACK
from robust.engine.loop.wiring import Wiring
from robust.errors import StudyError

MOST_STATES = 300
_RECENT_HOLDS = 20.0  # the least time in which switches are counted


class Wanted(NamedTuple):
    """A margin at an `input`; or the growth rate, which has none. `time` is the number of its snapshot."""

    kind: str
    input: str | None
    time: int


@dataclass(frozen=True)
class Snapshot:
    """Which of the `results` holds what. Variables are known by their places in `variables`.

    `slopes` has each one's by each other, with whether that is read after the controller has acted. `breaks` has
    the variable at which each input's loop is broken, and `fed_back` the inputs whose equations close such a loop.
    """

    variables: list[Variable]
    slopes: dict[int, dict[tuple[int, bool], str]]
    sizes: dict[int, str]
    period: str
    duration: str
    switches: str
    flat: str
    breaks: dict[str, int]
    fed_back: frozenset[str]
    results: dict[str, Node]
    is_taken: Node


class Linearisation:
    """The slopes of a closed loop; or of its plant `alone`, whose outputs are then variables too."""

    def __init__(self, wiring: Wiring, alone: bool = False) -> None:
        self.builder = wiring.builder
        self.views = views = Views(wiring, alone)
        plant = self.builder.plant
        if plant.fmu or (self.builder.loop.system.laws[wiring.owner].code and not alone):
            raise StudyError("external code has no derivatives. To find the limits of its loop, use `boundary`.")
        for name in plant.states if alone else wiring.states:
            if wiring.registers[name].stage != Stage.TIME and not name.startswith("the lag of "):
                views.state(name)
        for name in plant.inputs:
            views.delivered(name)
        for name in (*plant.outputs, *plant.sensors) if alone else ():
            self._add_output(name)
        self.slots: list[Slot] = []
        self.equations: list[Node] = []
        while fresh := list(views.slots.values())[len(self.slots) :]:
            self.slots += fresh
            self.equations += [slot.equation() for slot in fresh]
        if not alone:
            self._check()
        self.columns = {x: (k, is_after) for k, slot in enumerate(self.slots) for is_after, x in slot.stand_ins.items()}
        self.switches = Switches(views, self.equations, self.columns.keys())

    def _add_output(self, name: str) -> None:
        self.views.add(Variable(Kind.DELAY, f"output {name}"), 0.0, lambda: self.views.after.plant_scope.name(name))

    def _check(self) -> None:
        states = [slot for slot in self.slots if slot.variable.kind is Kind.STATE and slot.size.known != 0]
        if len(states) > MOST_STATES:
            raise StudyError(f"the loop has {len(states):,} states, and margins are for up to {MOST_STATES}.")
        for slot in self.slots:
            name = slot.variable.name
            if slot.variable.kind is Kind.HELD and self.builder.is_continuous:
                raise StudyError(f"{name} has a `next` value, so margins need a time.control_period above 0.")
            if slot in states and not self.builder.is_continuous and slot.size.stage == Stage.CONSTANT:
                problem = f"{name} has the order {{}}. A fractional loop has margins only with time.control_period = 0."
                self.builder.check(slot.size.equals(1.0) | slot.size.equals(0.0), problem, abs(slot.size))

    def snapshot(self, time: Node, label: str) -> Snapshot:
        """At the last control instant up to `time`."""
        builder = self.builder
        graph = builder.graph
        every = builder.steps_per_hold
        step = (((time / builder.step + SLACK).minimum(graph.shared("steps")) / every).apply("floor")) * every
        is_taken = builder.n.equals(step)
        results: dict[str, Node] = {}

        def noted(x: Node) -> str:
            if x.stage != Stage.CONSTANT:
                kept = graph.register("slope", varying=x.varying or is_taken.varying)
                x = kept.next = is_taken.gate(x, kept)
            results[f"{label} {len(results)}"] = x
            return f"{label} {len(results) - 1}"

        slopes: dict[int, dict[tuple[int, bool], str]] = {row: {} for row in range(len(self.slots))}
        for stand_in, column in self.columns.items():
            for row, slope in enumerate(derivatives(self.equations, stand_in, given=self.columns.keys())):
                if not slope.is_literal(0.0):
                    slopes[row][column] = noted(slope)
        inputs = () if self.views.alone else builder.plant.inputs
        breaks = {name: self.slots.index(self.views.broken(name)) for name in inputs}
        return Snapshot(
            variables=[slot.variable for slot in self.slots],
            slopes=slopes,
            sizes={row: noted(slot.size) for row, slot in enumerate(self.slots)},
            period=noted(graph.node(0.0) if builder.is_continuous else builder.step * every),
            duration=noted(builder.setting("time.duration")),
            switches=noted(self._switches_at(step).select(1.0, 0.0)),
            flat=noted(self.switches.is_flat.select(1.0, 0.0)),
            breaks=breaks,
            fed_back=frozenset(name for name, row in breaks.items() if self._comes_back(row)),
            results=results,
            is_taken=is_taken,
        )

    def _switches_at(self, step: Node) -> Node:
        builder = self.builder
        graph = builder.graph
        changes = graph.any([*(switch.has_switched for switch in self.switches.found), *builder.firings])
        is_on_edge = graph.any(switch.is_on_edge for switch in self.switches.found)
        if changes.known is False:
            return is_on_edge

        def count_within(share: float) -> Node:
            is_recent = builder.n >= step - (step * share).maximum(builder.steps_per_hold * _RECENT_HOLDS)
            count = graph.register("switches")
            count.next = is_recent.gate(changes.select(count + 1.0, count), count)
            return count

        keeps_cycling = (count_within(0.5) >= 3.0) & (count_within(0.2) >= 1.0)
        return is_on_edge | (count_within(0.1) >= 2.0) | keeps_cycling

    def _comes_back(self, start: int) -> bool:
        seen = np.zeros(len(self.slots), bool)
        pending = [start]
        while pending:
            nodes = reachable([self.equations[pending.pop()]], lambda x: () if x.op == "frozen" else x.args)
            fresh = {self.columns[x][0] for x in nodes if x in self.columns and not seen[self.columns[x][0]]}
            seen[list(fresh)] = True
            pending += fresh
        return bool(seen[start])

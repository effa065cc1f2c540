"""One event of a plant or a controller: its condition, its jumps, and whether it is a stop that a body can rest on."""

from dataclasses import dataclass

from robust.engine.graph.nodes import Node, Stage, reachable
from robust.engine.loop.moment import LoopScope
from robust.engine.loop.wiring import WiredMoment, Wiring
from robust.model.expression import ZERO, Expr
from robust.model.plant import EventSpec


@dataclass(frozen=True)
class Event:
    """`states` has the new value of each state, by its full name. A stop has a `body`: a position and its speed."""

    name: str
    key: tuple[str, ...]
    owner: str | None
    when: Expr
    states: dict[str, Expr]
    body: tuple[str, ...]

    def condition(self, moment: WiredMoment) -> Node:
        return self._scope(moment).define(f"{self.name}.when", self.when, (*self.key, "when"))

    def jumps(self, moment: WiredMoment) -> dict[str, Node]:
        scope = self._scope(moment)
        return {name: scope.define(f"{self.name}.{name}", x, (*self.key, "set")) for name, x in self.states.items()}

    def _scope(self, moment: WiredMoment) -> LoopScope:
        return moment.controller_scope if self.owner else moment.plant_scope


def events_of(wiring: Wiring) -> list[Event]:
    """In the order of their names, in which two that fire together set a state."""
    events = []
    for owner, part in ((None, wiring.builder.plant), (wiring.owner, wiring.law)):
        prefix = f"{owner}." if owner else ""
        for name, spec in sorted(part.events.items()):
            key = ("controller", owner, "events", name) if owner else ("plant", "events", name)
            states = {prefix + state: value for state, value in spec.set.items()}
            events.append(Event(prefix + name, key, owner, spec.when, states, () if owner else _body(wiring, spec)))
    return events


def _body(wiring: Wiring, event: EventSpec) -> tuple[str, ...]:
    """The condition of a stop reads one state and constants. Of the moving states it sets just that one's speed."""
    builder = wiring.builder
    reading = builder.reading
    states = builder.plant.states
    read = reading.through(reading.direct(event.when, None))
    moving = [name for name, state in states.items() if state.rate not in (None, ZERO)]
    positions = [name for name in moving if name in read]
    speeds = [name for name in moving if name in event.set and name not in positions]
    if len(positions) != 1 or len(speeds) != 1 or speeds[0] not in reading.of_state(positions[0]):
        return ()
    position = wiring.state(positions[0])
    condition = wiring.now.plant_scope.define("the condition", event.when, ())
    sources = reachable([condition], lambda node: () if node is position else node.args)
    is_fixed = all(node is position or node.args or node.stage == Stage.CONSTANT for node in sources)
    return (*positions, *speeds) if is_fixed else ()

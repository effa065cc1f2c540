"""One event of a plant or a controller: its condition, its jumps, and whether it is a stop that a body can rest on."""

from dataclasses import dataclass

from robust.engine.graph.nodes import Node, Stage, reachable
from robust.engine.loop.moment import LoopScope
from robust.engine.loop.wiring import WiredMoment, Wiring
from robust.errors import StudyError
from robust.model.expression import ZERO, Expr, Name, Number, arguments_of, function_of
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
    """In the order of their names, so that of two that set one state together, the later name wins."""
    events = []
    for owner, part in ((None, wiring.builder.plant), (wiring.owner, wiring.law)):
        prefix = f"{owner}." if owner else ""
        for name, spec in sorted(part.events.items()):
            key = ("controller", owner, "events", name) if owner else ("plant", "events", name)
            _check_condition(wiring, spec.when, owner, (*key, "when"))
            states = {prefix + state: value for state, value in spec.set.items()}
            events.append(Event(prefix + name, key, owner, spec.when, states, () if owner else _body(wiring, spec)))
    return events


def _check_condition(wiring: Wiring, condition: Expr, owner: str | None, key: tuple[str, ...]) -> None:
    reading = wiring.builder.reading
    moving = [name for name, state in wiring.states.items() if state.rate not in (None, ZERO)]
    if function_of(condition) == "equal" and all(isinstance(side, Name | Number) for side in arguments_of(condition)):
        for name in set(reading.direct(condition, owner)).intersection(moving):
            raise StudyError(f"{name} moves, and so is hardly ever exactly equal to anything. Write <= or >=.", key)


def _body(wiring: Wiring, event: EventSpec) -> tuple[str, ...]:
    """The condition of a stop reads a position, perhaps its speed, and constants. No other moving state is set."""
    builder = wiring.builder
    reading = builder.reading
    read = reading.through(reading.direct(event.when, None))
    moving = [name for name, state in builder.plant.states.items() if state.rate not in (None, ZERO)]
    pairs = [
        (position, speed)
        for position in moving
        for speed in event.set
        if position in read and speed in moving and speed != position and speed in reading.of_state(position)
    ]
    pairs = [(position, speed) for position, speed in pairs if position not in event.set or speed not in read]
    if len(pairs) != 1 or not set(moving).intersection(event.set) <= set(pairs[0]):
        return ()
    body = [wiring.state(name) for name in pairs[0]]
    condition = wiring.now.plant_scope.define("the condition", event.when, ())
    sources = reachable([condition], lambda node: () if node in body else node.args)
    is_fixed = all(node in body or node.args or node.stage == Stage.CONSTANT for node in sources)
    return pairs[0] if is_fixed else ()

"""How far a lane has come in a step, and what it knows of each event."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

from robust.engine.graph.nodes import Node

States = Mapping[str, Node]


@dataclass(frozen=True)
class Memory:
    """Of one event. All but `last` and `count` are 1 or 0."""

    armed: Node  # its condition has been false since it fired
    last: Node  # when it fired, in steps
    bouncing: Node  # if no rebound can be found now, its firings have piled up
    resting: Node  # they have, and its body rests on the stop
    piled: Node  # they have, and it is no stop
    count: Node  # of its firings in this step

    def values(self) -> list[Node]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True)
class Progress:
    """A lane that has come this `share` of the step, to the `states`, and would reach the `ends` if nothing fired."""

    share: Node
    states: States
    ends: States
    memories: Sequence[Memory]

    @property
    def at_end(self) -> States:
        return {**self.states, **self.ends}

    def values(self) -> list[Node]:
        remembered = [x for memory in self.memories for x in memory.values()]
        return [self.share, *self.states.values(), *self.ends.values(), *remembered]

    def with_values(self, values: Sequence[Node]) -> Progress:
        given = iter(values)
        share = next(given)
        states = {name: next(given) for name in self.states}
        ends = {name: next(given) for name in self.ends}
        memories = [Memory(*(next(given) for _ in memory.values())) for memory in self.memories]
        return Progress(share, states, ends, memories)


def flag(mask: Node) -> Node:
    return mask.select(1.0, 0.0)

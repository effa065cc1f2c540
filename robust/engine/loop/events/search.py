"""Reads the events' conditions within a step, and searches an interpolated path for where they change."""

import math
from collections.abc import Sequence

from robust.engine.graph.nodes import Node, Operand
from robust.engine.loop.conditions import holds
from robust.engine.loop.events.event import events_of
from robust.engine.loop.events.progress import Progress, States
from robust.engine.loop.integrator import bounds_of, overriding
from robust.engine.loop.integrators import INTEGRATORS, PREFERRED, UNIVERSAL
from robust.engine.loop.time import Time
from robust.engine.loop.wiring import WiredMoment, Wiring

_HALVINGS = 50.0
_HAIR = 4e-16  # of a bound


class Conditions:
    """Those of a plant's and its controller's events, in the step that begins at the moment `first`."""

    def __init__(self, wiring: Wiring, first: WiredMoment) -> None:
        self.wiring = wiring
        self.first = first
        self.events = events_of(wiring)

    def moment(self, share: Operand, states: States, side: float = 1.0, beyond: bool = False) -> WiredMoment:
        """A condition on time is as just after that moment; or with the `side` 0, as it is computed.

        The states are within their bounds, or at most a hair `beyond`.
        """
        builder = self.wiring.builder
        time = Time(builder, builder.t + builder.step * share, inside=True, side=side)
        limits = self.wiring.at_time(time)
        bounded = {}
        for name, x in states.items():
            low, high = bounds_of(limits, name)
            if beyond:
                low, high = low - (abs(low) * _HAIR + 1e-300), high + (abs(high) * _HAIR + 1e-300)
            bounded[name] = x.clip(low, high)
        return self.wiring.stage(self.first, time, share, overriding(self.wiring.state, bounded))

    def holding(self, share: Operand, states: States, side: float = 1.0) -> list[Node]:
        """A state that presses on its bound counts as past it, so that h < 0 can fire where h has the `min` 0."""
        moment = self.moment(share, states, side, beyond=True)
        return [holds(event.condition(moment)) for event in self.events]


class Path:
    """A lane's states over the rest of the step: on a parabola, or under Euler's rule on a straight line."""

    def __init__(self, conditions: Conditions, lane: Progress) -> None:
        self.conditions = conditions
        self.lane = lane
        self.graph = lane.share.graph
        self._rest = 1.0 - lane.share
        self._bends = self._bends_of(lane)

    def _bends_of(self, lane: Progress) -> States:
        """A body at rest has none. Nor has a stiff state that its slopes at the two ends say little about."""
        builder = self.conditions.wiring.builder
        is_stiff = any(self.conditions.wiring.states[name].stiff for name in lane.ends)
        method = INTEGRATORS.get(builder.loop.method or "", UNIVERSAL if is_stiff else PREFERRED)
        if method.order == 1:
            return dict.fromkeys(lane.ends, self.graph.node(0.0))
        length = builder.step * self._rest
        opening, closing = self.conditions.moment(lane.share, lane.states), self.conditions.moment(1.0, lane.at_end, -1)
        bends = {}
        for name, end in lane.ends.items():
            early, change = length * opening.rate(name), end - lane.states[name]
            bends[name] = early - change
            if not method.is_explicit:
                late = length * closing.rate(name)
                is_smooth = abs(early + late - change * 2.0) * 2.0 <= abs(early) + abs(late)
                bends[name] = is_smooth.select(bends[name], 0.0)
        for event, memory in zip(self.conditions.events, lane.memories, strict=True):
            bends |= {name: (memory.resting > 0.0).select(0.0, bends[name]) for name in event.body}
        return bends

    def at(self, share: Node) -> States:
        lane = self.lane
        part = (self._rest > 0.0).select((share - lane.share) / self._rest, 0.0)
        states = dict(lane.states)
        for name, end in lane.ends.items():
            start = lane.states[name]
            between = start + part * (end - start + (1.0 - part) * self._bends[name])
            states[name] = (part < 1.0).select(between, end)
        return states

    def rebounds(self, wanted: Sequence[Node]) -> list[Node]:
        """For each event, a share of the step at which its condition is false; or inf. It looks ever nearer by."""
        graph = self.graph
        part = graph.fresh("carried", varying=False).named("part")
        found = [graph.fresh("carried").named("apart") for _ in wanted]
        share = self.lane.share + self._rest * part
        holding = self.conditions.holding(share, self.at(share))
        updated = []
        for is_wanted, is_true, at in zip(wanted, holding, found, strict=True):
            updated.append((is_wanted & ~is_true & (at > 1.0)).select(share, at))
        is_open = graph.any(mask & (at > 1.0) for mask, at in zip(wanted, updated, strict=True))
        unfinished = is_open.apply("any_lane") & (part > 2.0**-_HALVINGS)
        return graph.iterated([*found, part], [*[math.inf] * len(found), 0.5], [*updated, part * 0.5], unfinished)[:-1]

    def first_firing(self, since: Sequence[Node]) -> Node:
        """The share of the step at which a condition first holds, each from its own share on; or 1."""
        graph = self.graph
        high, low = graph.fresh("carried").named("high"), graph.fresh("carried").named("low")
        count = graph.fresh("carried", varying=False).named("halvings")
        middle = (low + high) * 0.5
        holding = self.conditions.holding(middle, self.at(middle), side=0.0)
        reached = graph.any(mask & (middle >= start) for mask, start in zip(holding, since, strict=True))
        updated = [reached.select(middle, high), reached.select(low, middle), count + 1.0]
        return graph.iterated([high, low, count], [1.0, self.lane.share, 1.0], updated, count < _HALVINGS)[0]

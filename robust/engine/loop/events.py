"""Events, located inside the step.

The step is first taken whole. If a condition has turned true at its end, an iteration follows. Each round finds the
first firing by halving an interpolated path, makes the jump there, and takes the rest of the step again.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

from robust.engine.graph.nodes import Node, Operand
from robust.engine.loop.conditions import holds, unknown
from robust.engine.loop.event import Event, events_of
from robust.engine.loop.integrator import Advanced, Span, clipped, order_of, overriding
from robust.engine.loop.integrators import INTEGRATORS
from robust.engine.loop.time import SLACK, Time
from robust.engine.loop.wiring import WiredMoment

MOST_FIRINGS = 64.0  # in a step
_HALVINGS = 50.0

States = Mapping[str, Node]


@dataclass(frozen=True)
class Memory:
    """What a lane knows of one event. All but `last` are 1 or 0."""

    armed: Node  # its condition has been false since it fired
    last: Node  # when it fired, in steps
    rapid: Node  # that was less than a step after the time before
    resting: Node  # its firings have piled up, and its body rests on the stop
    piled: Node  # they have piled up, and it is no stop
    fired: Node  # in this step

    def values(self) -> list[Node]:
        return [getattr(self, field.name) for field in fields(self)]


@dataclass(frozen=True)
class Progress:
    """A lane that has come this `share` of the step, to the `states`, and would reach the `ends` if nothing fired."""

    share: Node
    states: States
    ends: States
    memories: Sequence[Memory]

    def values(self) -> list[Node]:
        remembered = [x for memory in self.memories for x in memory.values()]
        return [self.share, *self.states.values(), *self.ends.values(), *remembered]

    def with_values(self, values: Sequence[Node]) -> "Progress":
        given = iter(values)
        share = next(given)
        states = {name: next(given) for name in self.states}
        ends = {name: next(given) for name in self.ends}
        memories = [Memory(*(next(given) for _ in memory.values())) for memory in self.memories]
        return Progress(share, states, ends, memories)


def _flag(mask: Node) -> Node:
    return mask.select(1.0, 0.0)


class Events:
    """Those of a plant and its controller. `integrate` advances the `flowing` states over a span."""

    def __init__(
        self, span: Span, first: WiredMoment, flowing: list[str], integrate: Callable[[Span], Advanced]
    ) -> None:
        self.span = span
        self.first = first
        self.flowing = flowing
        self.integrate = integrate
        self.wiring = span.wiring
        self.builder = span.wiring.builder
        self.graph = self.builder.graph
        self.events = events_of(span.wiring)
        for name in flowing:
            order = order_of(self.wiring, name)
            problem = f"{name}.order is {{}}, and a loop with events cannot have fractional states. Set it to 1."
            self.builder.require(order.equals(1.0), problem, order, key=self.events[0].key)

    def applied(self, values: States) -> dict[str, Node]:
        """The states at the end of the step, from the `values` that they would have with no events."""
        graph = self.graph
        jumping = [name for event in self.events for name in event.states]
        starts = {name: self.wiring.state(name) for name in dict.fromkeys([*self.flowing, *jumping])}
        registers = [self._registers(event) for event in self.events]
        opening = self._conditions(self._moment(0.0, starts))
        memories = [
            replace(kept, armed=_flag((kept.armed > 0.0) | ~holds(condition)), fired=graph.node(0.0))
            for kept, condition in zip(registers, opening, strict=True)
        ]
        plain = self._rested(Progress(graph.node(0.0), starts, {name: values[name] for name in self.flowing}, memories))
        is_due = self._is_due(plain)
        final = self._fired(plain, is_due)
        anywhere = is_due.apply("any_lane")
        final = plain.with_values(
            [anywhere.gate(new, old) for new, old in zip(final.values(), plain.values(), strict=True)]
        )

        closing = self._conditions(self._moment(1.0, {**final.states, **final.ends}))
        for event, kept, memory, early, late in zip(
            self.events, registers, final.memories, opening, closing, strict=True
        ):
            memory = replace(memory, armed=_flag((memory.armed > 0.0) | ~holds(late)))
            for register, value in zip(kept.values(), memory.values(), strict=True):
                register.next = value
            self._watch(event, memory, early)
        return {name: final.ends.get(name) or self._discrete(name, final, value) for name, value in values.items()}

    def _registers(self, event: Event) -> Memory:
        """`last` starts at 0, so that a body which starts on its stop is looked for as it leaves."""
        return Memory(*(self.graph.register(f"{event.name}.{field.name}") for field in fields(Memory)))

    def _watch(self, event: Event, memory: Memory, condition: Node) -> None:
        self.builder.require(
            ~unknown(condition), f"the condition of the event {event.name} is {{}}.", condition, key=event.key
        )
        problem = (
            f"the event {event.name} fires again and again within one step. Give its condition some hysteresis, "
            "add a state for the lasting contact, or use a smaller time.step."
        )
        self.builder.require(memory.piled.equals(0.0), problem, key=event.key)

    def _discrete(self, name: str, final: Progress, assigned: Node) -> Node:
        """An event comes after the control instant, and so overrules a state's `next`."""
        fired = [x.fired > 0.0 for event, x in zip(self.events, final.memories, strict=True) if name in event.states]
        return self.graph.any(fired).select(final.states[name], assigned) if fired else assigned

    def _moment(self, share: Operand, states: States, side: float = 1.0) -> WiredMoment:
        """A condition on time is as just after that moment; or with the `side` 0, as it is computed."""
        builder = self.builder
        time = Time(builder, builder.t + builder.step * share, inside=True, side=side)
        limits = self.wiring.at_time(time)
        bounded = {name: clipped(limits, name, x) for name, x in states.items()}
        return self.wiring.stage(self.first, time, share, overriding(self.wiring.state, bounded))

    def _conditions(self, moment: WiredMoment) -> list[Node]:
        return [event.condition(moment) for event in self.events]

    def _holding(self, share: Operand, states: States, side: float = 1.0) -> list[Node]:
        return list(map(holds, self._conditions(self._moment(share, states, side))))

    def _may_rebound(self, lane: Progress) -> list[Node]:
        """For each event, whether it has just fired and still holds at the end. It may have been false in between."""
        now = self.builder.n + lane.share
        at_end = self._holding(1.0, {**lane.states, **lane.ends})
        return [
            x.armed.equals(0.0) & (now - x.last < SLACK) & late for x, late in zip(lane.memories, at_end, strict=True)
        ]

    def _is_due(self, lane: Progress) -> Node:
        at_start = self._holding(lane.share, lane.states)
        at_end = self._holding(1.0, {**lane.states, **lane.ends})
        turned = [(x.armed > 0.0) & (a | b) for x, a, b in zip(lane.memories, at_start, at_end, strict=True)]
        return self.graph.any([*turned, *self._may_rebound(lane)])

    def _rested(self, lane: Progress) -> Progress:
        """A body at rest stays where it is, for as long as it would move into its stop."""
        ends = dict(lane.ends)
        memories = []
        at_end = self._holding(1.0, {**lane.states, **lane.ends})
        for event, memory, presses in zip(self.events, lane.memories, at_end, strict=True):
            rests = (memory.resting > 0.0) & presses if event.body else self.graph.node(False)
            ends |= {name: rests.select(lane.states[name], ends[name]) for name in event.body}
            armed, last = rests.select(0.0, memory.armed), rests.select(-math.inf, memory.last)
            memories.append(replace(memory, resting=_flag(rests), armed=armed, last=last))
        return replace(lane, ends=ends, memories=memories)

    def _fired(self, plain: Progress, is_due: Node) -> Progress:
        """A lane that has nothing due keeps its values, so it does not matter how long its neighbours take."""
        graph = self.graph
        busy, rounds = graph.fresh("carried").named("busy"), graph.fresh("carried", varying=False).named("rounds")
        carried = [graph.fresh("carried") for _ in plain.values()]
        lane = self._round(plain.with_values(carried), rounds)
        is_busy = busy > 0.0
        goes_on = is_busy & self._is_due(lane) & graph.all(memory.piled.equals(0.0) for memory in lane.memories)
        updated = [is_busy.select(new, old) for new, old in zip(lane.values(), carried, strict=True)]
        _, _, *values = graph.iterated(
            [busy, rounds, *carried],
            [_flag(is_due), 1.0, *plain.values()],
            [_flag(goes_on), rounds + 1.0, *updated],
            goes_on.apply("any_lane"),
        )
        return plain.with_values(values)

    def _round(self, lane: Progress, rounds: Node) -> Progress:
        """On to the first firing and past it; or to the end of the step, if there is none after all."""
        graph = self.graph
        path = self._path(lane)
        rebounding = self._may_rebound(lane)
        apart = self._rebounds(lane, path, rebounding)
        since = [(x.armed > 0.0).select(lane.share, at) for x, at in zip(lane.memories, apart, strict=True)]
        # With no rebound to be found, rapid firings have come to their end. The lane then stays here for this round.
        ended = [
            mask & (x.rapid > 0.0) & (at > 1.0) for x, mask, at in zip(lane.memories, rebounding, apart, strict=True)
        ]
        at_once = [
            (x.armed > 0.0) & now for x, now in zip(lane.memories, self._holding(lane.share, lane.states), strict=True)
        ]
        share = graph.any([*ended, *at_once]).select(lane.share, self._first_firing(lane, path, since))

        before = self._moment(share, path(share))
        holding = list(map(holds, self._conditions(before)))
        firing = [mask & (share >= start) for mask, start in zip(holding, since, strict=True)]
        states = {name: before.state(name) for name in lane.states}
        for event, mask in zip(self.events, firing, strict=True):
            states |= {name: mask.select(x, states[name]) for name, x in event.jumps(before).items()}
        after = self._moment(share, states)
        states = {name: (abs(x) < math.inf).select(after.state(name), x) for name, x in states.items()}

        now = self.builder.n + share
        is_last, is_overdue = rounds >= MOST_FIRINGS, rounds >= MOST_FIRINGS * 1.5
        memories = []
        for index, (event, old) in enumerate(zip(self.events, lane.memories, strict=True)):
            fires = firing[index]
            stops = ended[index] | (fires & is_last)
            gave_up = rebounding[index] & (apart[index] > 1.0)
            memory = Memory(
                armed=_flag(~holding[index] | ~holds(event.condition(after))),
                last=fires.select(now, gave_up.select(-math.inf, old.last)),
                rapid=fires.select(_flag((now - old.last < 1.0) & (old.last > 0.0)), old.rapid),
                resting=stops.select(1.0, old.resting) if event.body else old.resting,
                piled=((fires & is_overdue) if event.body else stops).select(1.0, old.piled),
                fired=fires.select(1.0, old.fired),
            )
            memories.append(memory)
        ends, _ = self.integrate(replace(self.span, state=overriding(self.wiring.state, states), start=share))
        return self._rested(Progress(share, states, ends, memories))

    def _path(self, lane: Progress) -> Callable[[Node], States]:
        """The states at a share of the step: on a parabola, or under a method of low order on a straight line."""
        method = INTEGRATORS.get(self.builder.loop.method or "")
        rest = 1.0 - lane.share
        bends = dict.fromkeys(lane.ends, self.graph.node(0.0))
        if method and method.order > 2:
            start = self._moment(lane.share, lane.states)
            length = self.builder.step * rest
            bends = {name: length * start.rate(name) - (end - lane.states[name]) for name, end in lane.ends.items()}

        def path(share: Node) -> States:
            part = (rest > 0.0).select((share - lane.share) / rest, 0.0)
            states = dict(lane.states)
            for name, end in lane.ends.items():
                start = lane.states[name]
                states[name] = (part < 1.0).select(start + part * (end - start + (1.0 - part) * bends[name]), end)
            return states

        return path

    def _rebounds(self, lane: Progress, path: Callable[[Node], States], wanted: Sequence[Node]) -> list[Node]:
        """For each event, a share of the step at which its condition is false; or inf. It looks ever nearer by."""
        graph = self.graph
        part = graph.fresh("carried", varying=False).named("part")
        found = [graph.fresh("carried").named("apart") for _ in self.events]
        share = lane.share + (1.0 - lane.share) * part
        holding = self._holding(share, path(share))
        updated = [
            (mask & ~x & (at > 1.0)).select(share, at) for mask, x, at in zip(wanted, holding, found, strict=True)
        ]
        is_open = graph.any(mask & (at > 1.0) for mask, at in zip(wanted, updated, strict=True))
        unfinished = is_open.apply("any_lane") & (part > 2.0**-_HALVINGS)
        return graph.iterated([*found, part], [*[math.inf] * len(found), 0.5], [*updated, part * 0.5], unfinished)[:-1]

    def _first_firing(self, lane: Progress, path: Callable[[Node], States], since: Sequence[Node]) -> Node:
        """The share of the step at which a condition first holds, each from its own share on; or 1."""
        graph = self.graph
        high, low = graph.fresh("carried").named("high"), graph.fresh("carried").named("low")
        count = graph.fresh("carried", varying=False).named("halvings")
        middle = (low + high) * 0.5
        holding = self._holding(middle, path(middle), side=0.0)
        reached = graph.any(mask & (middle >= start) for mask, start in zip(holding, since, strict=True))
        updated = [reached.select(middle, high), reached.select(low, middle), count + 1.0]
        return graph.iterated([high, low, count], [1.0, lane.share, 1.0], updated, count < _HALVINGS)[0]

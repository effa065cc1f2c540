"""A step with events.

The step is first taken whole. If a condition has turned true at its end, an iteration follows. Each round finds the
first firing, makes the jump there, and takes the rest of the step again.
"""

import math
from collections.abc import Callable
from dataclasses import fields, replace

from robust.engine.graph.derivative import derivative
from robust.engine.graph.nodes import Node
from robust.engine.loop.conditions import unknown
from robust.engine.loop.events.event import Event
from robust.engine.loop.events.progress import Memory, Progress, States, flag
from robust.engine.loop.events.search import Conditions, Path
from robust.engine.loop.integrator import Advanced, Span, order_of, overriding
from robust.engine.loop.time import SLACK
from robust.engine.loop.wiring import WiredMoment

LABEL = "firing"  # of the iteration
# In one step: the firings of a stop, those of another event, and the rounds of all together
_MOST_BOUNCES, _MOST_FIRINGS, _MOST_ROUNDS = 16.0, 64.0, 99.0


class Firing:
    """`integrate` advances the `flowing` states over a span."""

    def __init__(
        self, span: Span, first: WiredMoment, flowing: list[str], integrate: Callable[[Span], Advanced]
    ) -> None:
        self.span = span
        self.flowing = flowing
        self.integrate = integrate
        self.wiring = span.wiring
        self.builder = span.wiring.builder
        self.graph = self.builder.graph
        self.conditions = Conditions(span.wiring, first)
        self.events = self.conditions.events
        for name in flowing:
            order = order_of(self.wiring, name)
            problem = f"{name}.order is {{}}, and a loop with events cannot have fractional states. Set it to 1."
            self.builder.require(order.equals(1.0), problem, order, key=self.events[0].key)

    def applied(self, values: States) -> dict[str, Node]:
        """The states at the end of the step, from the `values` that they would have with no events."""
        jumping = [name for event in self.events for name in event.states]
        starts = {name: self.wiring.state(name) for name in dict.fromkeys([*self.flowing, *jumping])}
        registers = [self._registers(event) for event in self.events]
        memories = [self._at_start(index, kept, starts) for index, kept in enumerate(registers)]
        ends = {name: values[name] for name in self.flowing}
        plain = self._rested(Progress(self.graph.node(0.0), starts, ends, memories))
        is_due = self._is_due(plain)
        anywhere = is_due.apply("any_lane")
        pairs = zip(self._fired(plain, is_due).values(), plain.values(), strict=True)
        final = plain.with_values([anywhere.gate(new, old) for new, old in pairs])

        closing = self.conditions.holding(1.0, final.at_end)
        for event, kept, memory, late in zip(self.events, registers, final.memories, closing, strict=True):
            memory = replace(memory, armed=flag((memory.armed > 0.0) | ~late))
            for register, value in zip(kept.values(), memory.values(), strict=True):
                register.next = value
            self._watch(event, memory, starts)
            self.builder.firings.append((memory.count > 0.0) | (memory.resting > 0.0))
        return {name: final.ends.get(name) or self._discrete(name, final, value) for name, value in values.items()}

    def _registers(self, event: Event) -> Memory:
        return Memory(*(self.graph.register(f"{event.name}.{field.name}") for field in fields(Memory)))

    def _at_start(self, index: int, kept: Memory, starts: States) -> Memory:
        """`last` starts at 0. So a body that starts on its stop is looked for as it leaves, or else rests there."""
        holds_now = self.conditions.holding(0.0, starts)[index]
        memory = replace(kept, armed=flag((kept.armed > 0.0) | ~holds_now), count=self.graph.node(0.0))
        if not self.events[index].body:
            return memory
        position = self.events[index].body[0]
        hair = abs(starts[position]) * 1e-12 + 1e-300
        beside = [
            self.conditions.holding(0.0, {**starts, position: starts[position] + x})[index] for x in (hair, -hair)
        ]
        is_still = self.conditions.moment(0.0, starts).rate(position).equals(0.0)
        lies_on_stop = is_still & beside[0].differs(beside[1])
        return replace(memory, bouncing=self.builder.starting_at(flag(lies_on_stop), kept.bouncing))

    def _watch(self, event: Event, memory: Memory, starts: States) -> None:
        condition = event.condition(self.conditions.moment(0.0, starts))
        problem = f"the condition of the event {event.name} is {{}}."
        self.builder.require(~unknown(condition), problem, condition, key=event.key)
        problem = (
            f"the event {event.name} fires again and again within one step. Give its condition some hysteresis, "
            "add a state for the lasting contact, or use a smaller time.step."
        )
        self.builder.require(memory.piled.equals(0.0), problem, key=event.key)

    def _discrete(self, name: str, final: Progress, assigned: Node) -> Node:
        """An event comes after the control instant, and so overrules a state's `next`."""
        fired = [x.count > 0.0 for event, x in zip(self.events, final.memories, strict=True) if name in event.states]
        return self.graph.any(fired).select(final.states[name], assigned) if fired else assigned

    def _may_rebound(self, lane: Progress) -> list[Node]:
        """For each event, whether it has just fired and still holds at the end. It may have been false in between."""
        now = self.builder.n + lane.share
        pairs = zip(lane.memories, self.conditions.holding(1.0, lane.at_end), strict=True)
        return [memory.armed.equals(0.0) & (now - memory.last < SLACK) & late for memory, late in pairs]

    def _turned_true(self, lane: Progress, share: Node | float, states: States) -> Node:
        pairs = zip(lane.memories, self.conditions.holding(share, states), strict=True)
        return self.graph.any((memory.armed > 0.0) & mask for memory, mask in pairs)

    def _is_due(self, lane: Progress) -> Node:
        turned = self._turned_true(lane, lane.share, lane.states) | self._turned_true(lane, 1.0, lane.at_end)
        return turned | self.graph.any(self._may_rebound(lane))

    def _rested(self, lane: Progress) -> Progress:
        """A body at rest stays where it is, until it would move off its stop."""
        ends = dict(lane.ends)
        memories = []
        at_end = self.conditions.holding(1.0, lane.at_end)
        for event, memory, presses in zip(self.events, lane.memories, at_end, strict=True):
            if event.body:
                stays = presses | lane.ends[event.body[0]].equals(lane.states[event.body[0]])
                rests = (memory.resting > 0.0) & stays
                ends |= {name: rests.select(lane.states[name], ends[name]) for name in event.body}
                armed, last = rests.select(0.0, memory.armed), rests.select(-math.inf, memory.last)
                memory = replace(memory, resting=flag(rests), armed=armed, last=last)
            memories.append(memory)
        return replace(lane, ends=ends, memories=memories)

    def _fired(self, plain: Progress, is_due: Node) -> Progress:
        """A lane that has nothing due keeps its values, so it does not matter how long its neighbours take."""
        graph = self.graph
        busy, rounds = graph.fresh("carried").named(LABEL), graph.fresh("carried", varying=False).named("rounds")
        carried = [graph.fresh("carried") for _ in plain.values()]
        lane = self._round(plain.with_values(carried), rounds >= _MOST_ROUNDS)
        is_busy = busy > 0.0
        goes_on = is_busy & self._is_due(lane) & graph.all(memory.piled.equals(0.0) for memory in lane.memories)
        updated = [is_busy.select(new, old) for new, old in zip(lane.values(), carried, strict=True)]
        _, _, *values = graph.iterated(
            [busy, rounds, *carried],
            [flag(is_due), 1.0, *plain.values()],
            [flag(goes_on), rounds + 1.0, *updated],
            goes_on.apply("any_lane"),
        )
        return plain.with_values(values)

    def _round(self, lane: Progress, is_overdue: Node) -> Progress:
        """On to the first firing and past it; or to the end of the step, if there is none after all."""
        path = Path(self.conditions, lane)
        rebounding = self._may_rebound(lane)
        apart = path.rebounds(rebounding)
        since = [(memory.armed > 0.0).select(lane.share, at) for memory, at in zip(lane.memories, apart, strict=True)]
        lost = [mask & (at > 1.0) for mask, at in zip(rebounding, apart, strict=True)]
        ended = [mask & (memory.bouncing > 0.0) for mask, memory in zip(lost, lane.memories, strict=True)]
        stays_here = self.graph.any(ended) | self._turned_true(lane, lane.share, lane.states)
        share = stays_here.select(lane.share, path.first_firing(since))

        before = self.conditions.moment(share, path.at(share))
        holding = self.conditions.holding(share, path.at(share))
        firing = [mask & (share >= start) for mask, start in zip(holding, since, strict=True)]
        states = self._jumped(before, firing, list(lane.states))
        after = self.conditions.moment(share, states)
        still_holding = self.conditions.holding(share, states)

        now = self.builder.n + share
        memories = []
        for index, (event, old) in enumerate(zip(self.events, lane.memories, strict=True)):
            fires = firing[index]
            count = old.count + flag(fires)
            has_piled_up = ended[index] | (fires & (count >= (_MOST_BOUNCES if event.body else _MOST_FIRINGS)))
            if event.body:
                position, speed = event.body
                bouncing = before.rate(position) * after.rate(position) <= 0.0
                states[speed] = has_piled_up.select(_stopping_speed(after, position, speed), states[speed])
            else:
                bouncing = old.armed.equals(0.0) | ((old.bouncing > 0.0) & (now - old.last < 1.0))
            memory = Memory(
                armed=flag(~holding[index] | ~still_holding[index]),
                last=fires.select(now, lost[index].select(-math.inf, old.last)),
                bouncing=fires.select(flag(bouncing), old.bouncing),
                resting=has_piled_up.select(1.0, old.resting) if event.body else old.resting,
                piled=(is_overdue if event.body else has_piled_up | is_overdue).select(1.0, old.piled),
                count=count,
            )
            memories.append(memory)
        ends, _ = self.integrate(replace(self.span, state=overriding(self.wiring.state, states), start=share))
        return self._rested(Progress(share, states, ends, memories))

    def _jumped(self, before: WiredMoment, firing: list[Node], names: list[str]) -> dict[str, Node]:
        """The states after the jumps, within their bounds. A bound does not hide an infinite one."""
        states = {name: before.state(name) for name in names}
        for event, mask in zip(self.events, firing, strict=True):
            states |= {name: mask.select(x, states[name]) for name, x in event.jumps(before).items()}
        assert before.share is not None
        bounded = self.conditions.moment(before.share, states)
        return {name: (abs(x) < math.inf).select(bounded.state(name), x) for name, x in states.items()}


def _stopping_speed(moment: WiredMoment, position: str, speed: str) -> Node:
    """That at which the position stands still, by a step of Newton's method."""
    rate, value = moment.rate(position), moment.state(speed)
    change = rate / derivative(rate, value)
    return (abs(change) < math.inf).select(value - change, value)

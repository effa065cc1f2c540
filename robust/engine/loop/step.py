"""From the states at one step to those at the next."""

import math
from dataclasses import dataclass
from functools import partial

from robust.engine.graph.nodes import Node
from robust.engine.loop.corrections import Correction
from robust.engine.loop.events.firing import Firing
from robust.engine.loop.integrator import Advanced, Span, bounds_of, order_of, overriding, within_bounds
from robust.engine.loop.integrators import INTEGRATORS, PREFERRED, UNIVERSAL
from robust.engine.loop.time import Time, step_end
from robust.engine.loop.wiring import Wiring


@dataclass(frozen=True)
class NewState:
    """A state's next `value` before its bounds can hide a blow-up, and its `rate` at the start of the step."""

    name: str
    value: Node
    bounded: Node
    blowup: Node
    rate: Node | None


def advance(wiring: Wiring) -> list[NewState]:
    """Sets each state's next value, and feeds the delays."""
    builder = wiring.builder
    flowing = [name for name, state in wiring.states.items() if state.rate is not None]
    end = wiring.at_time(Time(builder, builder.time_of(builder.n + 1.0), inside=False))
    span = Span(wiring, wiring.state, end)
    flowed, first = _integrated(span, flowing)
    values = {name: flowed.get(name) or wiring.next_value(name) for name in wiring.states}
    if builder.plant.events or wiring.law.events:
        values = Firing(span, first, flowing, partial(_integrated, names=flowing)).applied(values)
    new_states = []
    for name, register in wiring.registers.items():
        blowup = wiring.now.scope_of(name).name(f"{name}.blowup")
        rate = first.rate(name) if name in flowed else None
        register.next = within_bounds(end, name, values[name]).named(f"{name}.new")
        new_states.append(NewState(name, values[name], register.next, blowup, rate))
        _check_initial_value(wiring, name)
    if builder.delays:
        at_end = overriding(wiring.state, {name: wiring.registers[name].next for name in flowing})
        wiring.close(
            wiring.stage(first, first.time, 0.0, wiring.state), wiring.stage(first, step_end(builder), 1.0, at_end)
        )
    return new_states


def _check_initial_value(wiring: Wiring, name: str) -> None:
    initial = wiring.initial(name)
    low, high = bounds_of(wiring.now, name)
    inside = (initial >= low) & (initial <= high) & (abs(initial) < math.inf)
    problem = f"{name}.initial is {{}}, outside the bounds {{}} to {{}}. Move it, or them."
    wiring.builder.check(inside, problem, initial, low, high, key=wiring.builder.definitions[f"{name}.initial"].key)


def _integrated(span: Span, names: list[str]) -> Advanced:
    """The states advanced by the loop's method. With none, each scenario gets the preferred one if it can."""
    wiring = span.wiring
    builder = wiring.builder
    if builder.loop.method is not None:
        return INTEGRATORS[builder.loop.method].advance(span, names)
    if any(wiring.states[name].stiff for name in names):
        return UNIVERSAL.advance(span, names)
    ordinary = builder.graph.all(order_of(wiring, name).equals(1.0) for name in names)
    builder.touch(Correction.METHOD, ordinary)
    if ordinary.known is not None:
        return (PREFERRED if ordinary.known else UNIVERSAL).advance(span, names)
    plain, first = UNIVERSAL.advance(span, names)
    better, _ = PREFERRED.advance(span, names)
    wanted = ordinary.apply("any_lane")
    return {x: wanted.gate(ordinary.select(better[x], plain[x]), plain[x]) for x in names}, first

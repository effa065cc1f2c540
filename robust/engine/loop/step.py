"""From the states at one step to those at the next."""

import math
from dataclasses import dataclass

from robust.engine.graph.nodes import Node
from robust.engine.loop.corrections import Correction
from robust.engine.loop.integrator import Advanced, bounds_of, order_of, within_bounds
from robust.engine.loop.integrators import INTEGRATORS, PREFERRED, UNIVERSAL
from robust.engine.loop.time import Time
from robust.engine.loop.wiring import WiredMoment, Wiring


@dataclass(frozen=True)
class NewState:
    """A state's next `value` before its bounds can hide a blow-up, and its `rate` at the start of the step."""

    name: str
    value: Node
    bounded: Node
    blowup: Node
    rate: Node | None


def advance(wiring: Wiring) -> list[NewState]:
    """Sets each state's next value."""
    builder = wiring.builder
    flowing = [name for name, state in wiring.states.items() if state.rate is not None]
    end = wiring.at_time(Time(builder, builder.time_of(builder.n + 1.0), inside=False))
    values, first = _integrated(wiring, flowing, end)
    new_states = []
    for name, register in wiring.registers.items():
        value = values.get(name) or wiring.controlled[name]
        blowup = wiring.now.scope_of(name).name(f"{name}.blowup")
        rate = first.rate(name) if name in values else None
        register.next = within_bounds(end, name, value).named(f"{name}.new")
        new_states.append(NewState(name, value, register.next, blowup, rate))
        _check_initial_value(wiring, name)
    return new_states


def _check_initial_value(wiring: Wiring, name: str) -> None:
    initial = wiring.initial(name)
    low, high = bounds_of(wiring.now, name)
    inside = (initial >= low) & (initial <= high) & (abs(initial) < math.inf)
    problem = f"{name}.initial is {{}}, outside the bounds {{}} to {{}}. Move it, or them."
    wiring.builder.check(inside, problem, initial, low, high, key=wiring.builder.definitions[f"{name}.initial"].key)


def _integrated(wiring: Wiring, names: list[str], end: WiredMoment) -> Advanced:
    """The states advanced by the loop's method. With none, each scenario gets the preferred one if it can."""
    builder = wiring.builder
    if builder.loop.method is not None:
        return INTEGRATORS[builder.loop.method].advance(wiring, names, end)
    if any(wiring.states[name].stiff for name in names):
        return UNIVERSAL.advance(wiring, names, end)
    ordinary = builder.graph.all(order_of(wiring, name).equals(1.0) for name in names)
    builder.touch(Correction.METHOD, ordinary)
    if ordinary.known is not None:
        return (PREFERRED if ordinary.known else UNIVERSAL).advance(wiring, names, end)
    plain, first = UNIVERSAL.advance(wiring, names, end)
    better, _ = PREFERRED.advance(wiring, names, end)
    wanted = ordinary.apply("any_lane")
    return {x: wanted.gate(ordinary.select(better[x], plain[x]), plain[x]) for x in names}, first

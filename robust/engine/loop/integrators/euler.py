"""Euler's rule: explicit, or implicit for stiff states; with the whole past for fractional ones."""

from collections.abc import Callable, Mapping

from robust.engine.graph.nodes import Node
from robust.engine.loop import fractional
from robust.engine.loop.actuator import Actuator
from robust.engine.loop.corrections import Correction
from robust.engine.loop.integrator import Advanced, Integrator, Span, bounds_of, order_of, overriding, within_bounds
from robust.engine.loop.stiff.implicit import Unknown, implicit_step
from robust.engine.loop.stiff.newton import solved_together
from robust.engine.loop.wiring import WiredMoment, Wiring


def _advance(span: Span, names: list[str]) -> Advanced:
    """x = base + weight * rate. For a Caputo state the base holds the whole past."""
    wiring, end = span.wiring, span.end
    builder = wiring.builder
    first = wiring.first_stage(Actuator.mean)
    unknowns, memories = {}, {}
    for name in names:
        base = span.state(name)
        weight = span.length
        order = order_of(wiring, name)
        if order.known != 1 and span.start is None:  # a loop with events has no fractional state
            memory = memories[name] = fractional.Memory(builder, name, order)
            base = order.equals(1.0).select(base, builder.first_value(wiring.initial(name)) + memory.past)
            weight = memory.newest_weight
        unknowns[name] = Unknown(base, weight, span.state(name), *bounds_of(end, name))

    def rates_at(states: Mapping[str, Node]) -> Callable[[str], Node]:
        return wiring.with_states(first, overriding(span.state, states)).rate

    values: dict[str, Node] = {}
    together: dict[str, Node] = {}
    for group in _stiff_groups(wiring, first, names):
        if len(group) == 1:
            values[group[0]] = implicit_step(lambda x, name=group[0]: rates_at({name: x})(name), unknowns[group[0]])  # type: ignore[misc]
        else:
            builder.touch(Correction.STIFF, builder.graph.node(True))
            together |= solved_together(rates_at, {name: unknowns[name] for name in group})
    values |= together
    # What flows out of such a group is what the other states get, so that mass is kept.
    at_start = first.rate if span.start is None else rates_at({})
    rate = rates_at(values) if together else at_start
    rates = {name: rate(name) for name in names if name not in values}
    values |= {name: unknowns[name].base + unknowns[name].weight * rates[name] for name in rates}
    for name, memory in memories.items():
        # The memory gets the rate that took effect, so that a state does not wind up against its bound.
        bounded = within_bounds(end, name, values[name])
        effective = (bounded - unknowns[name].base) / memory.newest_weight
        memory.push(bounded.equals(values[name]).select(rates[name], effective) if name in rates else effective)
    return values, first


def _stiff_groups(wiring: Wiring, first: WiredMoment, names: list[str]) -> list[list[str]]:
    """The stiff states, grouped by whose rate names whom. That does not depend on any value, fixed or swept."""
    stiff = [name for name in names if wiring.states[name].stiff]
    groups: list[set[str]] = []
    for name in stiff:
        group = {name} | _states_in_rate(wiring, first, name).intersection(stiff)
        for other in [other for other in groups if other & group]:
            groups.remove(other)
            group |= other
        groups.append(group)
    return [[name for name in stiff if name in group] for group in groups]


def _states_in_rate(wiring: Wiring, first: WiredMoment, name: str) -> set[str]:
    read = set()

    def state(other: str) -> Node:
        read.add(other)
        return wiring.state(other)

    wiring.with_states(first, state).rate(name)
    return read


Integrator(name="euler", order=1, takes_stiff=True, takes_fractional=True, advance=_advance)

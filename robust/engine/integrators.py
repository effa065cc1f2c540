"""From the states at one step to those at the next."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from robust.engine import devices, fractional
from robust.engine.actuator import Actuator
from robust.engine.corrections import Correction
from robust.engine.graph import Node
from robust.engine.implicit import Unknown, implicit_step
from robust.engine.newton import solved_together
from robust.engine.timing import Time, step_end
from robust.engine.wiring import Lookup, Moment, Wiring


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
    run = wiring.run
    flowing = [name for name, state in wiring.states.items() if state.rate is not None]
    end = wiring.at_time(Time(run, run.time_of(run.n + 1.0), inside=False))
    values, first = _integrated(wiring, flowing, end)
    new_states = []
    for name, register in wiring.registers.items():
        value = values.get(name) or wiring.controlled[name]
        blowup = wiring.now.scope_of(name).name(f"{name}.blowup")
        rate = first.rate(name) if name in values else None
        register.next = _bounded(end, name, value).named(f"{name}.new")
        new_states.append(NewState(name, value, register.next, blowup, rate))
        _check_initial_value(wiring, name)
    return new_states


def _check_initial_value(wiring: Wiring, name: str) -> None:
    initial = wiring.initial(name)
    low, high = _bounds(wiring.now, name)
    inside = (initial >= low) & (initial <= high) & (abs(initial) < math.inf)
    problem = f"{name}.initial is {{}}, outside the bounds {{}} to {{}}. Move it, or them."
    wiring.run.check(inside, problem, initial, low, high, key=wiring.run.definitions[f"{name}.initial"].key)


def _bounds(moment: Moment, name: str) -> tuple[Node, Node]:
    scope = moment.scope_of(name)
    return scope.name(f"{name}.min"), scope.name(f"{name}.max")


def _bounded(moment: Moment, name: str, value: Node) -> Node:
    for bound, at_start in zip(_bounds(moment, name), _bounds(moment.wiring.now, name), strict=True):
        moment.run.touch_if_different(Correction.MOVING_SETTINGS, bound, at_start)
    return devices.limited(moment.run, name, value, moment.scope_of(name).name)


def _integrated(wiring: Wiring, names: list[str], end: Moment) -> tuple[Mapping[str, Node], Moment]:
    """The new values, and the first stage. With no method given, each scenario gets RK4 if its states allow it."""
    run = wiring.run
    if run.loop.method is None and not any(wiring.states[name].stiff for name in names):
        ordinary = run.graph.all(_order(wiring, name).equals(1.0) for name in names)
        run.touch(Correction.METHOD, ordinary)
    else:
        ordinary = run.graph.node(run.loop.method == "rk4")
    if ordinary.known:
        return _runge_kutta(wiring, names)
    euler, first = _euler(wiring, names, end)
    if ordinary.known is not None:
        return euler, first
    classical, _ = _runge_kutta(wiring, names)
    wanted = ordinary.apply("any_lane")
    return {x: wanted.gate(ordinary.select(classical[x], euler[x]), euler[x]) for x in names}, first


def _runge_kutta(wiring: Wiring, names: list[str]) -> tuple[Mapping[str, Node], Moment]:
    """The classical rule. Trial states are kept in bounds too, so that sqrt(x) with x >= 0 is safe."""
    run = wiring.run
    first = wiring.first_stage(Actuator.first_stage)
    holds_events = not _follows_time(wiring, first, names)
    step = (first.time, step_end(run))
    slopes: list[dict[str, Node]] = []
    for share, side in ((0.0, 1.0), (0.5, 1.0), (0.5, 1.0), (1.0, -1.0)):
        reach, trial = run.step * share, {}
        t = run.t + reach if slopes else run.t
        if slopes:
            bounds = wiring.at_time(Time(run, t, inside=True, side=side))
            trial = {name: _bounded(bounds, name, wiring.state(name) + reach * slopes[-1][name]) for name in names}
        time = Time(run, t, inside=True, side=side, step=step, holds_events=holds_events)
        moment = wiring.stage(first, time, share, _overriding(wiring, trial))
        slopes.append({name: moment.rate(name) for name in names})
    k1, k2, k3, k4 = slopes
    values = {x: wiring.state(x) + run.step / 6.0 * (k1[x] + k2[x] * 2.0 + k3[x] * 2.0 + k4[x]) for x in names}
    return values, first


def _follows_time(wiring: Wiring, first: Moment, names: list[str]) -> bool:
    """Whether a rate uses time other than through events. If so, a held event could keep a piece past its end."""
    time = Time(wiring.run, wiring.run.t, inside=True, holds_events=True)
    moment = wiring.stage(first, time, 0.0, wiring.state)
    for name in names:
        moment.rate(name)
    return time.was_read


def _overriding(wiring: Wiring, states: Mapping[str, Node]) -> Lookup:
    return lambda name: states.get(name) or wiring.state(name)


def _order(wiring: Wiring, name: str) -> Node:
    order = wiring.now.scope_of(name).name(f"{name}.order")
    fractional.check_order(wiring.run, order, f"{name}.order", wiring.run.definitions[f"{name}.order"].key)
    return order


def _euler(wiring: Wiring, names: list[str], end: Moment) -> tuple[Mapping[str, Node], Moment]:
    """x = base + weight * rate. For a Caputo state the base holds the whole past."""
    run = wiring.run
    first = wiring.first_stage(Actuator.mean)
    unknowns, memories = {}, {}
    for name in names:
        base, weight, order = wiring.state(name), run.step, _order(wiring, name)
        if order.known != 1:
            memory = memories[name] = fractional.Memory(run, name, order)
            base = order.equals(1.0).select(base, run.first_value(wiring.initial(name)) + memory.past)
            weight = memory.newest_weight
        unknowns[name] = Unknown(base, weight, wiring.state(name), *_bounds(end, name))

    def rates_at(states: Mapping[str, Node]) -> Callable[[str], Node]:
        return wiring.with_states(first, _overriding(wiring, states)).rate

    values: dict[str, Node] = {}
    together: dict[str, Node] = {}
    for group in _stiff_groups(wiring, first, names):
        if len(group) == 1:
            values[group[0]] = implicit_step(lambda x, name=group[0]: rates_at({name: x})(name), unknowns[group[0]])  # type: ignore[misc]
        else:
            run.touch(Correction.STIFF, run.graph.node(True))
            together |= solved_together(rates_at, {name: unknowns[name] for name in group})
    values |= together
    # What flows out of such a group is what the other states get, so that mass is kept.
    rate = rates_at(values) if together else first.rate
    rates = {name: rate(name) for name in names if name not in values}
    values |= {name: unknowns[name].base + unknowns[name].weight * rates[name] for name in rates}
    for name, memory in memories.items():
        # The memory gets the rate that took effect, so that a state does not wind up against its bound.
        bounded = _bounded(end, name, values[name])
        effective = (bounded - unknowns[name].base) / memory.newest_weight
        memory.push(bounded.equals(values[name]).select(rates[name], effective) if name in rates else effective)
    return values, first


def _stiff_groups(wiring: Wiring, first: Moment, names: list[str]) -> list[list[str]]:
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


def _states_in_rate(wiring: Wiring, first: Moment, name: str) -> set[str]:
    read = set()

    def state(other: str) -> Node:
        read.add(other)
        return wiring.state(other)

    wiring.with_states(first, state).rate(name)
    return read

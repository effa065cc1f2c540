"""Settles the method of integration, which depends on the stiff and fractional states."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from robust.engine import INTEGRATORS, PREFERRED, UNIVERSAL
from robust.errors import StudyError
from robust.model.expression import ONE, Number
from robust.model.names import definitions
from robust.study.plan import Plan


class _SpecialState(NamedTuple):
    """A state that is stiff, or may be fractional. `is_certain` says that it is either in all scenarios."""

    name: str
    is_stiff: bool
    is_certain: bool


def with_method(plan: Plan) -> Plan:
    """The plan with the method of all its scenarios; or with None if they may differ, for the engine to choose."""
    time = replace(plan.system.time, method=_method(plan))
    return replace(plan, system=replace(plan.system, time=time))


def _method(plan: Plan) -> str | None:
    by_controller = [list(_special_states(plan, controller)) for controller in plan.controllers_in_use]
    if given := plan.system.time.method:
        for state in chain(*by_controller):
            _check_method(given, state)
        return given
    if not any(by_controller):
        return PREFERRED.name
    if all(any(state.is_certain for state in states) for states in by_controller):
        return UNIVERSAL.name
    return None


def _special_states(plan: Plan, controller: str) -> Iterator[_SpecialState]:
    system = plan.system
    known = definitions(system)
    varied = [*plan.varied, *plan.gains]
    own = {f"{controller}.{name}": x for name, x in system.laws[controller].states.items()}
    for name, state in {**system.plant.states, **own}.items():
        if state.rate is None:
            continue
        order = known[f"{name}.order"].value
        is_varied = f"{name}.order" in varied
        if state.stiff or order != ONE or is_varied:
            has_one_order = isinstance(order, Number) and not is_varied
            yield _SpecialState(name, state.stiff, state.stiff or has_one_order)


def _check_method(method: str, state: _SpecialState) -> None:
    able = [name for name, x in INTEGRATORS.items() if (x.takes_stiff if state.is_stiff else x.takes_fractional)]
    if method not in able:
        problem = f'"{method}" cannot advance the fractional or stiff state {state.name}. Use "{able[0]}".'
        raise StudyError(problem, ("time", "method"))

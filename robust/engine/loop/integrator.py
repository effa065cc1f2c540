"""What an integrator is, and the bounds that each must keep. Each file in `integrators` makes one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from robust.engine.graph.nodes import Node
from robust.engine.loop import devices, fractional
from robust.engine.loop.corrections import Correction
from robust.engine.loop.moment import Lookup
from robust.engine.loop.wiring import WiredMoment, Wiring

# The new value of each state, before its bounds; and the first stage, whose rates explain a divergence
Advanced = tuple[Mapping[str, Node], WiredMoment]


@dataclass(frozen=True, kw_only=True)
class Integrator:
    """A method that advances states by one step. Making one adds it to INTEGRATORS.

    Attributes
    ----------
    name : str
        What a study calls it, as its ``time.method``.
    order : int
        Of its error, on a smooth plant.
    takes_stiff, takes_fractional : bool
        Whether it can advance such states.
    advance : callable
        Takes the wiring, the names of the states that have a rate, and the moment at the end of the step.
    """

    name: str
    order: int
    takes_stiff: bool
    takes_fractional: bool
    advance: Callable[[Wiring, list[str], WiredMoment], Advanced]

    def __post_init__(self) -> None:
        INTEGRATORS[self.name] = self


INTEGRATORS: dict[str, Integrator] = {}


def bounds_of(moment: WiredMoment, name: str) -> tuple[Node, Node]:
    scope = moment.scope_of(name)
    return scope.name(f"{name}.min"), scope.name(f"{name}.max")


def within_bounds(moment: WiredMoment, name: str, value: Node) -> Node:
    for bound, at_start in zip(bounds_of(moment, name), bounds_of(moment.wiring.now, name), strict=True):
        moment.builder.touch_if_different(Correction.MOVING_SETTINGS, bound, at_start)
    return devices.limited(moment.builder, name, value, moment.scope_of(name).name)


def overriding(wiring: Wiring, states: Mapping[str, Node]) -> Lookup:
    return lambda name: states.get(name) or wiring.state(name)


def order_of(wiring: Wiring, name: str) -> Node:
    order = wiring.now.scope_of(name).name(f"{name}.order")
    fractional.check_order(wiring.builder, order, f"{name}.order", wiring.builder.definitions[f"{name}.order"].key)
    return order

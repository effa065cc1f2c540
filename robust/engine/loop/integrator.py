"""What an integrator is, and the bounds that each must keep. Each file in `integrators` makes one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from robust.engine.graph.nodes import Node, Operand
from robust.engine.loop import devices, fractional
from robust.engine.loop.corrections import Correction
from robust.engine.loop.moment import Lookup
from robust.engine.loop.time import Time, step_end
from robust.engine.loop.wiring import WiredMoment, Wiring

# The new value of each state, before its bounds; and the first stage, whose rates explain a divergence
Advanced = tuple[Mapping[str, Node], WiredMoment]


@dataclass(frozen=True)
class Span:
    """What an integrator crosses: the step, or its rest from the share `start` on. There the states are `state`.

    `end` is the moment at which the step ends, for the states' bounds.
    """

    wiring: Wiring
    state: Lookup
    end: WiredMoment
    start: Node | None = None

    @property
    def length(self) -> Node:
        step = self.wiring.builder.step
        return step if self.start is None else step * (1.0 - self.start)

    def share(self, part: float) -> Operand:
        """How far into the step this part of the span lies."""
        return part if self.start is None or part == 1 else self.start + (1.0 - self.start) * part

    def t(self, part: float) -> Node:
        builder = self.wiring.builder
        return builder.t if self.start is None and part == 0 else builder.t + builder.step * self.share(part)


@dataclass(frozen=True, kw_only=True)
class Integrator:
    """A method that advances states by one step. Making one adds it to INTEGRATORS.

    Attributes
    ----------
    name : str
        What a study calls it, as its ``time.method``.
    order : int
        Of its error, on a smooth plant.
    is_explicit : bool
        Whether its step must be shorter than the loop's fastest time constant.
    takes_stiff, takes_fractional : bool
        Whether it can advance such states.
    advance : callable
        Takes the span to cross, and the names of the states that have a rate.
    """

    name: str
    order: int
    is_explicit: bool = True
    takes_stiff: bool
    takes_fractional: bool
    advance: Callable[[Span, list[str]], Advanced]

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


def clipped(moment: WiredMoment, name: str, value: Node) -> Node:
    """Like `within_bounds`, for a moment that may lie inside an iteration. It demands nothing of the bounds."""
    return value.clip(*bounds_of(moment, name))


def overriding(state: Lookup, states: Mapping[str, Node]) -> Lookup:
    return lambda name: states.get(name) or state(name)


def stage_times(span: Span, first: WiredMoment, names: list[str]) -> Callable[[float], Time]:
    """The time of a stage, from its part of the span."""
    builder = span.wiring.builder
    holds_events = not _follows_time(span.wiring, first, names)
    step = (first.time, step_end(builder))

    def time_of(part: float) -> Time:
        side = -1.0 if part == 1 else 1.0
        return Time(builder, span.t(part), inside=True, side=side, step=step, holds_events=holds_events)

    return time_of


def _follows_time(wiring: Wiring, first: WiredMoment, names: list[str]) -> bool:
    """Whether a rate uses time other than through events. If so, a held event could keep a piece past its end."""
    time = Time(wiring.builder, wiring.builder.t, inside=True, holds_events=True)
    moment = wiring.stage(first, time, 0.0, wiring.state)
    for name in names:
        moment.rate(name)
    return time.was_read


def order_of(wiring: Wiring, name: str) -> Node:
    order = wiring.now.scope_of(name).name(f"{name}.order")
    fractional.check_order(wiring.builder, order, f"{name}.order", wiring.builder.definitions[f"{name}.order"].key)
    return order

"""Alexander's two-stage diagonally implicit rule (SIAM J. Numer. Anal. 14, 1977): L-stable, and of order 2.

It overshoots what decays within a step, by up to a fifth. Where that crosses a bound, and where a stage has no solution
that Newton's method finds, the step is taken by backward Euler's rule, which has safeguards.
"""

import math
from collections.abc import Callable, Mapping

from robust.engine.graph.nodes import Node, Operand, reachable
from robust.engine.loop.actuator import Actuator
from robust.engine.loop.integrator import Advanced, Integrator, Span, bounds_of, clipped, overriding, stage_times
from robust.engine.loop.stiff.elimination import sparse_order
from robust.engine.loop.stiff.implicit import Unknown
from robust.engine.loop.stiff.newton import Rates, damped_newton, solved_together
from robust.engine.loop.stiff.stage import solved_stage
from robust.engine.loop.wiring import Wiring

_GAMMA = 1.0 - math.sqrt(0.5)
_NEGLIGIBLE = 1e-14  # beyond a bound, relative to the largest size that the state has had
_SUMS = ("+", "-", "minus")
_JUMPS = ("sign", "<", "<=", "floor", "rint", "mod", "atan2")


def _advance(span: Span, names: list[str]) -> Advanced:
    wiring = span.wiring
    first = wiring.first_stage(Actuator.mean)
    if not names:
        return {}, first
    time_of = stage_times(span, first, names)

    def rates_at(part: float, is_bounded: bool) -> Rates:
        def rates(states: Mapping[str, Node]) -> Callable[[str], Node]:
            if is_bounded:
                limits = wiring.at_time(time_of(part))
                states = {name: clipped(limits, name, x) for name, x in states.items()}
            return wiring.stage(first, time_of(part), span.share(part), overriding(span.state, states)).rate

        return rates

    order = _order(wiring, names)
    weight = span.length * _GAMMA
    starts = {name: span.state(name) for name in names}
    early, found_early = solved_stage(rates_at(_GAMMA, True), starts, weight, starts, order)
    bases = {name: x + (early[name] - x) * ((1.0 - _GAMMA) / _GAMMA) for name, x in starts.items()}
    values, found = solved_stage(rates_at(1.0, True), bases, weight, early, order)

    failed = ~(found_early & found) | weight.graph.any(_hits_bound(span, name, values[name]) for name in names)
    failed &= abs(sum(list(starts.values())[1:], starts[names[0]])) < math.inf  # a lane that has diverged is past help
    unknowns = {name: Unknown(x, span.length, x, *bounds_of(span.end, name)) for name, x in starts.items()}
    safe = _backward_euler(rates_at(1.0, False), unknowns)
    wanted = failed.apply("any_lane")
    return {name: wanted.gate(failed.select(safe[name], values[name]), values[name]) for name in names}, first


def _backward_euler(rates: Rates, unknowns: Mapping[str, Unknown]) -> Mapping[str, Operand]:
    """With just the safeguards that these rates can need, as each is much to compile. Linear ones are past help."""
    trials = {name: state.base.graph.fresh("carried") for name, state in unknowns.items()}
    moving = set(trials.values())
    is_free = all((x.low.known, x.high.known) == (-math.inf, math.inf) for x in unknowns.values())
    is_linear = is_free
    for node in reachable(map(rates(trials), unknowns)):
        if count := sum(argument in moving for argument in node.args):
            moving.add(node)
            is_linear &= node.op in _SUMS or (node.op == "*" and count == 1)
    if is_linear:
        return dict.fromkeys(unknowns, math.nan)
    is_smooth = is_free and not any(node.op in _JUMPS for node in moving)
    return (damped_newton if is_smooth else solved_together)(rates, unknowns)


def _order(wiring: Wiring, names: list[str]) -> list[int]:
    """From whose rate names whom. So a scenario rounds the same way, whichever of its values are varied."""
    places = {name: index for index, name in enumerate(names)}
    read = [wiring.builder.reading.of_state(name) for name in names]
    return sparse_order([[places[other] for other in others if other in places] for others in read])


def _hits_bound(span: Span, name: str, value: Node) -> Node:
    """A state that was on its bound already is just kept there."""
    builder = span.wiring.builder
    low, high = bounds_of(span.end, name)
    if low.known == -math.inf and high.known == math.inf:
        return builder.graph.node(False)

    def make() -> Node:
        largest = builder.graph.register(f"{name}.largest")
        largest.next = largest.maximum(abs(span.wiring.state(name)))
        return largest.next * _NEGLIGIBLE

    slack = builder.once(("largest", name), make)
    start = span.state(name)
    return ((value < low - slack) & (start > low)) | ((value > high + slack) & (start < high))


Integrator(name="implicit", order=2, is_explicit=False, takes_stiff=True, takes_fractional=False, advance=_advance)

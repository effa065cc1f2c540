"""The classical Runge-Kutta rule."""

from robust.engine.graph.nodes import Node
from robust.engine.loop.actuator import Actuator
from robust.engine.loop.integrator import Advanced, Integrator, Span, clipped, overriding, stage_times, within_bounds
from robust.engine.loop.time import Time


def _advance(span: Span, names: list[str]) -> Advanced:
    """Trial states are kept in bounds too, so that sqrt(x) with x >= 0 is safe."""
    wiring = span.wiring
    first = wiring.first_stage(Actuator.first_stage)
    time_of = stage_times(span, first, names)
    bounded = within_bounds if span.start is None else clipped
    slopes: list[dict[str, Node]] = []
    for part in (0.0, 0.5, 0.5, 1.0):
        trial = {}
        if slopes:
            reach = span.length * part
            limits = wiring.at_time(Time(wiring.builder, span.t(part), inside=True, side=-1.0 if part == 1 else 1.0))
            trial = {name: bounded(limits, name, span.state(name) + reach * slopes[-1][name]) for name in names}
        moment = wiring.stage(first, time_of(part), span.share(part), overriding(span.state, trial))
        slopes.append({name: moment.rate(name) for name in names})
    k1, k2, k3, k4 = slopes
    values = {x: span.state(x) + span.length / 6.0 * (k1[x] + k2[x] * 2.0 + k3[x] * 2.0 + k4[x]) for x in names}
    return values, first


Integrator(name="rk4", order=4, takes_stiff=False, takes_fractional=False, advance=_advance)

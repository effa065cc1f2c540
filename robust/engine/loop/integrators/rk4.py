"""The classical Runge-Kutta rule."""

from robust.engine.graph.nodes import Node
from robust.engine.loop.actuator import Actuator
from robust.engine.loop.integrator import Advanced, Integrator, overriding, within_bounds
from robust.engine.loop.time import Time, step_end
from robust.engine.loop.wiring import WiredMoment, Wiring


def _advance(wiring: Wiring, names: list[str], end: WiredMoment) -> Advanced:
    """Trial states are kept in bounds too, so that sqrt(x) with x >= 0 is safe."""
    builder = wiring.builder
    first = wiring.first_stage(Actuator.first_stage)
    holds_events = not _follows_time(wiring, first, names)
    step = (first.time, step_end(builder))
    slopes: list[dict[str, Node]] = []
    for share, side in ((0.0, 1.0), (0.5, 1.0), (0.5, 1.0), (1.0, -1.0)):
        reach = builder.step * share
        trial = {}
        t = builder.t + reach if slopes else builder.t
        if slopes:
            limits = wiring.at_time(Time(builder, t, inside=True, side=side))
            trial = {name: within_bounds(limits, name, wiring.state(name) + reach * slopes[-1][name]) for name in names}
        time = Time(builder, t, inside=True, side=side, step=step, holds_events=holds_events)
        moment = wiring.stage(first, time, share, overriding(wiring, trial))
        slopes.append({name: moment.rate(name) for name in names})
    k1, k2, k3, k4 = slopes
    values = {x: wiring.state(x) + builder.step / 6.0 * (k1[x] + k2[x] * 2.0 + k3[x] * 2.0 + k4[x]) for x in names}
    return values, first


def _follows_time(wiring: Wiring, first: WiredMoment, names: list[str]) -> bool:
    """Whether a rate uses time other than through events. If so, a held event could keep a piece past its end."""
    time = Time(wiring.builder, wiring.builder.t, inside=True, holds_events=True)
    moment = wiring.stage(first, time, 0.0, wiring.state)
    for name in names:
        moment.rate(name)
    return time.was_read


Integrator(name="rk4", order=4, takes_stiff=False, takes_fractional=False, advance=_advance)

"""Warnings for a study that is valid, but probably means something else than it says."""

import math
import warnings
from collections.abc import Iterator
from itertools import pairwise

from robust.engine import SLACK, CompiledLoop
from robust.model.expression import Name, names_in
from robust.model.names import definitions, equations
from robust.study.extremes import extremes
from robust.study.flows import false_roots, unbalanced_flows
from robust.study.loops import compiled, constants
from robust.study.plan import Plan
from robust.study.requirements import quantity, requirements


def warn_of_pitfalls(plan: Plan) -> None:
    notes = [*_idle_names(plan), *_constant_noise(plan), *_bounds_as_metrics(plan)]
    for controller in plan.controllers:
        loop = compiled(plan, controller)
        notes += _sensors_in_the_plant(plan, loop)
        notes += unbalanced_flows(plan, loop)
        notes += false_roots(plan, loop)
        notes += _cautions(plan, loop)
        notes += _short_pulses(plan, loop)
        notes += _loops_without_dynamics(plan, loop, controller)
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=1)


def _idle_names(plan: Plan) -> Iterator[str]:
    active = [name for controller in plan.controllers for name in compiled(plan, controller).inputs]
    active += [name for condition in requirements(plan).values() for name in condition.varied]
    for name in plan.varied:
        if name not in active:
            yield f'"{name}" is varied, but has no effect on {" or ".join(plan.controllers)} in this study.'


def _constant_noise(plan: Plan) -> Iterator[str]:
    for name, value in constants(plan).items():
        if name.endswith(".noise") and value.fixed != 0 and name.removesuffix(".noise") not in plan.system.controllers:
            yield f'{name} is a constant offset. For random noise, set it to "normal(sd)".'


def _bounds_as_metrics(plan: Plan) -> Iterator[str]:
    """Notes on a bound such as `x.max` that is used as if it were the largest value that x takes."""
    objectives = [quantity(plan, x.of) for x in plan.tune.minimize.values()] if plan.tune else []
    known = constants(plan)
    for judged in (*requirements(plan).values(), *objectives):
        for name in judged.names:
            signal, _, end = name.rpartition(".")
            if end not in ("min", "max") or name not in known or name in plan.varied:
                continue
            if known[name].fixed in (-math.inf, math.inf) or not plan.metrics.keys() & judged.names:
                yield (
                    f"{name} is the bound that {signal} is given, and not a result. For what {signal} reaches, add "
                    f'a metric such as extreme = {{ {end} = "{signal}" }}.'
                )


def _sensors_in_the_plant(plan: Plan, loop: CompiledLoop) -> Iterator[str]:
    """A name that only a sensor gives looks like its reading, but to the plant it is the true value."""
    plant = plan.system.plant
    used = _names_in_plant(plan)
    for name in (*plant.sensors, *plant.outputs):
        is_own = name in plant.states or name in plant.let
        if not used & {name, f"{name}.error"} or (is_own and _is_read(plan, name)):
            continue
        stages = ("delay", "noise", "quantum") if name in plant.sensors and not is_own else ("delay",)
        settings = [loop.constants.get(f"{name}.{stage}") for stage in stages]
        active = [stage for stage, value in zip(stages, settings, strict=True) if value is None or value.fixed != 0]
        if active:
            otherwise = f"leave {name}.delay out" if is_own else f'define "{name}" with `let`'
            yield (
                f'the plant\'s equations read the true "{name}", without its {" and ".join(active)}: only a controller '
                "gets a sensor's reading. To feed that back, pass it to an input through a controller. If the true "
                f"value is meant, {otherwise}."
            )


def _names_in_plant(plan: Plan) -> set[str]:
    """The names that the plant's equations, its settings and the values of its sensors read."""
    plant = plan.system.plant
    parts = [*plant.let.values(), *(state.equation for state in plant.states.values())]
    parts += [x.value for x in definitions(plan.system).values() if x.owner is None and x.value is not None]
    parts += [x for event in plant.events.values() for x in (event.when, *event.set.values())]
    used = {name for part in parts for name in names_in(part)}
    for name, sensor in {**plant.sensors, **plant.outputs}.items():
        used |= set(names_in(sensor.value or Name(name))) - {name}
    return used


def _is_read(plan: Plan, sensor: str) -> bool:
    """Whether a controller or a metric takes the reading, or the name is varied and so gets a warning if none does."""
    if f"{sensor}.delay" in plan.varied:
        return True
    for expression, owner in equations(plan.system):
        readings = {f"{sensor}.measured", sensor, f"{sensor}.error"} if owner else {f"{sensor}.measured"}
        if readings.intersection(names_in(expression)):
            return True
    return False


def _cautions(plan: Plan, loop: CompiledLoop) -> Iterator[str]:
    for caution in loop.cautions:
        holds, *shown = extremes(plan, [caution.holds, *caution.shown])
        if not holds.all():
            yield caution.problem.format(*(f"{values[holds.argmin()]:g}" for values in shown))


def _short_pulses(plan: Plan, loop: CompiledLoop) -> Iterator[str]:
    """Notes on pulses shorter than the step. `check` is no guard here: its finest step may miss them too."""
    pairs = [(name, *pair) for name, times in loop.events.items() for pair in pairwise(sorted(times))]
    if not pairs:
        return
    step, duration = (x.max() for x in extremes(plan, [loop.clock["time.step"], loop.clock["time.duration"]]))
    named = set()
    for name, early, late in pairs:
        if name not in named and 0 <= early < duration and SLACK < (late - early) / step < 1 - SLACK:
            named.add(name)
            yield (
                f"{name} switches at t = {early:.10g} and again at {late:.10g}, within less than the step of {step:g}. "
                "What lies between is missed, or drawn out to a step. Use a smaller time.step, or a longer pulse."
            )


def _loops_without_dynamics(plan: Plan, loop: CompiledLoop, controller: str) -> Iterator[str]:
    for path, direct in loop.direct_loops.items():
        if extremes(plan, [direct])[0].any():
            yield (
                f"{controller} closes a loop with no dynamics: {path}. A sensor is read before the controller acts, so "
                "the loop closes through the last command, and chatters if its gain is above 1. Give the input a `lag` "
                "or the sensor a `delay`, or solve the loop in the law."
            )

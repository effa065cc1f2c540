"""Tells whether a loop is stiff, so that `check` can suggest the implicit method."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robust.engine import INTEGRATORS, CompiledLoop
from robust.execution.simulator import Arrays
from robust.model.expression import ONE
from robust.study.loops import compiled
from robust.study.plan import Plan

_EXPLICIT_LIMIT = 2.0  # the step over the shortest time constant, at which Euler's rule turns unstable
_MANY_STEPS = 10_000


def stiffness_notes(plan: Plan, controller: str, scenarios: Arrays, results: Arrays, in_trouble: bool) -> Iterator[str]:
    """A note if a mode is too fast for an explicit step, or is all that keeps the step of a long run so short."""
    system = plan.system
    states = [*system.plant.states.values(), *system.laws[controller].states.values()]
    method = INTEGRATORS.get(system.time.method or "")
    if not method or not method.is_explicit or any(x.stiff or x.order != ONE for x in states):
        return
    loop = compiled(plan, controller)
    if loop.is_external:
        return
    ends = results["diverged_at"]
    index = int(np.nanargmin(ends)) if np.isfinite(ends).any() else 0
    scenario = {name: values[index] for name, values in scenarios.items()}
    duration, step = (float(loop.clock[name](scenario)) for name in ("time.duration", "time.step"))
    is_long = duration / step >= _MANY_STEPS
    if not in_trouble and not is_long:
        return
    if np.isfinite(ends[index]):  # what it did on its way says little, so it is followed with the other method
        loop = CompiledLoop(replace(loop.loop, method="implicit"))
        alone = {name: np.array([value]) for name, value in scenario.items()}
        if np.isfinite(loop.results(alone, ())["diverged_at"][0]):
            return
    decays = loop.fastest_decays(scenario)
    if in_trouble and decays.max() > _EXPLICIT_LIMIT:
        speed = decays.max()
    elif is_long and np.median(decays) > _EXPLICIT_LIMIT / 4:
        speed = np.median(decays)
    else:
        return
    yield (
        f"the loop of {controller} is stiff: it has a time constant of {step / speed:.2g}, and {method.name} needs a "
        f'step of about that or less, where it has {step:g}. With time.method = "implicit" the step need only follow '
        "the slower motions."
    )

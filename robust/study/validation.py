"""Checks a plan's equations, and its numbers over all the values that they will take."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from robust.engine import CompiledLoop
from robust.errors import StudyError, located, quoted
from robust.model import printer
from robust.model.names import definitions
from robust.study.extremes import extremes
from robust.study.loops import compiled, varied_in
from robust.study.pitfalls import warn_of_pitfalls
from robust.study.plan import Plan
from robust.study.requirements import quantity, requirements

MAX_STEPS = 1_000_000_000
MAX_DELAY_STEPS = 4_000_000


def check_plan(plan: Plan, also_defined: Sequence[str]) -> None:
    """Refuses a plan that cannot be run. The controllers that are `also_defined` need only be sound equations."""
    for controller in also_defined:
        compiled(plan, controller)
    for controller in plan.controllers:
        _check_loop(plan, compiled(plan, controller))
    for name, requirement in requirements(plan).items():
        if not requirement.is_condition:
            problem = (
                f'{quoted(printer.text(plan.require[name]))} is not a condition. Compare it, as in "x.rmse < 0.1".'
            )
            raise StudyError(problem, ("require", name))
    if plan.tune:
        _check_loop(plan, compiled(plan, plan.tune.controller, plan.tune.gains))
        for name, objective in plan.tune.minimize.items():
            with located("tune", "minimize", name):
                quantity(plan, objective.of)
    warn_of_pitfalls(plan)


def _check_loop(plan: Plan, loop: CompiledLoop) -> None:
    period = loop.clock["time.control_period"]
    if period.varied and (extremes(plan, [period])[0] == 0).any():
        _check_loop(plan, loop.continuous)
    for condition in loop.conditions:
        holds, *shown = extremes(plan, [condition.holds, *condition.shown])
        if not holds.all():
            first = np.argmin(holds)
            problem = condition.problem.format(*(f"{values[first]:g}" for values in shown))
            raise StudyError(problem, _key(plan, condition.holds.varied, condition.key))
    for name in varied_in(loop.clock.values()):
        if name in plan.ranges and plan.ranges[name].kind != "choice":
            problem = "the clock counts whole steps, so it cannot be drawn from a range. Sweep it, or use choice."
            raise StudyError(problem, _key(plan, [name], ()))
    _check_delays(plan, loop, _checked_steps(plan, loop))


def _key(plan: Plan, names: Iterable[str], otherwise: tuple[str, ...]) -> tuple[str, ...]:
    """Where the study varies the first of these `names`, if there is one."""
    name = next(iter(names), None)
    if name is None:
        return otherwise
    if name in plan.listed:
        return ("sampling", "file")
    if name in plan.sweep:
        return ("sweep", name)
    return ("uncertain" if name in plan.uncertain else "tune", name)


def _checked_steps(plan: Plan, loop: CompiledLoop) -> float:
    """The most steps that a run has. Refuses a clock that does not count whole steps, or too many."""
    clock = loop.clock

    def key(name: str) -> tuple[str, ...]:
        return _key(plan, varied_in([clock[name], clock["time.step"]]), definitions(plan.system)[name].key)

    step, duration, period = extremes(plan, [clock["time.step"], clock["time.duration"], clock["time.control_period"]])
    with np.errstate(all="ignore"):
        steps = duration / step
        uneven_end = ~_is_whole(steps)
        uneven_hold = ~_is_whole(period / step)
    out_of_range = (steps < 1 - 1e-6) | (steps > MAX_STEPS)
    if out_of_range.any():
        i = out_of_range.argmax()
        problem = f"{duration[i]:g} is {steps[i]:.3g} steps of {step[i]:g}. A run has 1 to {MAX_STEPS:,} steps."
        raise StudyError(problem, key("time.duration"))
    if uneven_hold.any():
        i = uneven_hold.argmax()
        problem = f"the control period {period[i]:g} is not a multiple of the step {step[i]:g}. Change one of them."
        raise StudyError(problem, key("time.control_period"))
    if uneven_end.any():
        i = uneven_end.argmax()
        end = round(steps[i]) * step[i]
        warnings.warn(
            f"time.duration = {duration[i]:g} is not a multiple of the step {step[i]:g}: runs end at {end:g}.",
            stacklevel=1,
        )
    return steps.max()


def _is_whole(counts: np.ndarray) -> np.ndarray:
    return abs(counts - np.rint(counts)) <= np.minimum(1e-6 * counts, 1e-3)


def _check_delays(plan: Plan, loop: CompiledLoop, most_steps: float) -> None:
    for delay in loop.delays:
        reach = most_steps if delay is None else min(np.nanmax(extremes(plan, [delay])[0]), most_steps)
        if reach > MAX_DELAY_STEPS:
            raise StudyError(
                f"a delay may reach back {reach:,.0f} steps; the limit is {MAX_DELAY_STEPS:,}. Use a longer step.",
                ("time",),
            )

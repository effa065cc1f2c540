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
    for controller in also_defined:
        compiled(plan, controller)
    for controller in plan.controllers:
        _Checker(plan).check(compiled(plan, controller))
    for name, requirement in requirements(plan).items():
        if not requirement.is_condition:
            problem = (
                f'{quoted(printer.text(plan.require[name]))} is not a condition. Compare it, as in "x.rmse < 0.1".'
            )
            raise StudyError(problem, ("require", name))
    if plan.tune:
        _Checker(plan).check(compiled(plan, plan.tune.controller, plan.tune.gains))
        for name, objective in plan.tune.minimize.items():
            with located("tune", "minimize", name):
                quantity(plan, objective.of)
    warn_of_pitfalls(plan)


class _Checker:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def check(self, loop: CompiledLoop) -> None:
        for check in loop.conditions:
            holds, *shown = extremes(self.plan, [check.holds, *check.shown])
            if not holds.all():
                first = np.argmin(holds)
                problem = check.problem.format(*(f"{values[first]:g}" for values in shown))
                raise StudyError(problem, self._key(check.holds.varied, check.key))
        self._check_clock(loop)

    def _key(self, names: Iterable[str], otherwise: tuple[str, ...]) -> tuple[str, ...]:
        """Where the study varies the first of these `names`, if there is one."""
        for name in names:
            if name in self.plan.listed:
                return ("sampling", "file")
            return (
                "sweep" if name in self.plan.sweep else "uncertain" if name in self.plan.uncertain else "tune",
                name,
            )
        return otherwise

    def _check_clock(self, loop: CompiledLoop) -> None:
        clock, table = loop.clock, definitions(self.plan.system)
        for name in varied_in(clock.values()):
            if name in self.plan.ranges and self.plan.ranges[name].kind != "choice":
                problem = "the clock counts whole steps, so it cannot be drawn from a range. Sweep it, or use choice."
                raise StudyError(problem, self._key([name], ()))

        def key(*names: str) -> tuple[str, ...]:
            return self._key(varied_in(clock[name] for name in names), table[names[0]].key)

        step, duration, period = extremes(
            self.plan, [clock[f"time.{x}"] for x in ("step", "duration", "control_period")]
        )
        with np.errstate(all="ignore"):
            steps, every = duration / step, period / step
            uneven_end, uneven_hold = [~(abs(x - np.rint(x)) <= np.minimum(1e-6 * x, 1e-3)) for x in (steps, every)]
        for i in np.flatnonzero((steps < 1 - 1e-6) | (steps > MAX_STEPS))[:1]:
            problem = f"{duration[i]:g} is {steps[i]:.3g} steps of {step[i]:g}. A run has 1 to {MAX_STEPS:,} steps."
            raise StudyError(problem, key("time.duration", "time.step"))
        for i in np.flatnonzero(uneven_hold)[:1]:
            problem = f"the control period {period[i]:g} is not a multiple of the step {step[i]:g}. Change one of them."
            raise StudyError(problem, key("time.control_period", "time.step"))
        for i in np.flatnonzero(uneven_end)[:1]:
            end = round(steps[i]) * step[i]
            warnings.warn(
                f"time.duration = {duration[i]:g} is not a multiple of the step {step[i]:g}: runs end at {end:g}.",
                stacklevel=1,
            )
        for line in loop.delays:
            reach = steps.max() if line is None else min(np.nanmax(extremes(self.plan, [line])[0]), steps.max())
            if reach > MAX_DELAY_STEPS:
                raise StudyError(
                    f"a delay may reach back {reach:,.0f} steps; the limit is {MAX_DELAY_STEPS:,}. Use a longer step.",
                    ("time",),
                )

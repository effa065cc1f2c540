"""Turns each `percent` into the range that it stands for, about the name's nominal value."""

import dataclasses
import math
from collections.abc import Collection, Mapping

from robust.engine import Constant
from robust.errors import StudyError, located
from robust.model.expression import Expr, Number
from robust.model.names import definitions
from robust.study.distributions import Distribution
from robust.study.loops import compiled
from robust.study.plan import Plan

_REMEDY = "Give a range, as in { uniform = [1, 2] }."


def with_percent_ranges(plan: Plan, settings: Mapping[str, Expr]) -> Plan:
    """The plan with no `percent` but in its fixed names. `settings` still has the system's own for varied names."""
    if all(distribution.kind != "percent" for distribution in plan.ranges.values()):
        return plan
    with located("uncertain"):
        uncertain = _ranges(plan, plan.uncertain, settings, also_varied=plan.gains)
    tune = plan.tune
    if tune:
        with located("tune", "gains"):
            gains = _ranges(plan, tune.gains, settings, also_varied=())
        tune = dataclasses.replace(tune, gains=gains)
    return dataclasses.replace(plan, uncertain=uncertain, tune=tune)


def _ranges(
    plan: Plan, given: Mapping[str, Distribution], settings: Mapping[str, Expr], also_varied: Collection[str]
) -> dict[str, Distribution]:
    ranges = dict(given)
    for name, distribution in given.items():
        if distribution.kind == "percent":
            with located(name):
                ranges[name] = distribution.about(_nominal(plan, name, settings.get(name), also_varied))
    return ranges


def _nominal(plan: Plan, name: str, setting: Expr | None, also_varied: Collection[str]) -> float:
    """The value that `name` would have if it were not varied. A parameter that the system drifts has its own."""
    value = _value(plan, name, setting, also_varied)
    if value is None and name in plan.uncertain and name in plan.system.plant.parameters:
        value = _value(plan, name, None, also_varied)
    if value is None:
        raise StudyError(f"`percent` needs one nominal value, but this name changes during a run. {_REMEDY}")
    if isinstance(value, Constant):
        if value.varied:
            causes = ", ".join("noise" if cause == "sample" else cause for cause in value.varied)
            raise StudyError(f"`percent` needs one nominal value, but this name's varies with {causes}. {_REMEDY}")
        value = float(value({}))
    if value == 0 or not math.isfinite(value):
        raise StudyError(f"the nominal value is {value:g}, so a `percent` of it is no range. {_REMEDY}")
    return value


def _value(plan: Plan, name: str, setting: Expr | None, also_varied: Collection[str]) -> float | Constant | None:
    """What `name` is with this `setting`, or else as it is declared; None if it changes during a run."""
    system = plan.system
    if setting is not None:
        system = dataclasses.replace(system, set={**system.set, name: setting})
    definition = definitions(system).get(name)
    if definition is None or definition.value is None:
        raise StudyError(f"`percent` needs a nominal value, and this name has none. {_REMEDY}")
    if isinstance(definition.value, Number):
        return definition.value.value
    others = {other: distribution for other, distribution in plan.uncertain.items() if other != name}
    certain = dataclasses.replace(plan, system=system, uncertain=others)
    return compiled(certain, definition.owner or plan.controllers[0], also_varied).constants.get(name)

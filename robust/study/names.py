"""Checks that every name which a study sets or varies means something."""

import dataclasses
import warnings
from collections.abc import Collection
from typing import Any

from robust.errors import StudyError, quoted, suggestion
from robust.model.expression import names_in
from robust.model.names import declared, equations
from robust.model.spelling import RESERVED
from robust.model.system import CUBE_NAMES, SystemSpec
from robust.study.plan import Plan


def settable_names(plan: Plan) -> list[str]:
    """The system's own names, and the new ones that the study's expressions use."""
    system = plan.system
    plant = system.plant
    used = [*equations(system), *((x, None) for x in plan.require.values())]
    if plan.tune:
        used += [(objective.of, None) for objective in plan.tune.minimize.values()]
    own = {owner: {*law.parameters, *law.states, *law.let} for owner, law in system.laws.items()}
    new = []
    for expression, owner in used:
        local = own.get(owner or "", ())
        new += [name for name in names_in(expression) if "." not in name and name not in local]
    taken = {*RESERVED, *signal_names(plan), *(name for name in system.metrics if name not in plant.parameters)}
    return list(dict.fromkeys([*declared(system), *(name for name in new if name not in taken)]))


def signal_names(plan: Plan) -> list[str]:
    """The names of what the plant computes."""
    plant = plan.system.plant
    return [*plant.states, *plant.let, *plant.inputs, *plant.outputs, *plant.sensors]


def check_names(plan: Plan, fixed: Collection[str], system_name: Any) -> None:
    """Refuses a name that means nothing, or is given values twice. `fixed` are the names in [set]."""
    settable = settable_names(plan)
    groups = {
        ("set",): fixed,
        ("sweep",): plan.sweep,
        ("uncertain",): plan.uncertain,
        ("sampling", "file"): plan.listed,
    }
    seen: dict[str, str] = {}
    for key, names in groups.items():
        for name in names:
            if name not in settable:
                raise StudyError(_unknown(name, plan, settable, system_name), key)
            if name in seen:
                raise StudyError(f'"{name}" is also in [{seen[name]}]. Keep it in one place.', key)
            if key != ("set",) and name in CUBE_NAMES:
                raise StudyError(f'"{name}" is a name that the cube needs for itself. Rename it.', key)
            seen[name] = key[0]
    for name in plan.units:
        if name not in settable:
            raise StudyError(_unknown(name, plan, settable, system_name), ("units",))
    for name in plan.system.metrics:
        if name in settable or name in plan.system.set:
            raise StudyError(f'"{name}" is also a parameter. Give the metric another name.', ("metrics",))
    for name in plan.gains:
        if name not in settable:
            own = f"{plan.tune.controller}.{name}" if plan.tune and "." not in name else name
            hint = suggestion(own, settable, "Name a parameter of the controller.")
            raise StudyError(f'"{name}" is not a name in this study. {hint}', ("tune", "gains"))
        if name in plan.varied:
            raise StudyError(f'"{name}" is also in [{seen[name]}]. Keep it in one place.', ("tune", "gains"))


def warn_of_ignored_names(plan: Plan, base: SystemSpec) -> None:
    """Warns of names that are given values, but miss what they were probably meant for."""
    settable = settable_names(plan)
    of_base = settable_names(dataclasses.replace(plan, system=base))
    for name in base.set:
        if name not in settable and name not in of_base:
            warnings.warn(f"the system's `set` is ignored here: {_unknown(name, plan, settable, None)}", stacklevel=1)
    in_loop = _names_in_loop(plan.system)
    for name in dict.fromkeys([*plan.system.set, *plan.varied, *plan.gains]):
        meant = _controller_names(plan, name)
        if meant and name in settable and name not in in_loop:
            warnings.warn(
                f'"{name}" is a new name here, which reaches no controller and no plant. '
                f"Did you mean {' or '.join(map(quoted, meant))}?",
                stacklevel=1,
            )


def _names_in_loop(system: SystemSpec) -> set[str]:
    """The plant's parameters, and the new names that the plant or a controller reads."""
    names = set(system.plant.parameters)
    for expression, owner in equations(dataclasses.replace(system, metrics={})):
        law = system.controllers.get(owner or "")
        own = {*law.parameters, *law.states, *law.let} if law else set()
        names |= set(names_in(expression)) - own
    return names


def _controller_names(plan: Plan, name: str) -> list[str]:
    """The full names that the running controllers have for `name`."""
    found = []
    for owner in plan.controllers_in_use:
        law = plan.system.laws[owner]
        if name in law.parameters:
            found.append(f"{owner}.{name}")
        elif name in law.states:
            found.append(f"{owner}.{name}.initial")
        elif name in law.let:
            found += [f"{owner}.{part}" for part in names_in(law.let[name]) if part in law.parameters]
    return found


def _unknown(name: str, plan: Plan, settable: list[str], system_name: Any) -> str:
    """The message for a name that cannot be given a value."""
    plant = plan.system.plant
    if name in signal_names(plan):
        settings = {f"{name}.initial": plant.states, f"{name}.reference": plant.outputs, f"open.{name}": plant.inputs}
        options = [setting for setting, signals in settings.items() if name in signals]
        remedy = f"Did you mean {' or '.join(options)}?" if options else "Vary a parameter of its equation."
        return f'"{name}" is a signal that the model computes, so it cannot be given a value. {remedy}'
    hint = suggestion(name, settable, "A new name must be used in one of the study's expressions.")
    if isinstance(system_name, str):
        return f'"{name}" is not a name in {system_name}. {hint}\n`robust systems {system_name}` lists them all.'
    return f'"{name}" is not a name in this study. {hint}'

"""A plan's external code: reading it, and handing it to a plan that has only its hashes."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from robust.errors import StudyError, located, suggestion
from robust.language.external.binding import bound_controller, bound_plant
from robust.model.code import Code
from robust.model.expression import names_in
from robust.model.names import equations
from robust.model.system import SystemSpec
from robust.study.plan import Plan


def bound(system: SystemSpec, directory: Path) -> SystemSpec:
    """The system with the files read that it names as code."""
    if not system.codes:
        return system
    with located("plant"):
        plant = bound_plant(system.plant, directory)
    controllers = {}
    for name, law in system.controllers.items():
        with located("controller", name):
            controllers[name] = bound_controller(law, directory)
    system = replace(system, plant=plant, controllers=controllers)
    _check_parameters(system)
    return system


def _check_parameters(system: SystemSpec) -> None:
    """One that is neither an FMU's nor in any expression is misspelt."""
    used = {name.rpartition(".")[2] for expression, _ in equations(system) for name in names_in(expression)}
    parts: dict[tuple[str, ...], Any] = {
        ("plant",): system.plant,
        **{("controller", name): law for name, law in system.controllers.items()},
    }
    for key, part in parts.items():
        for name in part.parameters.keys() - used:
            if part.fmu and name not in part.fmu.parameters:
                hint = suggestion(name, part.fmu.parameters)
                raise StudyError(f'"{name}" is not a parameter of {part.fmu.name}. {hint}', (*key, "parameters"))


def with_code(plan: Plan, codes: Iterable[Code]) -> Plan:
    """`plan`, able to run those of its codes that are among these."""
    known = {code: code for code in codes if code.payload}
    if not known:
        return plan

    def found(code: Code | None) -> Code | None:
        return code and known.get(code, code)

    system = plan.system
    laws = {name: replace(x, python=found(x.python), fmu=found(x.fmu)) for name, x in system.controllers.items()}
    return replace(
        plan, system=replace(system, plant=replace(system.plant, fmu=found(system.plant.fmu)), controllers=laws)
    )

"""Reads the files that a model names as its code, and gives it the names of an FMU's variables."""

import hashlib
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from robust.errors import StudyError, located, quoted, suggestion
from robust.language.external import python_code
from robust.language.readers import Frozen, read_expression, read_keys, read_text
from robust.model.code import Code
from robust.model.expression import ZERO, Expr, number
from robust.model.fmu import Port, described, ports_of
from robust.model.plant import InputSpec, OutputSpec, ParameterSpec, PlantSpec, SensorSpec
from robust.model.system import ControllerSpec


class _Unstated(int):
    """A default of 0, which an FMU's start value replaces. A 0 that was written is kept."""


UNSTATED = _Unstated(0)


def read_initial(value: Any) -> Expr:
    return ZERO if isinstance(value, _Unstated) else read_expression(value)


def read_code(value: Any) -> Code:
    """A file's name, a function, or the table that a store has."""
    if isinstance(value, Code):
        return value
    if isinstance(value, Mapping):
        table = read_keys(value, ("name", "sha256", "parameters", "inputs", "outputs"))
        names = {key: tuple(map(read_text, table[key])) for key in table.keys() - {"name", "sha256"}}
        return Code(read_text(table.get("name")), read_text(table.get("sha256")), **names)  # type: ignore[arg-type]
    if callable(value):
        return python_code.of_function(value)
    return Code(read_text(os.fspath(value) if isinstance(value, os.PathLike) else value).strip())


def read_timeout(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= 1e7:
        raise StudyError(f"expected the seconds that one call may take, above 0 and up to 1e7; got {quoted(value)}.")
    return float(value)


def bound_plant(plant: PlantSpec, directory: Path) -> PlantSpec:
    """An output of the FMU is a sensor, unless the plant lists it under `outputs`, or lists none."""
    if plant.fmu is None or plant.fmu.payload:
        return plant
    with located("fmu"):
        code, ports = _read_fmu(plant.fmu, directory)
    for name in plant.inputs:
        if name not in code.inputs and not (plant.states or plant.let):
            raise StudyError(f'"{name}" is not an input of {code.name}. {suggestion(name, code.inputs)}', ("inputs",))
    for table in ("outputs", "sensors"):
        for name, sensor in getattr(plant, table).items():
            if sensor.value is None and name not in (*code.outputs, *plant.states, *plant.let):
                raise StudyError(
                    f'"{name}" is not an output of {code.name}. {suggestion(name, code.outputs)}', (table,)
                )
    for name in {*plant.states, *plant.let} & set(code.outputs):
        raise StudyError(f'"{name}" is also an output of {code.name}. Rename it.')
    inputs = dict(plant.inputs)
    for name, start, port in _each(ports["input"]):
        given = _labelled(inputs.get(name, InputSpec()), port)
        inputs[name] = replace(given, initial=number(start)) if given.initial is ZERO else given
    outputs: dict[str, Any] = dict(plant.outputs)
    sensors: dict[str, Any] = dict(plant.sensors)
    for name, _, port in _each(ports["output"]):
        is_output = name in outputs or not (plant.outputs or name in sensors)
        listed, default = (outputs, OutputSpec()) if is_output else (sensors, SensorSpec())
        listed[name] = _labelled(listed.get(name, default), port)
    parameters = _parameters(ports, plant.parameters)
    return replace(
        plant, fmu=code, parameters=parameters, inputs=Frozen(inputs), outputs=Frozen(outputs), sensors=Frozen(sensors)
    )


def bound_controller(law: ControllerSpec, directory: Path) -> ControllerSpec:
    if law.code is None or law.code.payload:
        return law
    if law.python:
        with located("python"):
            if law.python.sha256 and ":" not in law.python.name:
                raise StudyError(f"{law.python.name} was given in Python, and a file does not keep it. Give it again.")
            return replace(law, python=_unchanged(python_code.of_file(law.python.name, directory), law.python))
    with located("fmu"):
        code, ports = _read_fmu(law.code, directory)
    for key, given, names in (("reads", law.reads, code.inputs), ("drives", law.drives, code.outputs)):
        if len(given) != len(names):
            what = "inputs" if key == "reads" else "outputs"
            raise StudyError(
                f"{code.name} has the {what} {list(names)}. Give one entry for each, in that order.", (key,)
            )
    return replace(law, fmu=code, parameters=_parameters(ports, law.parameters))


def _read_fmu(named: Code, directory: Path) -> tuple[Code, dict[str, list[Port]]]:
    path = directory / named.name
    try:
        payload = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}. The path is relative to the study file.") from None
    ports = ports_of(described(payload, named.name))
    parameters, inputs, outputs = (tuple(x[0] for x in _each(ports[kind])) for kind in ("parameter", "input", "output"))
    sha256 = hashlib.sha256(payload).hexdigest()
    code = Code(named.name, sha256, parameters, inputs, outputs, payload, str(path.resolve().parent))
    return _unchanged(code, named), ports


def _unchanged(code: Code, named: Code) -> Code:
    if named.sha256 not in ("", code.sha256):
        raise StudyError(
            f"{code.name} has changed since this study was written. Give just its name to use it as it is."
        )
    return code


def _each(ports: list[Port]) -> list[tuple[str, float, Port]]:
    """Each element that is a number, with its start value."""
    found = [(name, start, port) for port in ports for name, start in zip(port.names, port.starts, strict=False)]
    return [(name, start, port) for name, start, port in found if not math.isnan(start)]


def _labelled(spec: Any, port: Port) -> Any:
    """With the FMU's unit and description, unless it has its own."""
    variable = port.variable
    unit = spec.unit or variable.unit or getattr(variable.declaredType, "unit", None)
    return replace(spec, unit=unit or "", meaning=spec.meaning or variable.description or "")


def _parameters(ports: dict[str, list[Port]], given: Mapping[str, ParameterSpec]) -> Frozen:
    parameters = dict(given)
    for name, start, port in _each(ports["parameter"]):
        parameters[name] = _labelled(given.get(name, ParameterSpec(number(start))), port)
    return Frozen(parameters)

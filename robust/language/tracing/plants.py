"""The fields of a Plant, from functions or from a system."""

from collections.abc import Callable, Mapping
from typing import Any

from robust.errors import StudyError
from robust.language.tracing import tables
from robust.language.tracing.block import Arguments, Block, trace
from robust.language.tracing.equations import written
from robust.language.tracing.naming import distinct, name_of
from robust.language.tracing.parameters import Parameters
from robust.language.tracing.systems import Reader, labels_of
from robust.language.tracing.tables import Table
from robust.language.tracing.terms import Term, leaf, substituted
from robust.model.expression import Name


def of_functions(
    rates: Callable[..., Any],
    output: Callable[..., Any] | None,
    signals: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    constants: Mapping[str, Any],
    dt: Any,
) -> dict[str, Any]:
    """`signals` has the arguments states, inputs, outputs and sensors."""
    period = tables.read_period(dt)
    states = tables.read_signals(signals["states"], "states", "initial")
    inputs, outputs, sensors = (tables.read_signals(signals[key], key) for key in ("inputs", "outputs", "sensors"))
    if not outputs and not sensors:
        if output:
            raise StudyError('`output` needs the names of its values, as in outputs=["y"].')
        outputs = {name: {} for name in states}
    elif not output and not sensors:
        sensors = {name: {} for name in states if name not in outputs}
    values, declared = tables.read_parameters(parameters)
    nominal: dict[Term, float] = {}
    initial = tables.starting_values(list(states.values()))
    arguments = Arguments(initial, len(inputs), Parameters(values, constants, nominal))
    measured = [name for name, fields in (outputs | sensors).items() if output and "value" not in fields]
    updates = trace(rates, arguments, len(states), "states")
    block = Block(updates, trace(output, arguments, len(measured), "outputs and sensors") if output else [])
    given = {"states": states, "inputs": inputs, "outputs": outputs, "sensors": sensors}
    return _fields(block, given, measured, nominal, declared, period)


def of_system(
    system: Any,
    initial: Any,
    signals: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    constants: Mapping[str, Any],
) -> dict[str, Any]:
    """`signals` has the arguments inputs and outputs."""
    labels = labels_of(system)
    values, declared = tables.read_parameters(parameters)
    states = tables.read_initial(initial, labels.states)
    input_names = distinct(labels.inputs, ())
    held = {name_of(key): key for key in values if name_of(key) in input_names}  # inputs that no controller drives
    reader = Reader(constants, {})
    params = {key: value for key, value in values.items() if key not in held.values()}
    block = reader.block(system, tables.starting_values(states), params)
    Parameters(values, constants, reader.nominal, "input")  # those that no function of the system has been given

    driven = [name for name in input_names if name not in held]
    moved = {
        leaf("u", place): _held(held[name], values, reader.nominal) if name in held else leaf("u", driven.index(name))
        for place, name in enumerate(input_names)
    }
    block = Block(substituted(block.updates, moved), substituted(block.outputs, moved))
    measured = distinct(labels.outputs, input_names)
    listed = tables.read_signals(signals["outputs"], "outputs")
    every = tables.with_labels(listed, measured, "outputs")
    state_names = distinct(labels.states, [*input_names, *_other_than_states(block, measured, labels.states)])
    given = {
        "states": dict(zip(state_names, states, strict=True)),
        "inputs": tables.with_labels(tables.read_signals(signals["inputs"], "inputs"), driven, "inputs"),
        "outputs": {name: fields for name, fields in every.items() if name in listed or not listed},
        "sensors": {name: fields for name, fields in every.items() if name not in listed and listed},
    }
    return _fields(block, given, measured, reader.nominal, declared, tables.read_period(system.dt))


def _held(key: str, values: Mapping[str, Any], nominal: Mapping[Term, float]) -> Term:
    """The parameter that takes an input's place."""
    if nominal.get(leaf("p", key)) != values[key]:
        raise StudyError("it is an input of the system, and needs one value that no parameter contradicts.", (key,))
    return leaf("p", key)


def _other_than_states(block: Block, outputs: list[str], states: list[str]) -> list[str]:
    """The outputs that are not just the state of the same name."""
    own = {name_of(label): leaf("x", place) for place, label in enumerate(states)}
    return [name for name, value in zip(outputs, block.outputs, strict=True) if own.get(name) is not value]


def _fields(
    block: Block,
    given: dict[str, Table],
    measured: list[str],
    nominal: Mapping[Term, float],
    declared: Mapping[str, Any],
    period: float | bool,
) -> dict[str, Any]:
    roots = [*block.updates, *block.outputs]
    taken = [name for table in given.values() for name in table]
    parameters, names = tables.parameter_table(nominal, declared, roots, taken)
    names |= tables.leaf_names(list(given["states"]), [Name(name) for name in given["inputs"]])
    expressions, let = written(roots, names)
    count = len(block.updates)
    for name, value in zip(measured, expressions[count:], strict=True):
        table = given["outputs" if name in given["outputs"] else "sensors"]
        if value != Name(name):
            table[name] = {"value": value, **table[name]}
    states = tables.state_table(given["states"], expressions[:count], period)
    fixed_period = None if isinstance(period, bool) or period == 0 else period
    return {**given, "states": states, "parameters": parameters, "let": let, "period": fixed_period}

"""The fields of a Controller, from functions or from a system."""

from collections.abc import Callable, Mapping
from typing import Any

from robust.errors import StudyError, located
from robust.language.parser import parse
from robust.language.readers import read_expressions, read_inputs
from robust.language.tracing import tables
from robust.language.tracing.block import Arguments, Block, trace
from robust.language.tracing.equations import written
from robust.language.tracing.naming import distinct
from robust.language.tracing.parameters import Parameters
from robust.language.tracing.systems import Reader, labels_of
from robust.language.tracing.tables import Table
from robust.language.tracing.terms import Term
from robust.model.expression import Expr, names_in, number
from robust.model.system import has_period


class Wiring:
    """What a controller reads and drives."""

    def __init__(self, reads: Any, drives: Any) -> None:
        with located("reads"):
            self.reads = read_expressions(reads)
        with located("drives"):
            self.drives = read_inputs(drives)

    def names(self, parameters: Mapping[str, Any]) -> list[str]:
        """The plant's signals among them. `reads` may also name the controller's own `parameters`."""
        read = [name.partition(".")[0] for expression in self.reads for name in names_in(expression)]
        return [*(name for name in read if name not in parameters), *self.drives]


def of_functions(
    law: Callable[..., Any],
    rates: Callable[..., Any] | None,
    wiring: Wiring,
    given_states: Any,
    parameters: Mapping[str, Any] | None,
    constants: Mapping[str, Any],
    dt: Any,
) -> dict[str, Any]:
    period = tables.read_period(dt)
    states = tables.read_signals(given_states, "states", "initial")
    if bool(states) != (rates is not None):
        raise StudyError("`states` and `rates` go together. Give both, or neither.")
    values, declared = tables.read_parameters(parameters)
    nominal: dict[Term, float] = {}
    initial = tables.starting_values(list(states.values()))
    arguments = Arguments(initial, len(wiring.reads), Parameters(values, constants, nominal), bool(states))
    updates = trace(rates, arguments, len(states), "states") if rates else []
    block = Block(updates, trace(law, arguments, len(wiring.drives), "inputs in `drives`"))
    return _fields(block, wiring, wiring.names(values), states, nominal, declared, period)


def of_system(
    system: Any,
    reads: Any,
    drives: Any,
    initial: Any,
    parameters: Mapping[str, Any] | None,
    constants: Mapping[str, Any],
) -> dict[str, Any]:
    labels = labels_of(system)
    wiring = Wiring(
        distinct(labels.inputs, ()) if reads is None else reads,
        distinct(labels.outputs, ()) if drives is None else drives,
    )
    for key, given, own in (("reads", wiring.reads, labels.inputs), ("drives", wiring.drives, labels.outputs)):
        if len(given) != len(own):
            raise StudyError(f"expected {len(own)}, for the system's {', '.join(own)}; got {len(given)}.", (key,))
    values, declared = tables.read_parameters(parameters)
    states = tables.read_initial(initial, labels.states)
    reader = Reader(constants, {})
    block = reader.block(system, tables.starting_values(states), values)
    Parameters(values, constants, reader.nominal)  # those that only `reads` or `initial` name
    taken = wiring.names(values)
    table = dict(zip(distinct(labels.states, taken), states, strict=True))
    return _fields(block, wiring, taken, table, reader.nominal, declared, tables.read_period(system.dt))


def _fields(
    block: Block,
    wiring: Wiring,
    taken: list[str],
    states: Table,
    nominal: Mapping[Term, float],
    declared: Mapping[str, Any],
    period: float | bool,
) -> dict[str, Any]:
    for name in states:
        if name in taken:
            raise StudyError("it is also a signal of the plant. Choose another name.", ("states", name))
    roots = [*block.updates, *block.outputs]
    parameters, names = tables.parameter_table(nominal, declared, roots, [*taken, *states])
    expressions, let = written(roots, names | tables.leaf_names(list(states), wiring.reads))
    count = len(block.updates)
    return {
        "parameters": parameters,
        "states": tables.state_table(states, expressions[:count], period),
        "let": let,
        "commands": dict(zip(wiring.drives, expressions[count:], strict=True)),
        "assume": _assumptions(period),
    }


def _assumptions(period: float | bool) -> dict[str, Expr]:
    if period is True:
        return {"dt": parse("time.control_period > 0")}
    return {"dt": has_period(number(period))} if period else {}

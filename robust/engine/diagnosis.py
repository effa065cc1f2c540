"""Why a scenario diverged: it is run again up to that step, which is then worked through in NumPy."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from robust.engine.graph.nodes import Node, evaluate, reachable
from robust.engine.graph.operations import PURE
from robust.engine.kernel import Exchange, Probe, clock_groups
from robust.engine.loop.delays import ENDS
from robust.engine.loop.divergence import Watch
from robust.engine.loop.events.firing import LABEL
from robust.engine.loop.program import Program
from robust.engine.loop.step import NewState
from robust.model import printer
from robust.model.expression import Expr, arguments_of, divisor_in, names_in
from robust.model.spelling import is_hidden

Values = Mapping[Node, float]
_MOST_ARGUMENTS = 8


def cause(program: Program, scenario: Mapping[str, float], diverged_at: float, exchange: Exchange | None = None) -> str:
    """When it happened, which expression first had no value or blew up, and with which arguments."""
    scenarios = {name: np.array([value]) for name, value in scenario.items()}
    for check in program.watch.demands:
        if not check.condition.stage and not evaluate(check.condition, scenarios):
            shown = [np.asarray(evaluate(x, scenarios)).item() for x in check.shown]
            return "at the start: " + check.problem.format(*(f"{value:g}" for value in shown))

    nodes = reachable(_roots(program.watch), _sources)
    given = [node for node in nodes if node.known is None and not _computed_from(node)]
    probe = Probe(program, given, exchange)
    ((_, clock),) = clock_groups(program, scenarios)
    last = round(diverged_at / clock["time.step"])

    def values_at(step: int) -> Values:
        return _worked_out(nodes, dict(zip(given, probe(scenarios, step), strict=True)))

    def at(step: int, fault: str) -> str:
        return f"at t = {step * clock['time.step']:.6g}: {fault}"

    # A state is marked at the end of the step that spoilt it, and all else at the start. So is a bound, a step later.
    for step in range(max(last - 2, 0), last + 1):
        values = values_at(step)
        for node, fault in _faults(program.watch, values):
            end = _path(node, values)[-1]
            if _recalled_from(end) and not math.isfinite(values[end]):
                signal, stored = _recalled_from(end)
                then = round(values[stored])
                if signal.label in ENDS:  # kept from the step before
                    signal, then = signal.next, max(then - 1, 0)
                if earlier := _first_without_value(program.watch, signal, values_at(then)):
                    return at(step, f"a delay passes on what happened {at(then, earlier)}")
            return at(step, fault)
    return f"at t = {diverged_at:.6g}: a value was at the very edge of what is allowed."


def _computed_from(node: Node) -> Sequence[Node]:
    return node.args if node.op in PURE or node.op in ("any_lane", "curve", "surface") else ()


def _recalled_from(node: Node) -> Sequence[Node]:
    """For a value from a delay line: the signal that goes into the line, and the step at which this value did."""
    return (node.args[0].args[3], node.args[2]) if node.op == "recall" else ()


def _sources(node: Node) -> list[Node]:
    return [*_computed_from(node), *_recalled_from(node), *_kept_by(node), *_asked_with(node)]


def _asked_with(node: Node) -> Sequence[Node]:
    """For an answer of external code, what that was given."""
    tokens = reachable([node], lambda x: x.args[:1]) if node.op == "get" else []
    return [token.args[2] for token in tokens if token.op == "put"]


def _kept_by(node: Node) -> Sequence[Node]:
    return (node.next,) if node.op == "register" and node.label in ENDS else ()


def _roots(watch: Watch) -> list[Node]:
    roots = list(watch.signals.values())
    for check in watch.demands:
        roots += [check.condition, *check.shown]
    for state in watch.states:
        roots += [state.value, state.bounded, state.blowup, state.rate or state.value]
    return roots


def _worked_out(nodes: Sequence[Node], values: dict[Node, float]) -> Values:
    with np.errstate(all="ignore"):
        for node in nodes:
            if node.known is not None:
                values[node] = node.known
            elif node not in values:
                arguments = [np.asarray(values[argument]) for argument in node.args]
                otherwise = np.any if node.op == "any_lane" else partial(node.graph.looked_up, node.op)
                values[node] = np.asarray(PURE.get(node.op, otherwise)(*arguments)).item()
    return values


def _faults(watch: Watch, values: Values) -> Iterator[tuple[Node, str]]:
    """Each node that fails its test, and why."""
    for check in watch.demands:
        if not values[check.condition]:
            undefined = [x for x in check.shown if math.isnan(values[x])]
            problem = check.problem.format(*(f"{values[x]:g}" for x in check.shown))
            if undefined:
                yield undefined[0], _first_without_value(watch, undefined[0], values) or problem
            yield check.condition, problem
    for name, signal in watch.signals.items():
        if not math.isfinite(values[signal]):
            yield signal, _first_without_value(watch, signal, values) or f"{name} {_is(values[signal])}."
    spoilt = [state for state in watch.states if not abs(values[state.value]) < values[state.blowup]]
    # The states that only depend on the culprit have a rate at the start of the step.
    for state in sorted(spoilt, key=lambda state: math.isfinite(values[state.rate or state.value])):
        yield state.value, _fault_of_state(watch, state, values)
    for state in watch.states:
        if not math.isfinite(values[state.bounded]):
            fault = _first_without_value(watch, state.bounded, values)
            yield state.bounded, fault or f"a bound of {state.name} {_is(values[state.bounded])}."


def _fault_of_state(watch: Watch, state: NewState, values: Values) -> str:
    value = values[state.value]
    rate = state.rate or state.value
    for node in (rate, state.value):
        if not math.isfinite(values[node]) and (fault := _first_without_value(watch, node, values)):
            return fault
    end = _path(state.value, values)[-1]
    iteration = end.args[0] if end.op == "outcome" else end
    name = _shown(state.name)
    if math.isfinite(value):
        limit = "" if is_hidden(name) else f", past {name}.blowup = {values[state.blowup]:g}"
        fault = f"{name} blows up: it goes to {value:.6g}{limit}."
    elif iteration.op == "iterate" and iteration.data[0].label == LABEL:
        return f"{name} {_is(value)} after an event. Check what that sets."
    elif watch.solves_all:
        return "the implicit step finds no solution. A rate has no value within it, or a mode grows faster than it."
    elif iteration.op == "iterate":
        fault = f"the implicit step of {name} finds no solution. Try a smaller time.step."
    else:
        fault = f"{name} {_is(value)}."
    if rate not in watch.origins or is_hidden(name):
        return fault
    expression = _text(watch.origins[rate].expression)
    return f"{fault} It follows {expression}, which is {values[rate]:.6g}{_arguments(watch, rate, values)}."


def _path(node: Node, values: Values) -> list[Node]:
    """From a node that is not finite down to the first one that made it so."""
    path = [node]
    while True:
        arguments = _computed_from(node) or _asked_with(node)
        if node.op in ("select", "gate"):
            condition = arguments[0]
            chosen = arguments[1 if values[arguments[0]] else 2]
            arguments = [chosen] if chosen.known is None else [*_tested_for_nan(condition), chosen]
        elif node.op == "truth":
            arguments = _tested_for_nan(arguments[1])
        faulty = [x for x in arguments if not math.isfinite(values[x]) and x.op not in ("literal", "number")]
        if not faulty:
            return path
        node = next((x for x in faulty if math.isnan(values[x])), faulty[0])
        path.append(node)


def _tested_for_nan(mask: Node) -> list[Node]:
    masks = reachable([mask], lambda node: node.args if node.op in ("&", "|", "negate") else ())
    return [node.args[0] for node in masks if node.op == "is_nan"]


def _first_without_value(watch: Watch, root: Node, values: Values) -> str | None:
    for node in reversed(_path(root, values)):
        if node in watch.origins:
            origin = watch.origins[node]
            name, fault = _shown(origin.name), _is(values[node])
            if any(" of " in x for x in names_in(origin.expression)):
                return f"{name} {fault}."
            return f"{_text(origin.expression)} in {name} {fault}{_arguments(watch, node, values)}."
    return None


def _arguments(watch: Watch, node: Node, values: Values) -> str:
    """Those of the expression's own operation, and then the names inside them."""
    origin = watch.origins[node]
    parts = {_text(part): x for part, x in origin.parts.items()}
    direct = [part if part in origin.parts else divisor_in(part) or part for part in arguments_of(origin.expression)]
    wanted = [
        *(_text(part) for part in direct if part in origin.parts and names_in(part)),
        *names_in(origin.expression),
    ]
    shown = [f"{text} = {values[parts[text]]:.6g}" for text in dict.fromkeys(wanted) if parts.get(text) in values]
    return f", with {', '.join(shown[:_MOST_ARGUMENTS])}" if shown else ""


def _shown(name: str) -> str:
    """A hidden part of a call goes by the name of the call."""
    return name.rpartition(" of ")[2].removesuffix(".rate").removesuffix(".next") if "()" in name else name


def _text(expression: Expr) -> str:
    text = printer.text(expression).replace("**", "^")
    return text if len(text) <= 120 else text[:120] + "..."


def _is(value: float) -> str:
    return "has no value" if math.isnan(value) else "is infinite"

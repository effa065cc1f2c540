"""A system as terms; and the tracing of its functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from robust.errors import StudyError, quoted
from robust.language.tracing import check, memory, points
from robust.language.tracing.namespace import Namespace
from robust.language.tracing.parameters import Parameters
from robust.language.tracing.paths import Journal, Path, explore, joined
from robust.language.tracing.refusal import Untraceable, described, refusal
from robust.language.tracing.symbols import Symbol, as_array, operand
from robust.language.tracing.terms import Operand, Term, Values, leaf, make

_FIRST_POINTS = 8


@dataclass(frozen=True)
class Block:
    """The rate or the next value of each state, and each output, of the leaves t, x, u and p."""

    updates: list[Operand]
    outputs: list[Operand]


@dataclass(frozen=True)
class Arguments:
    """What a system's functions are called with. `initial` are the states around which they are checked."""

    initial: Sequence[float]
    inputs: int
    parameters: Parameters
    takes_states: bool = True

    @property
    def x(self) -> list[Term]:
        return [leaf("x", place) for place in range(len(self.initial))]

    @property
    def u(self) -> list[Term]:
        return [leaf("u", place) for place in range(self.inputs)]

    def nominal(self) -> dict[Term, float]:
        signals = {leaf("t"): 0.0, **dict(zip(self.x, self.initial, strict=True)), **dict.fromkeys(self.u, 0.0)}
        return signals | {term: self.parameters.nominal[term] for term in self.parameters.terms.values()}

    def names(self) -> dict[Term, str]:
        inputs = "u" if self.takes_states else "y"
        names = {leaf("t"): "t"} | {term: f"x[{term.key[1]}]" for term in self.x}
        names |= {term: f"{inputs}[{term.key[1]}]" for term in self.u}
        return names | {term: label for label, term in self.parameters.terms.items()}

    def with_numbers(self, function: Callable[..., Any], point: check.Point) -> Any:
        vectors = [np.array([point[term] for term in terms], float) for terms in self._vectors()]
        return function(point[leaf("t")], *vectors, self.parameters.at(point))

    def with_symbols(self, function: Callable[..., Any]) -> Any:
        namespace = Namespace()
        vectors = [as_array([Symbol(term) for term in terms]) for terms in self._vectors()]
        copy = namespace.copy(function)
        return copy(Symbol(leaf("t")), *vectors, self.parameters.traced(namespace.copy))

    def _vectors(self) -> list[list[Term]]:
        return [self.x, self.u] if self.takes_states else [self.u]


def trace(function: Callable[..., Any], arguments: Arguments, count: int, what: str) -> list[Operand]:
    """The `count` values of a function, one for each of `what`, as terms that have been checked against it."""
    if not callable(function):
        raise StudyError(f"expected a function that gives the {what}, got {quoted(function)}.")
    journal = Journal()
    try:
        paths = list(explore(partial(arguments.with_symbols, function), journal, {}))
        values, defined = joined([(path, _values(function, path, count, what)) for path in paths])
    except Untraceable as error:
        raise refusal(function, str(error), error) from None
    if values is None:
        failure = paths[0].error
        problem = f"it raises {described(failure)}." if failure else f"it returns nothing. Return the {what}."
        raise refusal(function, problem, failure) from failure
    roots = [make("where", defined, value, np.nan) for value in values]
    chosen = points.chosen(arguments.nominal(), roots, journal.paths, journal.conditions)
    check.compare(function, roots, chosen, _answers(function, arguments, chosen), arguments.names())
    return roots


def _values(function: Any, path: Path, count: int, what: str) -> list[Operand] | None:
    if path.has_no_value():
        return None
    if path.error:
        raise refusal(function, f"with traced values it raises {described(path.error)}.", path.error) from path.error
    try:
        values = [operand(x) for x in check.flat(path.result)]
    except TypeError as error:
        raise refusal(function, f"it must return the {what} as a list or an array: {error}.") from None
    if len(values) != count:
        name = getattr(function, "__name__", "the function")
        raise StudyError(f"{name} must return one value for each of the {what}: expected {count}, got {len(values)}.")
    return values


def _answers(function: Any, arguments: Arguments, chosen: Values) -> list[check.Answer]:
    """What the function says at these points. It may fill a cache on its first call, but must then change nothing."""
    call = partial(arguments.with_numbers, function)
    parameters = arguments.parameters
    reach = {"the function": function, "params": {**parameters.given, **parameters.constants}}
    check.answer(call, arguments.nominal())
    before = memory.contents(reach)

    def demand_no_change() -> None:
        if name := memory.changed(before, memory.contents(reach)):
            raise refusal(function, f"it changes {name}, which is hidden state. Make that a state, or a local name.")

    for point in check.each_point(chosen)[:_FIRST_POINTS]:
        check.answer(call, point)
    demand_no_change()
    found = check.answers(function, call, chosen)
    demand_no_change()
    return found

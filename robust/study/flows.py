"""Finds the flows of stiff states that the implicit step may get wrong."""

import math
from collections.abc import Iterator, Mapping

from robust.engine import CompiledLoop
from robust.model import printer
from robust.model.expression import COMPARISONS, Expr, Name, Number, apply, arguments_of, divisor_in, function_of
from robust.study.plan import Plan

_MOST_FACTORS = 8  # to multiply a sum out with


def unbalanced_flows(plan: Plan, loop: CompiledLoop) -> Iterator[str]:
    """Notes on flows between a stiff state and another, whose sum the step does not keep.

    A lone stiff state loses at the rate of its new value, and the other state gains at that of the old one.
    Beside states that are solved together the others see the new values, but not where within a jump those stopped.
    """
    plant = plan.system.plant
    if plan.system.time.method == "implicit":  # which solves all states together
        return
    together = loop.solves_states_together
    for name in (name for name, state in plant.states.items() if state.stiff):
        flows = dict(_terms(plant.states[name].equation, plant.let))
        flows = {term: sign for term, sign in flows.items() if _reads(term, name, plant.let)}
        if together:
            flows = {term: sign for term, sign in flows.items() if _jumps(term, name, plant.let)}
        for other, state in plant.states.items():
            shared = [term for term, sign in _terms(state.equation, plant.let) if flows.get(term) == -sign]
            if shared and not state.stiff:
                yield (
                    f"the stiff state {name} exchanges {printer.text(shared[0])} with {other}, which is not solved "
                    f"with it. So their sum is not kept while that flow changes within a step. "
                    f"Mark {other} as stiff too."
                )


def false_roots(plan: Plan, loop: CompiledLoop) -> Iterator[str]:
    """Notes on stiff states whose implicit step may find a false solution.

    With the rate -k*x/(x + K), the step of a lone stiff state also has a solution far below 0.
    """
    plant = plan.system.plant
    is_implicit = plan.system.time.method == "implicit"
    stiff = [name for name, state in plant.states.items() if state.stiff or (is_implicit and state.rate)]
    for name in stiff:
        rate = plant.states[name].equation
        low = loop.constants.get(f"{name}.min")
        is_alone = not any(
            _reads(rate, other, plant.let) or _reads(plant.states[other].equation, name, plant.let)
            for other in stiff
            if other != name
        )
        divisors = [x for x in map(divisor_in, _parts(rate, plant.let)) if x and function_of(x) == "+"]
        divisors = [x for x in divisors if _reads(x, name, plant.let)]
        if is_implicit:  # where every state is stiff, so only a rate of the kind x/(x + K) counts
            divisors = [x for x in divisors if Name(name) in arguments_of(x)]
        if (is_alone or is_implicit) and divisors and low is not None and low.fixed == -math.inf:
            yield (
                f"the rate of the stiff state {name} is divided by {printer.text(divisors[0])}, so its implicit step "
                f"may have a false solution, far from the true one. Give {name} a `min`, such as 0."
            )


def _terms(rate: Expr, lets: Mapping[str, Expr], sign: int = 1) -> Iterator[tuple[Expr, int]]:
    """The terms of a sum, each without its number and with its factors in one order; and their signs."""
    factors = []
    pending = [rate]
    while pending:
        part = pending.pop()
        if function_of(part) == "*":
            pending += arguments_of(part)
        elif isinstance(part, Number):
            sign = -sign if part.value < 0 else sign
        else:
            factors.append(part)
    sums = [part for part in factors if function_of(part) == "+"]
    if len(sums) == 1 and len(factors) < _MOST_FACTORS:
        others = [part for part in factors if part is not sums[0]]
        for term in arguments_of(sums[0]):
            yield from _terms(apply("*", *others, term), lets, sign)
    elif len(factors) == 1 and isinstance(factors[0], Name) and factors[0].name in lets:
        yield from _terms(lets[factors[0].name], lets, sign)
    elif factors:
        factors.sort(key=lambda part: (function_of(part) in ("^", "sqrt"), printer.text(part)))
        yield (apply("*", *factors) if len(factors) > 1 else factors[0]), sign


def _parts(expression: Expr, lets: Mapping[str, Expr]) -> list[Expr]:
    """An expression and all its parts, with those of each `let` that it names."""
    parts = [expression]
    seen = set()
    for part in parts:
        parts += arguments_of(part)
        if isinstance(part, Name) and part.name in lets and part.name not in seen:
            seen.add(part.name)
            parts.append(lets[part.name])
    return parts


def _reads(term: Expr, state: str, lets: Mapping[str, Expr]) -> bool:
    return Name(state) in _parts(term, lets)


def _jumps(term: Expr, state: str, lets: Mapping[str, Expr]) -> bool:
    switches = [x for x in _parts(term, lets) if function_of(x) in ("sign", *COMPARISONS)]
    return any(_reads(switch, state, lets) for switch in switches)

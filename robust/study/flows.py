"""Finds the flows between a stiff state and another one that the implicit step does not balance."""

from collections.abc import Iterator, Mapping

import sympy

from robust.engine.corrections import Correction
from robust.engine.program import Program
from robust.model import printer
from robust.model.functions import Expr, names_in
from robust.study.plan import Plan

_MOST_FACTORS = 8  # to multiply a sum out with


def unbalanced_flows(plan: Plan, program: Program) -> Iterator[str]:
    """A lone stiff state loses at the rate of its new value, and the other state gains at that of the old one."""
    plant = plan.system.plant
    if any(touch.correction is Correction.STIFF for touch in program.touches):  # then all see the new values
        return
    for name in (name for name, state in plant.states.items() if state.stiff):
        flows = {
            term: sign for term, sign in _terms(plant.states[name].rate, plant.let) if _reads(term, name, plant.let)
        }
        for other, state in plant.states.items():
            for term, sign in _terms(state.rate, plant.let):
                if other != name and flows.get(term) == -sign:
                    yield (
                        f"the stiff state {name} exchanges {printer.text(term)} with {other}, which is not solved with "
                        "it. So their sum is not kept while that flow changes within a step. "
                        f"Mark {other} as stiff too."
                    )
                    break


def _terms(rate: Expr, lets: Mapping[str, Expr], sign: int = 1) -> Iterator[tuple[Expr, int]]:
    """The terms of a sum, each without its number and with its factors in one order; and their signs."""
    factors, pending = [], [rate]
    while pending:
        part = pending.pop()
        if part.is_Mul:
            pending += part.args
        elif part.is_Number:
            sign = -sign if part < 0 else sign
        else:
            factors.append(part)
    sums = [part for part in factors if part.is_Add]
    if len(sums) == 1 and len(factors) < _MOST_FACTORS:
        others = [part for part in factors if part is not sums[0]]
        for term in sums[0].args:
            yield from _terms(sympy.Mul(*others, term, evaluate=False), lets, sign)
    elif len(factors) == 1 and factors[0].is_Symbol and factors[0].name in lets:
        yield from _terms(lets[factors[0].name], lets, sign)
    elif factors:
        yield sympy.Mul(*sorted(factors, key=lambda part: (part.is_Pow, printer.text(part))), evaluate=False), sign


def _reads(term: Expr, state: str, lets: Mapping[str, Expr]) -> bool:
    names = names_in(term)
    for name in names:
        names += [inner for inner in names_in(lets[name]) if inner not in names] if name in lets else []
    return state in names

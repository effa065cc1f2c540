"""Expressions to SymPy and back. Only a program that uses SymPy's objects itself imports this."""

import math
import re
import warnings
from functools import cache
from typing import Any

import sympy
from sympy.codegen import cfunctions
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from robust.engine import FUNCTIONS
from robust.errors import StudyError, quoted
from robust.language.parser import parse
from robust.model import printer
from robust.model.expression import ONE, PI, ZERO, Call, Expr, Name, Number, Text, apply, noise_sources, number
from robust.model.spelling import plain

_NAME = re.compile(r"[\w.]+")
_OPERATORS = {"+": sympy.Add, "*": sympy.Mul, "^": sympy.Pow}
# SymPy's own forms of what we hold as plain functions, as it would rearrange or decide these
_ACCEPTED = {
    sympy.Min: "min",
    sympy.Max: "max",
    sympy.Mod: "mod",
    cfunctions.Cbrt: "cbrt",
    sympy.And: "and",
    sympy.Or: "or",
    sympy.Not: "not",
    sympy.Lt: "less",
    sympy.Le: "less_equal",
    sympy.Gt: "greater",
    sympy.Ge: "greater_equal",
    sympy.Eq: "equal",
    sympy.Ne: "unequal",
}
_CONSTANTS: dict[Any, Expr] = {sympy.pi: PI, sympy.E: apply("exp", ONE), sympy.true: ONE, sympy.false: ZERO}


class cbrt(sympy.Function):
    """The real cube root. SymPy's own is a power, and so is complex for a negative number."""

    nargs = 1

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        return sympy.real_root(x, 3) if x.is_Number else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 / (3 * self**2)

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        x = self.args[0]
        return sympy.real_root(x, 3)._eval_evalf(prec) if x.is_comparable else None


@cache
def _classes() -> dict[str, Any]:
    """SymPy's for our operators, and for those of our functions that it has."""
    found = {name: getattr(sympy, name, None) for name in FUNCTIONS}
    functions = {name: kind for name, kind in found.items() if isinstance(kind, sympy.FunctionClass)}
    elsewhere = {"abs": sympy.Abs, "cbrt": cbrt, "hypot": cfunctions.hypot, "log10": cfunctions.log10}
    return {**_OPERATORS, **functions, **elsewhere, "ceil": sympy.ceiling}


def to_sympy(expression: Expr) -> sympy.Expr:
    """The expression as SymPy's, with nothing evaluated."""
    match expression:
        case Number(value):
            return sympy.Integer(int(value)) if expression.is_whole else sympy.Float(value)
        case Name(name):
            return sympy.Symbol(name)
        case Text(text):
            return Str(text)
        case Call("pi"):
            return sympy.pi
        case Call("sqrt", (x,)):
            return sympy.Pow(to_sympy(x), sympy.S.Half, evaluate=False)
    kind = _classes().get(expression.function) or sympy.Function(expression.function, commutative=True)
    return kind(*map(to_sympy, expression.arguments), evaluate=False)


def from_sympy(value: sympy.Basic) -> Expr:
    """SymPy's expression as ours. It goes through text, and so is checked as any other is."""
    tree = _tree(value)
    text = printer.text(tree)
    parsed = parse(text)
    if len(noise_sources(parsed)) > len(noise_sources(tree)):
        warnings.warn(
            f"one noise call stands in several places of {quoted(text)}, and each gets draws of its own. "
            "To share one draw, name it under `let`.",
            stacklevel=1,
        )
    return parsed


def _tree(value: Any) -> Expr:
    if isinstance(value, sympy.Symbol):
        if not _NAME.fullmatch(plain(value.name)):  # Symbol("a-b") would be read back as a difference
            raise StudyError(f"the symbol {quoted(value.name)} cannot be a name. Use letters, digits and _.")
        return Name(value.name)
    if isinstance(value, Str):
        return Text(value.name)
    if value in _CONSTANTS:
        return _CONSTANTS[value]
    if value.is_Number and value is not sympy.nan:
        return _number(value)
    if isinstance(value, sympy.Piecewise):
        return _choice(value.args)
    if value.is_Pow and value.exp is sympy.S.Half:
        return apply("sqrt", _tree(value.base))
    names = {kind: name for name, kind in _classes().items()} | _ACCEPTED
    if not isinstance(value, AppliedUndef) and value.func not in names:
        raise StudyError(f"{quoted(str(value))} is outside the expression language. Write it with other functions.")
    return apply(names.get(value.func, value.func.__name__), *map(_tree, value.args))


def _number(value: sympy.Number) -> Number:
    if value.is_Integer and math.isinf(float(value)):
        raise StudyError("the number is too large. The limit is 1e308.")
    return number(float(value))


def _choice(pieces: tuple[Any, ...]) -> Expr:
    value, condition = pieces[0].args
    if condition is sympy.true:
        return _tree(value)
    if len(pieces) == 1:
        raise StudyError("a Piecewise must cover every case. End it with (value, True).")
    return apply("where", _tree(condition), _tree(value), _choice(pieces[1:]))

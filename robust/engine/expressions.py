"""SymPy expressions to graph nodes. A subclass of `Scope` says what the names mean."""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import sympy

from robust.engine.graph import Graph, Node, Stage, evaluate, varied_in
from robust.errors import StudyError, quoted
from robust.model import printer
from robust.model.functions import COMPARISONS, Expr, function_name

# Other numbers are passed in, so that editing one does not recompile.
_LITERALS = (0.0, 1.0, -1.0, 2.0, 0.5, math.pi, math.inf, -math.inf)
RELATIONS: dict[str, Callable[[Node, Node], Node]] = {
    "less": Node.__lt__,
    "less_equal": Node.__le__,
    "greater": Node.__gt__,
    "greater_equal": Node.__ge__,
    "equal": Node.equals,
    "unequal": lambda a, b: (a < b) | (a > b),
}


def holds(x: Node) -> Node:
    """The lanes in which x is true: neither zero nor NaN."""
    return x.args[0] if x.op == "truth" else abs(x) > 0.0


def unknown(x: Node) -> Node:
    return x.args[1] if x.op == "truth" else x.is_nan()


def compare(relation: str, a: Node, b: Node) -> Node:
    """1 or 0; or NaN if a side is, so that a comparison hides no NaN."""
    return RELATIONS[relation](a, b).apply("truth", a.is_nan() | b.is_nan())


def _not(x: Node) -> Node:
    return (~holds(x) & ~unknown(x)).apply("truth", unknown(x))


def _or(a: Node, b: Node) -> Node:
    """True if one side is, whatever the other: `x <= 0 or log(x) > 1` is never NaN."""
    either = holds(a) | holds(b)
    return either.apply("truth", (unknown(a) | unknown(b)) & ~either)


def _and(a: Node, b: Node) -> Node:
    undecided = (unknown(a) | unknown(b)) & (holds(a) | unknown(a)) & (holds(b) | unknown(b))
    return (holds(a) & holds(b)).apply("truth", undecided)


def _quotient(a: Node, b: Node) -> Node:
    """A division takes five times as long as a product, so a divisor that is known ahead of the state is inverted."""
    return a * (1.0 / b) if a.stage == Stage.STATE and b.stage != Stage.STATE else a / b


_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "abs": abs,
    "min": lambda *xs: reduce(Node.minimum, xs),
    "max": lambda *xs: reduce(Node.maximum, xs),
    "clip": Node.clip,
    "not": _not,
    "or": lambda *xs: reduce(_or, xs),
    "and": lambda *xs: reduce(_and, xs),
}
_PRIMITIVES = ("sign", "exp", "log", "sin", "cos", "tanh", "mod")


class Scope:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def name(self, name: str) -> Node:
        raise NotImplementedError

    def special(self, function: str, arguments: tuple[Expr, ...]) -> Node:
        """A function that needs a running loop: a signal, noise, a memory."""
        raise StudyError(f"{function}() changes during a run, and has no single value here. Use it in a metric.")

    def comparison(self, relation: str, left: Expr, right: Expr) -> Node:
        return compare(relation, self.lower(left), self.lower(right))

    def choice(self, mask: Node, yes: Node, no: Node) -> Node:
        return mask.select(yes, no)

    def primitive(self, function: str, *arguments: Node) -> Node:
        return self.graph.apply(function, *arguments)

    def made(self, expression: Expr, node: Node) -> None:
        """Is told of each part that has been lowered."""

    def lower(self, expression: Expr) -> Node:
        if isinstance(expression, sympy.Symbol):
            node = self.name(expression.name)
        elif expression.is_Atom:
            value = float(expression)
            node = self.graph.node(value) if value in _LITERALS else self.graph.number(value)
        elif expression.is_Add:
            # Each term is added before the next is made, so that a long sum keeps few values alive.
            node = reduce(Node.__add__, (self.lower(term) for term in expression.args))
        elif expression.is_Mul:
            node = self._product(expression.args)
        elif expression.is_Pow:
            node = self._power(expression)
        else:
            node = self._call(function_name(expression), expression.args)
        self.made(expression, node)
        return node

    def _call(self, function: str, arguments: tuple[Expr, ...]) -> Node:
        if function in COMPARISONS:
            return self.comparison(function, *arguments)
        if function == "where":
            condition, yes, no = map(self.lower, arguments)
            return unknown(condition).select(math.nan, self.choice(holds(condition), yes, no))
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*map(self.lower, arguments))
        if function in _PRIMITIVES:
            return self.primitive(function, *map(self.lower, arguments))
        return self.special(function, arguments)

    def _product(self, factors: tuple[Expr, ...]) -> Node:
        product = self.lower(factors[0])
        for factor in factors[1:]:
            if factor.is_Pow and factor.exp is sympy.S.NegativeOne:
                product = _quotient(product, self.lower(factor.base))
            else:
                product = -self.lower(factor) if product.is_literal(-1.0) else product * self.lower(factor)
        return product

    def _power(self, expression: Expr) -> Node:
        base, exponent = self.lower(expression.base), expression.exp
        if exponent.is_Number and float(exponent) == 0.5:
            return base.apply("sqrt")
        if exponent.is_Integer and 1 <= abs(exponent) <= 4:
            square = base * base
            whole = (base, square, square * base, square * square)[abs(int(exponent)) - 1]
            return whole if exponent > 0 else 1.0 / whole
        power = base.apply("power", self.lower(exponent))
        if not power.stage and not varied_in([power]) and np.isinf(evaluate(power, {})):
            raise StudyError(f"{quoted(printer.text(expression))} is too large. The limit is 1e308.")
        return power

"""Expressions to graph nodes. A subclass of `Scope` says what the names mean."""

import math
from functools import reduce

import numpy as np

from robust.engine.graph.nodes import Graph, Node, Stage, evaluate, varied_in
from robust.engine.loop.conditions import compare, logical_and, logical_not, logical_or
from robust.engine.loop.function import FUNCTIONS
from robust.errors import StudyError, quoted
from robust.model import printer
from robust.model.expression import COMPARISONS, Call, Expr, Name, Number, divisor_in

# Other numbers are passed in, so that editing one does not recompile.
_LITERALS = (0.0, 1.0, -1.0, 2.0, 0.5, math.pi, math.inf, -math.inf)


def _quotient(a: Node, b: Node) -> Node:
    """a / b. That takes five times as long as a product, so a divisor known ahead of the state is inverted."""
    return a * (1.0 / b) if a.stage == Stage.STATE and b.stage != Stage.STATE else a / b


class Scope:
    in_loop = False

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def name(self, name: str) -> Node:
        raise NotImplementedError

    def comparison(self, relation: str, left: Expr, right: Expr) -> Node:
        return compare(relation, self.lower(left), self.lower(right))

    def choice(self, mask: Node, yes: Node, no: Node) -> Node:
        return mask.select(yes, no)

    def operation(self, name: str, *arguments: Node) -> Node:
        return self.graph.apply(name, *arguments)

    def made(self, expression: Expr, node: Node) -> None:
        """Is told of each part that has been lowered."""

    def lower(self, expression: Expr) -> Node:
        node = self._lowered(expression)
        self.made(expression, node)
        return node

    def _lowered(self, expression: Expr) -> Node:
        match expression:
            case Name(name):
                return self.name(name)
            case Number(value):
                return self.graph.node(value) if value in _LITERALS else self.graph.number(value)
            case Call("pi"):
                return self.graph.node(math.pi)
            case Call("+", terms):
                # Each term is added before the next is made, so that a long sum keeps few values alive.
                return reduce(Node.__add__, (self.lower(term) for term in terms))
            case Call("*", factors):
                return self._product(factors)
            case Call("^"):
                return self._power(expression)
        assert isinstance(expression, Call)
        return self._call(expression.function, expression.arguments)

    def _call(self, name: str, arguments: tuple[Expr, ...]) -> Node:
        if name in COMPARISONS:
            return self.comparison(name, *arguments)
        if name == "not":
            return logical_not(self.lower(arguments[0]))
        if name in ("and", "or"):
            return reduce(logical_and if name == "and" else logical_or, list(map(self.lower, arguments)))
        if FUNCTIONS[name].needs_loop and not self.in_loop:
            raise StudyError(f"{name}() changes during a run, and has no single value here. Use it in a metric.")
        return FUNCTIONS[name].build(self, *arguments)

    def _product(self, factors: tuple[Expr, ...]) -> Node:
        product = self.lower(factors[0])
        for factor in factors[1:]:
            if divisor := divisor_in(factor):
                product = _quotient(product, self.lower(divisor))
            elif product.is_literal(-1.0):
                product = -self.lower(factor)
            else:
                product = product * self.lower(factor)
        return product

    def _power(self, expression: Call) -> Node:
        base = self.lower(expression.arguments[0])
        exponent = expression.arguments[1]
        if exponent == Number(0.5):
            return base.apply("sqrt")
        if isinstance(exponent, Number) and abs(exponent.value) in (1, 2, 3, 4):
            square = base * base
            whole = {1: base, 2: square, 3: square * base, 4: square * square}[abs(int(exponent.value))]
            return whole if exponent.value > 0 else 1.0 / whole
        power = base.apply("power", self.lower(exponent))
        if not power.stage and not varied_in([power]) and np.isinf(evaluate(power, {})):
            raise StudyError(f"{quoted(printer.text(expression))} is too large. The limit is 1e308.")
        return power

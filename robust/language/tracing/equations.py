"""Writes terms as expressions. What is shared, long or deep gets a name under `let`, so that the text stays small."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from robust.language.parser import parse
from robust.language.tracing.terms import Operand, Term, ordered
from robust.model import printer
from robust.model.expression import (
    MINUS_ONE,
    Expr,
    Name,
    apply,
    arguments_of,
    function_of,
    inverse,
    negated_in,
    negative,
    number,
)
from robust.model.spelling import HELPER

_LONGEST = 1500  # characters, by a generous count
_DEEPEST = 12  # one level here can be three for the parser
_SHORT = 3  # operations. So few are written out again, and the engine computes them once all the same.


class _Piece(NamedTuple):
    expression: Expr
    length: int
    depth: int = 0
    operations: int = 0


def written(roots: list[Operand], names: Mapping[Term, Expr]) -> tuple[list[Expr], dict[str, Expr]]:
    """An expression for each root, and the lets that they need. `names` has one for each leaf."""
    terms = ordered(roots)
    uses = Counter([*roots, *(argument for term in terms for argument in term.args)])
    pieces: dict[Operand, _Piece] = {}
    let: dict[str, Expr] = {}

    def piece_of(x: Operand) -> _Piece:
        if isinstance(x, Term):
            return pieces[x]
        return _Piece(number(x), len(repr(x))) if x == x else _UNDEFINED

    for term in terms:
        if term.op == "leaf":
            piece = _Piece(names[term], len(printer.text(names[term])))
        else:
            piece = _joined(term.op, [piece_of(x) for x in term.args])
        is_shared = uses[term] > 1 and piece.operations > _SHORT
        is_formula = term.op == "leaf" and bool(arguments_of(piece.expression))  # its noise must be drawn once
        if is_shared or is_formula or piece.length > _LONGEST or piece.depth > _DEEPEST:
            name = f"{HELPER}{len(let) + 1}"
            let[name] = _as_stored(piece.expression)
            piece = _Piece(Name(name), len(name))
        pieces[term] = piece
    return [_as_stored(piece_of(root).expression) for root in roots], let


_UNDEFINED = _Piece(apply("sqrt", MINUS_ONE), 8, 1, 1)


def _as_stored(expression: Expr) -> Expr:
    """As it will be read back from a store."""
    return parse(printer.text(expression))


def _joined(op: str, parts: list[_Piece]) -> _Piece:
    if op == "undefined":
        return _UNDEFINED
    arguments = [part.expression for part in parts]
    depths = [part.depth + 1 for part in parts]
    if op in ("+", "-", "*", "/"):
        left, right = arguments
        chain = "+" if op in ("+", "-") else "*"
        continues = function_of(left) == chain and negated_in(left) is None
        last = negative(right) if op == "-" else inverse(right) if op == "/" else right
        expression: Expr = apply(chain, *(arguments_of(left) if continues else [left]), last)
        if continues:
            depths[0] -= 1
    elif op == "negative":
        expression = negative(arguments[0])
    else:
        expression = apply(op, *arguments)
    length = len(op) + sum(part.length + 3 for part in parts)
    return _Piece(expression, length, max(depths), 1 + sum(part.operations for part in parts))

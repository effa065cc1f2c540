"""What a trace records: a graph of scalar operations, in which equal operations are one object."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np


class Term:
    """An operation and its arguments; or a leaf, which has a `key` such as ("x", 0)."""

    __slots__ = ("__weakref__", "args", "key", "op")

    def __init__(self, op: str, args: tuple[Operand, ...], key: Any = None) -> None:
        self.op = op
        self.args = args
        self.key = key


Operand: TypeAlias = Term | float
Values: TypeAlias = Mapping[Term, np.ndarray]

UNDEFINED = Term("undefined", ())  # NaN, which the language has no number for
COMPARISONS = ("less", "less_equal", "equal")
CONDITIONS = (*COMPARISONS, "and", "or", "not")

_TERMS: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()


def _lookup(*arguments: Any) -> Any:
    *points, x = arguments
    if all(np.ndim(point) == 0 for point in points):
        return np.interp(x, points[::2], points[1::2])
    rows = np.column_stack(np.broadcast_arrays(*arguments))
    return np.array([np.interp(row[-1], row[:-1:2], row[1:-1:2]) for row in rows])


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))


def _comparison(relation: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, relation(a, b))


# The value of each operation, as the language defines it
VALUES: dict[str, Callable[..., Any]] = {
    "undefined": lambda: np.nan,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "less": _comparison(np.less),
    "less_equal": _comparison(np.less_equal),
    "equal": _comparison(np.equal),
    "and": lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.abs(np.sign(a) * np.sign(b))),
    "or": lambda a, b: np.where((np.abs(a) > 0) | (np.abs(b) > 0), 1.0, a + b),
    "not": lambda a: 1.0 - np.abs(np.sign(a)),
    "where": _where,
    "lookup": _lookup,
    "min": np.minimum,
    "max": np.maximum,
    "erf": np.vectorize(math.erf, otypes=[float]),
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "ceil", "round", "mod", "hypot")},
    **{name: getattr(np, name) for name in ("sqrt", "cbrt", "exp", "log", "log10", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2")},
}


def leaf(kind: str, which: int | str = 0) -> Term:
    """The time "t", a state "x", an input "u" or a parameter "p"."""
    return _TERMS.setdefault(("leaf", kind, which), Term("leaf", (), (kind, which)))


def make(op: str, *arguments: Operand) -> Operand:
    """An operation; or its value, if its arguments are numbers."""
    args = tuple(x if isinstance(x, Term) else float(x) for x in arguments)
    if not any(isinstance(x, Term) for x in args):
        with np.errstate(all="ignore"):
            value = float(VALUES[op](*args))
        return bool(value) if op in CONDITIONS and not math.isnan(value) else value
    simpler = _simplified(op, args)
    if simpler is not None:
        return simpler
    args = tuple(UNDEFINED if x != x else x for x in args)
    return _TERMS.setdefault((op, *args), Term(op, args))


def _simplified(op: str, args: tuple[Operand, ...]) -> Operand | None:
    """The zeros and ones of a matrix leave nothing behind, and neither does a choice that is none."""
    first = args[0]
    last = args[-1]
    if op == "*" and 0.0 in args:
        return 0.0
    if (op in ("+", "-") and last == 0) or (op in ("*", "/", "^") and last == 1):
        return first
    if (op == "+" and first == 0) or (op == "*" and first == 1):
        return last
    if op == "*" and first == -1:
        return make("negative", last)
    if op == "*" and last == -1:
        return make("negative", first)
    if op == "negative" and isinstance(first, Term) and first.op == "negative":
        return first.args[0]
    if op == "where" and (args[1] == last or not isinstance(first, Term)):
        return args[1] if first else last
    return None


def is_condition(x: object) -> bool:
    return isinstance(x, bool | np.bool_) or (isinstance(x, Term) and x.op in CONDITIONS)


def ordered(roots: Iterable[Operand]) -> list[Term]:
    """The terms that `roots` need, each after its arguments."""
    done: dict[Term, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        term, is_ready = pending.pop()
        if not isinstance(term, Term) or term in done:
            continue
        if is_ready:
            done[term] = None
        else:
            pending.append((term, True))
            pending += [(argument, False) for argument in reversed(term.args)]
    return list(done)


def leaves_in(roots: Iterable[Operand]) -> list[Term]:
    return [term for term in ordered(roots) if term.op == "leaf"]


def substituted(roots: list[Operand], replacements: Mapping[Term, Operand]) -> list[Operand]:
    new: dict[Operand, Operand] = {}
    for term in ordered(roots):
        if term.args:
            new[term] = make(term.op, *(new.get(x, x) for x in term.args))
        else:
            new[term] = replacements.get(term, term)
    return [new.get(root, root) for root in roots]


def evaluate(roots: list[Operand], points: Values, disturb: Callable[[Term, Any], Any] | None = None) -> np.ndarray:
    """A row for each root, and a column for each point. `disturb` may change the result of each operation."""
    values: dict[Operand, Any] = {}
    with np.errstate(all="ignore"):
        for term in ordered(roots):
            if term.op == "leaf":
                values[term] = points[term]
                continue
            value = VALUES[term.op](*(values.get(x, x) for x in term.args))
            values[term] = disturb(term, value) if disturb else value
    table = np.empty((len(roots), len(points[leaf("t")])))
    for row, root in zip(table, roots, strict=True):
        row[:] = values.get(root, root)
    return table

"""An expression as a tree.

Nothing is simplified: an expression is computed as it was written, so `sqrt(x)**2` cannot hide a NaN.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, slots=True)
class Number:
    """Any float but NaN."""

    value: float

    @property
    def is_whole(self) -> bool:
        return abs(self.value) < 2**53 and self.value == int(self.value)


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Text:
    """An argument in quotes, such as the file of a table."""

    text: str


@dataclass(frozen=True, slots=True)
class Call:
    """A function of the language, or an operator: "+", "*", "^", "and", "or", "not", or one of the COMPARISONS.

    A difference is a sum with a `negative` term, and a quotient is a product with an `inverse` factor.
    """

    function: str
    arguments: tuple[Expr, ...]


Expr = Number | Name | Text | Call
TableKey = tuple[Any, ...]  # the file, the column's name or number, then the options

ZERO, ONE, MINUS_ONE = Number(0.0), Number(1.0), Number(-1.0)
PI = Call("pi", ())
COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "unequal": "!="}
# A noise call holds its own arguments, then its hold (but for `ou`), then its place among the expression's sources.
NOISES = ("normal", "uniform", "ou")
# Functions whose arguments may be given by name. A call holds them in this order, up to the last that is given.
SIGNATURES = {"pid": ("error", "kp", "ki", "kd", "filter", "low", "high"), "delay": ("x", "T", "initial")}
DEFAULTS = {"ki": ZERO, "kd": ZERO, "filter": ZERO, "low": Number(-math.inf), "high": Number(math.inf)}
OPERATORS = ("s", "z")  # in the second argument of `tf`, and nowhere else


def number(value: float) -> Number:
    """-0 is 0."""
    return Number(float(value) + 0.0)


def apply(function: str, *arguments: Expr) -> Call:
    return Call(function, arguments)


def negative(expression: Expr) -> Expr:
    return number(-expression.value) if isinstance(expression, Number) else apply("*", MINUS_ONE, expression)


def inverse(expression: Expr) -> Call:
    return apply("^", expression, MINUS_ONE)


def negated_in(expression: Expr) -> Expr | None:
    """The x of -x."""
    match expression:
        case Call("*", (Number(-1.0), x)) if divisor_in(x) is None:
            return x
    return None


def divisor_in(factor: Expr) -> Expr | None:
    """The x of the inverse of x."""
    match factor:
        case Call("^", (x, Number(-1.0))):
            return x
    return None


def function_of(expression: Expr) -> str:
    """That at the top of the expression; "" if it is a number or a name."""
    return expression.function if isinstance(expression, Call) else ""


def arguments_of(expression: Expr) -> tuple[Expr, ...]:
    return expression.arguments if isinstance(expression, Call) else ()


def parts_of(expression: Expr) -> Iterator[Expr]:
    """The expression and all that is inside it, from left to right."""
    pending = [expression]
    while pending:
        part = pending.pop()
        yield part
        pending += reversed(arguments_of(part))


def names_in(expression: Expr) -> list[str]:
    """From left to right. The s or z of a transfer function is no name."""
    names: dict[str, None] = {}
    pending = [(expression, False)]
    while pending:
        part, is_transfer = pending.pop()
        if isinstance(part, Name) and not (is_transfer and part.name in OPERATORS):
            names[part.name] = None
        for place, argument in reversed(list(enumerate(arguments_of(part)))):
            pending.append((argument, is_transfer or (place == 1 and function_of(part) == "tf")))
    return list(names)


def noise_sources(expression: Expr) -> set[Expr]:
    return {part for part in parts_of(expression) if function_of(part) in NOISES}


def has_noise(expression: Expr) -> bool:
    return bool(noise_sources(expression))


def literal_of(expression: Expr) -> str | int:
    """The text or the whole number that an argument such as a table's column is."""
    assert isinstance(expression, Text | Number)
    return expression.text if isinstance(expression, Text) else int(expression.value)


def table_key(arguments: tuple[Expr, ...]) -> TableKey:
    """What tells the signal of one `table` call from the others. Each option is a call, such as start(5)."""
    file, column, *options = arguments
    return literal_of(file), literal_of(column), *options


def tables_in(expression: Expr) -> list[TableKey]:
    """The key of each `table` call."""
    return [table_key(arguments_of(part)) for part in parts_of(expression) if function_of(part) == "table"]


def lookup_key(arguments: tuple[Expr, ...]) -> TableKey | None:
    """What a `lookup` call reads: a map's (file,) or a curve's (file, column, by). None if it holds its points.

    A call holds the file, then the row and the column; or the file, column(name), x and by(name); or the points and x.
    """
    if not isinstance(arguments[0], Text):
        return None
    columns = [literal_of(arguments_of(x)[0]) for x in arguments if function_of(x) in ("column", "by")]
    return (arguments[0].text, *columns, 1)[:3] if columns else (arguments[0].text,)


def lookups_in(expression: Expr) -> list[TableKey]:
    """The key of each `lookup` call that reads a file."""
    keys = [lookup_key(arguments_of(part)) for part in parts_of(expression) if function_of(part) == "lookup"]
    return [key for key in keys if key]

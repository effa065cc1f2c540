"""The functions of the expression language, and how SymPy holds them.

Nothing is simplified: an expression is computed as it was written, so its bits do not depend on SymPy's version, and
`sqrt(x)**2` cannot hide a NaN.
"""

from typing import Any

import sympy
from sympy.core.symbol import Str

Expr = Any  # a SymPy expression
TableKey = tuple[Any, ...]  # the file, the column's name or number, then the options

# Name: (fewest, most arguments, how to call it)
SIGNATURES: dict[str, tuple[int, int, str]] = {
    **{name: (1, 1, f"{name}(x)") for name in ("abs", "sign", "sqrt", "exp", "log", "sin", "cos", "tanh", "held")},
    "min": (2, 1000, "min(a, b, ...)"),
    "max": (2, 1000, "max(a, b, ...)"),
    "clip": (3, 3, "clip(x, low, high)"),
    "mod": (2, 2, "mod(x, period)"),
    "where": (3, 3, "where(condition, yes, no)"),
    "nominal": (1, 1, "nominal(parameter)"),
    "fractional_integral": (2, 2, "fractional_integral(x, order)"),
    "after": (1, 1, "after(t0)"),
    "steps": (1, 1, "steps([[t, value], ...])"),
    "ramps": (1, 1, "ramps([[t, value], ...])"),
    "table": (2, 2, 'table("log.csv", "column")'),
    "normal": (1, 1, "normal(sd) or normal(sd, hold=time)"),
    "uniform": (2, 2, "uniform(low, high) or uniform(low, high, hold=time)"),
    "ou": (2, 2, "ou(sd, tau)"),
}
# A noise call holds its own arguments, then its hold (but for `ou`), then its place among the expression's sources.
NOISES = ("normal", "uniform", "ou")
# A table call holds its file and column, then the options that it was given, in this order, each as a call: start(5).
TABLE_OPTIONS = {
    "time": 'a column\'s name in quotes, or its number, as in time="elapsed"',
    "start": 'a number, or a time in quotes, as in start="10:30:00"',
    "scale": "a number, as in scale=1/60",
    "hold": "true or false",
    "decimal": '"," or "."',
    "dayfirst": "true or false",
}
COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">=", "equal": "==", "unequal": "!="}
NATIVE = {
    "abs": sympy.Abs,
    "sign": sympy.sign,
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
}


def apply(name: str, *arguments: Expr) -> Expr:
    if name == "sqrt":
        return sympy.Pow(arguments[0], sympy.S.Half, evaluate=False)
    function = NATIVE.get(name) or sympy.Function(name, commutative=True)
    return function(*arguments, evaluate=False)


def function_name(expression: Expr) -> str:
    """The name in the language of the function at the top of `expression`."""
    return "abs" if expression.func is sympy.Abs else expression.func.__name__


def number(value: float) -> Expr:
    """1 and 1.0 are one number."""
    return sympy.Integer(int(value)) if abs(value) < 2**53 and value == int(value) else sympy.Float(value)


def _parts(expression: Expr) -> list[Expr]:
    return list(sympy.preorder_traversal(expression))


def names_in(expression: Expr) -> list[str]:
    return list(dict.fromkeys(part.name for part in _parts(expression) if isinstance(part, sympy.Symbol)))


def noise_sources(expression: Expr) -> set[Expr]:
    return {part for part in _parts(expression) if part.is_Function and function_name(part) in NOISES}


def has_noise(expression: Expr) -> bool:
    return bool(noise_sources(expression))


def table_key(arguments: tuple[Expr, ...]) -> TableKey:
    """What tells the signal of one `table` call from the others."""
    file, column, *options = arguments
    return file.name, column.name if isinstance(column, Str) else int(column), *options


def tables_in(expression: Expr) -> list[TableKey]:
    """The key of each `table` call."""
    return [table_key(part.args) for part in _parts(expression) if part.is_Function and function_name(part) == "table"]

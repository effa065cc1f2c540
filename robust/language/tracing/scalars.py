"""NumPy's and math's functions of scalars, in terms of the language's."""

import math
from collections.abc import Callable
from functools import partial

from robust.language.tracing.paths import refuse
from robust.language.tracing.terms import Operand, Term, is_condition, leaves_in, make

add = partial(make, "+")
subtract = partial(make, "-")
multiply = partial(make, "*")
divide = partial(make, "/")
where = partial(make, "where")
less = partial(make, "less")

_MOST_POINTS = 200  # of one lookup, whose text has a limit


def _whole_if_exact(x: Operand) -> Operand:
    """The kernel divides a state by multiplying it with a reciprocal, and 49 * (1/49) falls short of 1."""
    if not isinstance(x, Term) or x.op != "/" or not _moves(x.args[0]) or _moves(x.args[1]):
        return x
    return where(make("equal", make("mod", *x.args), 0), make("round", x), x)


def _moves(x: Operand) -> bool:
    return any(term.key[0] in ("x", "u") for term in leaves_in([x]))


def trunc(x: Operand) -> Operand:
    return x if is_condition(x) else multiply(make("sign", x), make("floor", make("abs", _whole_if_exact(x))))


def _copysign(size: Operand, sign: Operand) -> Operand:
    if isinstance(sign, Term) and sign.op in ("negative", "*", "/"):  # at rest, -v is -0.0, whose sign counts
        sign = where(make("equal", sign, 0), divide(1, sign), sign)
    return multiply(make("abs", size), where(less(sign, 0), -1, 1))


def _fmod(x: Operand, period: Operand) -> Operand:
    return multiply(make("sign", x), make("mod", make("abs", x), make("abs", period)))


def _floor_divide(x: Operand, period: Operand) -> Operand:
    """As in Python, it agrees with the remainder: 1 // 0.1 is 9."""
    return make("round", divide(subtract(x, make("mod", x, period)), period))


def _log1p(x: Operand) -> Operand:
    """The ratio makes up for what is lost in 1 + x."""
    total = add(1, x)
    return where(make("equal", total, 1), x, multiply(make("log", total), divide(x, subtract(total, 1))))


def _expm1(x: Operand) -> Operand:
    power = make("exp", x)
    return multiply(make("tanh", multiply(0.5, x)), add(power, 1))


def _asinh(x: Operand) -> Operand:
    size = make("abs", x)
    excess = multiply(size, divide(size, add(1, make("hypot", 1, size))))
    return multiply(make("sign", x), _log1p(add(size, excess)))


def _acosh(x: Operand) -> Operand:
    excess = subtract(x, 1)
    return _log1p(add(excess, multiply(make("sqrt", excess), make("sqrt", add(x, 1)))))


def _atanh(x: Operand) -> Operand:
    return multiply(0.5, subtract(_log1p(x), _log1p(make("negative", x))))


def _logaddexp(a: Operand, b: Operand) -> Operand:
    return add(make("max", a, b), _log1p(make("exp", make("negative", make("abs", subtract(a, b))))))


def _logical_xor(a: Operand, b: Operand) -> Operand:
    return make("not", make("equal", make("not", a), make("not", b)))


def _bitwise(logical: Callable[..., Operand]) -> Callable[..., Operand]:
    def operation(*conditions: Operand) -> Operand:
        if not all(map(is_condition, conditions)):
            refuse("&, |, ^ and ~ are traced for conditions only. Put each comparison in brackets.")
        return logical(*conditions)

    return operation


def lookup(places: list[Operand], values: list[Operand], x: Operand) -> Operand:
    if len(places) == 1:
        return values[0]
    if len(places) <= _MOST_POINTS:
        return make("lookup", *(cell for point in zip(places, values, strict=True) for cell in point), x)
    half = len(places) // 2
    below = lookup(places[: half + 1], values[: half + 1], x)
    return where(less(x, places[half]), below, lookup(places[half:], values[half:], x))


def entry(table: list[Operand], index: Operand) -> Operand:
    """table[index], which has no value unless the index is whole and in range."""
    size = len(table)
    in_range = make("and", make("less_equal", -size, index), less(index, size))
    is_valid = make("and", in_range, make("equal", index, make("floor", index)))
    place = where(less(index, 0), add(index, size), index)
    if all(isinstance(x, float) and math.isfinite(x) for x in table):
        chosen = lookup([float(i) for i in range(size)], table, place)
    else:
        chosen = _by_halving(table, place, 0)
    return where(is_valid, chosen, math.nan)


def _by_halving(table: list[Operand], place: Operand, start: int) -> Operand:
    half = len(table) // 2
    if half == 0:
        return table[0]
    below = _by_halving(table[:half], place, start)
    return where(less(place, start + half), below, _by_halving(table[half:], place, start + half))


_SAME = ("sqrt", "cbrt", "exp", "log", "log10", "erf", "sin", "cos", "tan", "sinh", "cosh", "tanh", "hypot")
_SAME_AND_EXACT = ("sign", "negative", "less", "less_equal", "equal")

# By the name of NumPy's or SciPy's ufunc
UFUNCS: dict[str, Callable[..., Operand]] = {
    **{name: partial(make, name) for name in (*_SAME, *_SAME_AND_EXACT)},
    **{f"arc{name}": partial(make, f"a{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"logical_{name}": partial(make, name) for name in ("and", "or", "not")},
    **{f"bitwise_{name}": _bitwise(partial(make, name)) for name in ("and", "or")},
    **dict.fromkeys(("absolute", "fabs"), partial(make, "abs")),
    **dict.fromkeys(("minimum", "fmin"), partial(make, "min")),
    **dict.fromkeys(("maximum", "fmax"), partial(make, "max")),
    **dict.fromkeys(("power", "float_power"), partial(make, "^")),
    **dict.fromkeys(("positive", "conjugate"), lambda x: x),
    **dict.fromkeys(("radians", "deg2rad"), lambda x: multiply(x, math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda x: multiply(x, 180 / math.pi)),
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "floor_divide": _floor_divide,
    "remainder": partial(make, "mod"),
    "fmod": _fmod,
    "rint": partial(make, "round"),
    "floor": lambda x: make("floor", _whole_if_exact(x)),
    "ceil": lambda x: make("ceil", _whole_if_exact(x)),
    "trunc": trunc,
    "square": lambda x: multiply(x, x),
    "reciprocal": lambda x: divide(1, x),
    "exp2": lambda x: make("^", 2, x),
    "expm1": _expm1,
    "expit": lambda x: divide(1, add(1, make("exp", make("negative", x)))),
    "log2": lambda x: divide(make("log", x), math.log(2)),
    "log1p": _log1p,
    "logaddexp": _logaddexp,
    "arcsinh": _asinh,
    "arccosh": _acosh,
    "arctanh": _atanh,
    "copysign": _copysign,
    "heaviside": lambda x, middle: where(make("equal", x, 0), middle, less(0, x)),
    "clip": lambda x, low, high: make("min", make("max", x, low), high),
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: make("less_equal", b, a),
    "not_equal": lambda a, b: make("not", make("equal", a, b)),
    "logical_xor": _logical_xor,
    "bitwise_xor": _bitwise(_logical_xor),
    "invert": _bitwise(partial(make, "not")),
}

"""cbrt and hypot, within 4 ulp for every float64."""

from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import numpy as np

from robust.engine.graph.lanes import Value, call, fma, polynomial, select, unify
from robust.engine.graph.operation import Derivative, Operation, partials
from robust.engine.graph.operations.exponential import ROUNDER, split_mantissa

CBRT_2 = 1.2599210498948732
# fmt: off
# A Chebyshev fit of cbrt(m) from sqrt(1/2) to sqrt(2), good to 3e-7
CBRT = (0.3996951446865334, 1.1890300949279746, -1.167199483864666, 0.9453125400840441, -0.49622535361458026,
        0.14865407435804498, -0.01926717343884374)
# fmt: on


def steep(factor: Callable[[Any, Any], Any]) -> Derivative:
    """Like `partials`, for one argument and a slope that can be infinite. Where the argument is flat, so is this."""

    def derivative(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
        slope = slopes[0] * factor(node, node.args[0])
        return slopes[0].equals(0.0).select(0.0, slope)

    return derivative


def cbrt(x: Value) -> Value:
    """The real root. Its error before the last rounding is so small that a perfect cube's is exact."""
    size = abs(x)
    k, m = split_mantissa(size)
    rounded = fma(k, 1 / 3, ROUNDER)
    left_over = fma(rounded - ROUNDER, -3.0, k)  # -1, 0 or 1
    below = left_over < 0.0
    above = left_over > 0.0
    cube = m * select(below, 0.5, select(above, 2.0, 1.0))
    guess = polynomial(m, CBRT) * select(below, 1 / CBRT_2, select(above, CBRT_2, 1.0))
    # One step of Halley's method, with the digits that the square loses put back
    square = guess * guess
    excess = fma(fma(guess, guess, -square), guess, fma(square, guess, -cube))
    root = fma(-guess, excess / fma(cube, 3.0, excess * 2.0), guess)
    scale = ((rounded.bits() + 1023) << 52).as_float()
    return select((size > 0.0) & (size < inf), call("copysign", root * scale, x), x)


def _value_of_cbrt(x: Any) -> Any:
    """The libm under NumPy can miss the root of a perfect cube, which has at most 18 bits."""
    root = np.cbrt(x)
    mantissa, exponent = np.frexp(root)
    short = np.ldexp(np.rint(mantissa * 2.0**18), exponent - 18)
    with np.errstate(invalid="ignore"):
        return np.where(x / short == short * short, short, root)


def hypot(a: Value, b: Value) -> Value:
    a, b = unify(abs(a), abs(b))
    swapped = a < b
    large = select(swapped, b, a)
    small = select(swapped, a, b)
    # A power of two keeps the larger square from overflow and underflow.
    huge = large > 2.0**500
    tiny = large < 2.0**-400
    scale = select(huge, 2.0**-600, select(tiny, 2.0**600, 1.0))
    large = large * scale
    small = small * scale
    root = call("sqrt", fma(large, large, small * small))
    return root * select(huge, 2.0**600, select(tiny, 2.0**-600, 1.0))


def _value_of_hypot(a: Any, b: Any) -> Any:
    """NumPy's lets an infinity hide a NaN."""
    return np.where(np.isnan(a) | np.isnan(b), np.nan, np.hypot(a, b))


def _slope_of_hypot(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
    """The origin is a kink, like that of abs. The slope there is the one just beside it, or else 0."""
    at_origin = node.equals(0.0)
    a, b = [at_origin.select(beside(side), side) for side in node.args]
    radius = a.apply("hypot", b)
    divisor = radius.equals(0.0).select(1.0, radius)
    return partials(lambda *_: (a / divisor, b / divisor))(node, slopes, beside)


Operation(
    name="cbrt",
    arguments="x",
    value=_value_of_cbrt,
    derivative=steep(lambda y, x: (1 / 3) / (y * y)),
    cost=50,
    code=cbrt,
    in_language=True,
    keeps_finite=True,
    length=50,
)
Operation(
    name="hypot",
    arguments="a, b",
    value=_value_of_hypot,
    derivative=_slope_of_hypot,
    cost=25,
    code=hypot,
    in_language=True,
    keeps_finite=True,
    length=20,
)

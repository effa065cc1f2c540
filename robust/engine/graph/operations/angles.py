"""asin, acos, atan and atan2, within 4 ulp for every float64."""

from math import inf
from typing import Any

import numpy as np

from robust.engine.graph.lanes import Value, call, fma, polynomial, select, unify
from robust.engine.graph.operation import Operation, partials
from robust.engine.graph.operations.periodic import HALF_PI
from robust.engine.graph.operations.roots import steep

# fmt: off
# Chebyshev fits in r^2 of (asin(r) / r - 1) / r^2 for |r| <= 1/2, and of (atan(r) / r - 1) / r^2 for |r| <= 1
ASIN = (0.16666666666666669, 0.07499999999998433, 0.04464285714635543, 0.030381944138531247, 0.02237217294214989,
        0.017352392720869973, 0.013971212973552933, 0.011479177415184906, 0.01032281435018578, 0.005457506718640358,
        0.01740087944269402, -0.014851887071247204, 0.028757851367421566)
ATAN = (-0.3333333333333333, 0.19999999999999554, -0.14285714285648404, 0.11111111107234799, -0.09090908969557403,
        0.07692305354678655, -0.06666636435777692, 0.05882074956371294, -0.05261265735709454, 0.04752086773576656,
        -0.04308119655330471, 0.03872640214042632, -0.033750132001619734, 0.027567942297344678, -0.020238706986393514,
        0.012756172907694298, -0.006575683344151699, 0.002622977891906089, -0.0007518472526973822,
        0.0001368724853148122, -1.1832505417555692e-05)
# fmt: on


def _turned(quarter_turns: Value, angle: Value) -> Value:
    """quarter_turns * pi/2 + angle."""
    return fma(quarter_turns, HALF_PI[0], fma(quarter_turns, HALF_PI[1], angle))


def _small_arcsine(x: Value) -> tuple[Value, Value]:
    """(whether |x| > 1/2, an angle). The angle is acos(|x|) if so, and asin(|x|) if not."""
    size = abs(x)
    outer = size > 0.5
    # acos(x) = 2 asin(sqrt((1 - x) / 2))
    square = select(outer, fma(size, -0.5, 0.5), size * size)
    r = select(outer, call("sqrt", square), size)
    angle = fma(r * square, polynomial(square, ASIN), r)
    return outer, select(outer, angle * 2.0, angle)


def asin(x: Value) -> Value:
    outer, angle = _small_arcsine(x)
    return call("copysign", select(outer, _turned(x.constant(1.0), -angle), angle), x)


def acos(x: Value) -> Value:
    outer, angle = _small_arcsine(x)
    signed = call("copysign", angle, x)
    quarter_turns = select(outer, select(x < 0.0, 2.0, 0.0), 1.0)
    return _turned(quarter_turns, select(outer, signed, -signed))


def _small_arctangent(r: Value) -> Value:
    square = r * r
    return fma(r * square, polynomial(square, ATAN), r)


def atan(x: Value) -> Value:
    size = abs(x)
    outer = size > 1.0
    angle = _small_arctangent(select(outer, 1.0 / size, size))
    return call("copysign", select(outer, _turned(x.constant(1.0), -angle), angle), x)


def atan2(y: Value, x: Value) -> Value:
    """A zero of either sign counts as +0."""
    y, x = unify(y, x)
    rise = abs(y)
    run = abs(x)
    upright = rise > run
    ratio = select(upright, run, rise) / select(upright, rise, run)
    ratio = select(rise.equals(run), select(run > 0.0, 1.0, 0.0), ratio)  # for 0 / 0 and inf / inf
    small = _small_arctangent(ratio)
    left = x < 0.0
    quarter_turns = select(upright, 1.0, select(left, 2.0, 0.0))
    angle = _turned(quarter_turns, select(upright ^ left, -small, small))
    return select(y < 0.0, -angle, angle)


def _value_of_atan2(y: Any, x: Any) -> Any:
    """Adding 0 makes -0 into +0."""
    return np.arctan2(y + 0.0, x + 0.0)


def _slope_of_asin(angle: Any, x: Any) -> Any:
    return 1.0 / ((1.0 - x) * (1.0 + x)).apply("sqrt")


def _partials_of_atan2(angle: Any, y: Any, x: Any) -> tuple[Any, Any]:
    """0 at the origin, where there are none. The radius divides twice, as its square could overflow or underflow."""
    radius = y.apply("hypot", x)
    level = radius.equals(0.0) | radius.equals(inf)
    return level.select(0.0, x / radius / radius), level.select(0.0, -y / radius / radius)


Operation(
    name="asin",
    arguments="x",
    value=np.arcsin,
    derivative=steep(_slope_of_asin),
    cost=35,
    code=asin,
    in_language=True,
    length=30,
)
Operation(
    name="acos",
    arguments="x",
    value=np.arccos,
    derivative=steep(lambda y, x: -_slope_of_asin(y, x)),
    cost=40,
    code=acos,
    in_language=True,
    length=35,
)
Operation(
    name="atan",
    arguments="x",
    value=np.arctan,
    derivative=partials(lambda y, x: (1.0 / (1.0 + x * x),)),
    cost=35,
    code=atan,
    in_language=True,
    keeps_finite=True,
    length=30,
)
Operation(
    name="atan2",
    arguments="y, x",
    value=_value_of_atan2,
    derivative=partials(_partials_of_atan2),
    cost=45,
    code=atan2,
    in_language=True,
    keeps_finite=True,
    length=45,
)

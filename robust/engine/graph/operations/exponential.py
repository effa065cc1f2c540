"""exp, log and their relatives, within 4 ulp for every float64.

The coefficients are Chebyshev fits (mpmath.chebyfit) of the functions named beside them.
"""

from math import inf, nan

import numpy as np
from llvmlite import ir

from robust.engine.graph.lanes import (
    F64,
    I32,
    Operand,
    Value,
    call,
    clamp,
    declared,
    fma,
    polynomial,
    select,
    shuffle,
    unify,
)
from robust.engine.graph.operation import Operation, partials

# Adding this rounds to an integer, which is left in the low bits of the sum.
ROUNDER = 1.5 * 2.0**52
LOG2_E = 1.4426950408889634
LN2, LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
LOG10_E = 0.4342944819032518
LOG10_2, LOG10_2_REST = 0.3010299956639812, -2.8037281277851704e-18
TWO_THIRDS, TWO_THIRDS_REST = 0.6666666666666666, 3.700743415417188e-17
SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_SMALLER_SIZE = I32(2)  # has `range` give the smaller size, which a NaN never has, with the sign of its first operand

# fmt: off
# (exp(r) - 1 - r) / r^2 for |r| <= ln(2) / 2
EXP = (0.5000000000000001, 0.16666666666666669, 0.04166666666662413, 0.008333333333330062, 0.0013888888917213717,
       0.00019841269863053618, 2.4801521295954376e-05, 2.7557268459997064e-06, 2.7620088445409746e-07,
       2.510038549551032e-08)
# (2 atanh(s) - 2 s - 2 s^3 / 3) / s^5 in s^2, for |s| <= 0.1716
ATANH = (0.4, 0.28571428571429364, 0.22222222221655885, 0.18181818335392802, 0.1538459496251843, 0.1333480469384731,
         0.11706236339491202, 0.1172317862387656)
# fmt: on


def _split_exponent(x: Value) -> tuple[Value, Value]:
    """(ROUNDER + k, r) with x = k ln 2 + r."""
    rounded = fma(x, LOG2_E, ROUNDER)
    k = rounded - ROUNDER
    return rounded, fma(k, -LN2_REST, fma(k, -LN2, x))


def exp(x: Value, rest: Value | None = None) -> Value:
    """exp(x + rest), where `rest` carries digits that do not fit into x."""
    if x.width and x.width % 8 == 0 and x.module.has_feature("avx512dq"):
        return _exp_by_avx512(x, rest)
    rounded, r = _split_exponent(clamp(x, -746.0, 710.0))
    near_one = polynomial(r if rest is None else r + rest, (1.0, 1.0, *EXP))
    # 2^k goes in as two factors, so that overflow and subnormal results round as they should. Of ROUNDER's bits
    # only the low twelve survive the shifts, and those are zero.
    biased = rounded.bits() + 2 * 1023
    half = biased >> 1
    return near_one * (half << 52).as_float() * ((biased - half) << 52).as_float()


def _exp_by_avx512(x: Value, rest: Value | None) -> Value:
    """The same bits in fewer instructions. `scalef` takes any k, and so only r needs a limit, for when x is huge."""
    rounded, r = _split_exponent(x)
    r, limit = unify(r if rest is None else r + rest, 1.0)
    r = _avx512("range", r, limit, _SMALLER_SIZE)
    return _avx512("scalef", polynomial(r, (1.0, 1.0, *EXP)), rounded - ROUNDER)


def _avx512(name: str, a: Value, b: Value, mode: ir.Constant | None = None) -> Value:
    every_lane = ir.IntType(8)(-1)
    usual_rounding = I32(4)
    parts = []
    for first in range(0, a.width or 0, 8):
        left, right = [shuffle(value, value, range(first, first + 8)).raw for value in (a, b)]
        arguments = [left, right, *([mode] if mode else []), left, every_lane, usual_rounding]
        signature = ir.FunctionType(left.type, [argument.type for argument in arguments])
        function = declared(a.builder.module, signature, f"llvm.x86.avx512.mask.{name}.pd.512")
        parts.append(a.wrap(a.builder.call(function, arguments)))
    while len(parts) > 1:
        parts = [shuffle(x, y, range(2 * (x.width or 0))) for x, y in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def expm1(x: Value) -> Value:
    """exp(x) - 1 for x <= 700."""
    rounded, r = _split_exponent(clamp(x, -700.0, 700.0))
    scale = ((rounded.bits() + 1023) << 52).as_float()
    return fma(fma(r * r, polynomial(r, EXP), r), scale, scale - 1.0)


def tanh(x: Value) -> Value:
    grown = expm1(clamp(abs(x), 0.0, 20.0) * 2.0)
    return call("copysign", grown / (grown + 2.0), x)


def split_mantissa(x: Value) -> tuple[Value, Value]:
    """(k, m) with x = 2^k m and m between sqrt(1/2) and sqrt(2), for a positive finite x."""
    subnormal = x < 2.0**-1022
    shifted = select(subnormal, x * 2.0**54, x).bits() + ((1023 << 52) - SQRT_HALF_BITS)
    biased = ((shifted >> 52) | (1075 << 52)).as_float()  # 2^52 + the exponent field, with no integer conversion
    k = biased - select(subnormal, 2.0**52 + 1023 + 54, 2.0**52 + 1023)
    return k, ((shifted & (2**52 - 1)) + SQRT_HALF_BITS).as_float()


def _log_outside_range(x: Value, inside: Value) -> Value:
    return select(x > 0.0, select(x < inf, inside, inf), select(x.equals(0.0), -inf, nan))


def _log_of_mantissa(m: Value) -> Value:
    # log(1 + f) = 2 atanh(s) with s = f / (2 + f), and 2 s = f - s f.
    f = m - 1.0
    s = f / (m + 1.0)
    square = s * s
    return fma(s, fma(square, polynomial(square, (TWO_THIRDS, *ATANH)), -f), f)


def log(x: Value) -> Value:
    k, m = split_mantissa(x)
    return _log_outside_range(x, fma(k, LN2, fma(k, LN2_REST, _log_of_mantissa(m))))


def log10(x: Value) -> Value:
    """Whole at every power of ten that is not subnormal."""
    k, m = split_mantissa(x)
    return _log_outside_range(x, fma(k, LOG10_2, fma(_log_of_mantissa(m), LOG10_E, k * LOG10_2_REST)))


def _exact_product(a: Value, b: Operand) -> tuple[Value, Value]:
    product = a * b
    return product, fma(a, b, -product)


def _exact_sum(large: Value, small: Value) -> tuple[Value, Value]:
    total = large + small
    return total, small - (total - large)


def _precise_log(x: Value) -> tuple[Value, Value]:
    """log(x) as a sum of two floats, good to 2^-63: a power magnifies its error up to 700 times."""
    k, m = split_mantissa(x)
    f = m - 1.0
    divisor = m + 1.0
    s = f / divisor
    s_rest = fma(-s, m - (divisor - 1.0), fma(-s, divisor, f)) / divisor
    square, square_rest = _exact_product(s, s)
    cube, cube_rest = _exact_product(square, s)
    cubic, cubic_rest = _exact_product(cube, TWO_THIRDS)
    rest = fma(fma(square_rest, s, cube_rest), TWO_THIRDS, fma(cube, TWO_THIRDS_REST, cubic_rest))
    rest = fma(s_rest * 2.0, fma(square, square, square) + 1.0, rest)
    rest = fma(cube * square, polynomial(square, ATANH), rest)
    log_m, log_m_rest = _exact_sum(s * 2.0, cubic)
    octaves, octaves_rest = _exact_product(k, LN2)
    total, total_rest = _exact_sum(octaves, log_m)
    return _exact_sum(total, (fma(k, LN2_REST, octaves_rest) + total_rest) + (log_m_rest + rest))


def power(x: Value, y: Value) -> Value:
    """x^y with the special cases of C's pow."""
    size = abs(x)
    logarithm, rest = _precise_log(size)
    exponent, exponent_rest = _exact_product(_log_outside_range(size, logarithm), y)
    result = exp(exponent, select(abs(exponent) < 746.0, fma(rest, y, exponent_rest), 0.0))
    result = select(size.equals(1.0) & ~y.is_nan(), 1.0, result)
    whole = call("floor", y).equals(y)
    odd = whole & ~call("floor", y * 0.5).equals(y * 0.5)
    result = select(odd, call("copysign", result, x), result)
    result = select((x < 0.0) & (x > -inf) & ~whole, nan, result)
    return select(y.equals(0.0) | x.equals(1.0), result.wrap(F64(1.0)), result)


Operation(
    name="exp",
    arguments="x",
    value=np.exp,
    derivative=partials(lambda y, x: (y,)),
    cost=25,
    code=exp,
    in_language=True,
    length=20,
)
Operation(
    name="expm1",
    arguments="x",
    value=np.expm1,
    derivative=partials(lambda y, x: (y + 1.0,)),
    cost=1,
    code=expm1,
    length=20,
)
Operation(
    name="log",
    arguments="x",
    value=np.log,
    derivative=partials(lambda y, x: (1.0 / x,)),
    cost=30,
    code=log,
    in_language=True,
    length=35,
)
Operation(
    name="log10",
    arguments="x",
    value=np.log10,
    derivative=partials(lambda y, x: (LOG10_E / x,)),
    cost=30,
    code=log10,
    in_language=True,
    length=35,
)
Operation(
    name="tanh",
    arguments="x",
    value=np.tanh,
    derivative=partials(lambda y, x: (1.0 - y * y,)),
    cost=30,
    code=tanh,
    in_language=True,
    keeps_finite=True,
    length=30,
)
Operation(
    name="power",
    arguments="x, exponent",
    value=np.power,
    derivative=partials(lambda y, a, b: (b * a.apply("power", b - 1.0), y * a.apply("log"))),
    cost=90,
    code=power,
    length=110,
)

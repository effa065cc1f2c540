"""sin, cos, tan and mod, within 4 ulp for every float64."""

from math import inf, nan

import numpy as np
from llvmlite import ir

from robust.engine.graph.lanes import F64, I64, Value, call, fma, polynomial, repair, select, unify
from robust.engine.graph.operation import Operation, partials
from robust.engine.graph.operations.exponential import ROUNDER

HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
TWO_OVER_PI = 0.6366197723675814
# floor(2^1216 * 2 / pi)
TWO_OVER_PI_BITS = int(
    "a2f9836e4e441529fc2757d1f534ddc0db6295993c439041fe5163abdebbc561b7246e3a424dd2e006492eea09d1921cfe1deb1cb129a7"
    "3ee88235f52ebb4484e99c7026b45f7e413991d639835339f49c845f8bbdf9283b1ff897ffde05980fef2f118b5a0a6d1f6d367ecf27cb"
    "09b74f463f669e5fea2d7527bac7ebe5f17b3d0739f78a5292ea6bfb5fb11f8d5d0856033046fc7b6bab",
    16,
)
# fmt: off
# Chebyshev fits in r^2, for |r| <= pi / 4, of (sin(r) / r - 1) / r^2 and of cos(r)
SIN = (-0.16666666666666666, 0.008333333333330925, -0.00019841269836722418, 2.755731608381636e-06,
       -2.5051127944014188e-08, 1.5917848524808262e-10)
COS = (1.0, -0.5, 0.04166666666666664, -0.0013888888888880693, 2.4801587293630193e-05, -2.7557315544387844e-07,
       2.087588326175103e-09, -1.1367793938832811e-11)
# fmt: on


def _quarter_turns(x: Value) -> list[Value]:
    """(k, r) with x = k pi/2 + r and |r| <= pi/4. Only the two low bits of k mean anything."""
    rounded = fma(x, TWO_OVER_PI, ROUNDER)
    k = rounded - ROUNDER
    r = x
    for part in HALF_PI:
        r = fma(k, -part, r)
    return repair(abs(x) > 2.0**30, [rounded.bits(), r], _quarter_turns_of_huge, x)


def _quarter_turns_of_huge(x: Value) -> list[Value]:
    return x.module.shared_call("quarter_turns", _payne_hanek, [x])


def _bits_of_two_over_pi(shift: Value) -> Value:
    """The 192 from bit `shift` on. LLVM is slow to compile a shift of all 1216, so they are read from a table."""
    builder = shift.builder
    wide = ir.IntType(256)
    data = bytearray(TWO_OVER_PI_BITS.to_bytes(192, "little"))
    table = ir.GlobalVariable(builder.module, ir.ArrayType(ir.IntType(8), len(data)), "two_over_pi")
    table.initializer = table.value_type(data)
    table.global_constant = True
    table.linkage = "private"
    first = builder.bitcast(builder.gep(table, [I64(0), (shift >> 3).raw]), wide.as_pointer())
    return (shift.wrap(builder.load(first, align=1)) >> (shift & 7).cast("zext", wide)).cast("trunc", ir.IntType(192))


def _payne_hanek(x: Value) -> list[Value]:
    """Multiplies the mantissa by those 192 bits of 2/pi that decide x * 2/pi modulo 4."""
    bits = select(abs(x) > 1.0, abs(x), 1.0).bits()
    mantissa = ((bits & (2**52 - 1)) | 2**52).cast("zext", ir.IntType(192))
    turns = mantissa * _bits_of_two_over_pi((1216 - 190 + 1075) - (bits >> 52))  # 190 bits after the point
    k = ((turns + 2**189) >> 190).cast("trunc", I64)
    fraction = turns << 2
    negative = fraction < 0
    fraction = select(negative, 0 - fraction, fraction)
    r = x.constant(0.0)
    for low in (0, 48, 96, 144):
        r = fma(((fraction >> low) & (2**48 - 1)).cast("trunc", I64).cast("sitofp", F64), 2.0 ** (low - 192), r)
    r = fma(r, HALF_PI[0], r * HALF_PI[1])
    r = select(negative ^ (x < 0.0), -r, r)
    return [select(x < 0.0, 0 - k, k), select(abs(x) < inf, r, nan)]


def _sine(k: Value, r: Value) -> Value:
    square = r * r
    value = select((k & 1).equals(0), fma(r * square, polynomial(square, SIN), r), polynomial(square, COS))
    return (value.bits() ^ ((k & 2) << 62)).as_float()


def sin(x: Value) -> Value:
    return _sine(*_quarter_turns(x))


def cos(x: Value) -> Value:
    k, r = _quarter_turns(x)
    return _sine(k + 1, r)


def tan(x: Value) -> Value:
    k, r = _quarter_turns(x)
    square = r * r
    cube = r * square
    sine_tail = polynomial(square, SIN)
    cosine_tail = polynomial(square, COS[1:])
    sine = fma(cube, sine_tail, r)
    cosine = fma(square, cosine_tail, 1.0)
    # tan(r) = r + (sin(r) - r cos(r)) / cos(r), which keeps the quotient's error to the smaller term.
    even = (k & 1).equals(0)
    quotient = select(even, cube * (sine_tail - cosine_tail), -cosine) / select(even, cosine, sine)
    return select(even, r + quotient, quotient)


def mod(a: Value, b: Value) -> Value:
    """The remainder with the sign of b."""
    a, b = unify(a, b)
    quotient = call("floor", a / b)
    inexact = (abs(quotient) > 2.0**50) | abs(b).equals(inf)
    (rest,) = repair(inexact, [fma(-quotient, b, a)], lambda a, b: [a.binary("rem", b)], a, b)
    return select(((rest < 0.0) & (b > 0.0)) | ((rest > 0.0) & (b < 0.0)), rest + b, rest)


Operation(
    name="sin",
    arguments="x",
    value=np.sin,
    derivative=partials(lambda y, x: (x.apply("cos"),)),
    cost=30,
    code=sin,
    in_language=True,
    keeps_finite=True,
    length=45,
)
Operation(
    name="cos",
    arguments="x",
    value=np.cos,
    derivative=partials(lambda y, x: (-x.apply("sin"),)),
    cost=30,
    code=cos,
    in_language=True,
    keeps_finite=True,
    length=45,
)
Operation(
    name="tan",
    arguments="x",
    value=np.tan,
    derivative=partials(lambda y, x: (1.0 + y * y,)),
    cost=40,
    code=tan,
    in_language=True,
    keeps_finite=True,
    length=50,
)
Operation(
    name="mod",
    arguments="x, period",
    value=np.mod,
    derivative=partials(lambda y, a, b: (1.0, -(a / b).apply("floor"))),
    cost=15,
    code=mod,
    in_language=True,
)

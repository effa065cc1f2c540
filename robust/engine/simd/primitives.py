"""The names that a generated kernel may call. Graph operations carry the same names."""

from math import inf, nan  # noqa: F401

import numpy as np
from numba.extending import register_jitable

from robust.engine.simd import exponential, history, ir, periodic, random
from robust.engine.simd.lanes import lane_numbers, primitive  # noqa: F401

exp = primitive(lambda x: exponential.exp(x))
expm1 = primitive(exponential.expm1)
log = primitive(exponential.log)
power = primitive(exponential.power)
tanh = primitive(exponential.tanh)
sin = primitive(periodic.sin)
cos = primitive(periodic.cos)
mod = primitive(periodic.mod)

fma = primitive(ir.fma)
frozen = primitive(lambda x: x)
absolute = primitive(lambda x: abs(x))
sqrt = primitive(lambda x: ir.call("sqrt", x))
floor = primitive(lambda x: ir.call("floor", x))
rint = primitive(lambda x: ir.call("rint", x))
sign = primitive(lambda x: ir.select(abs(x) > 0.0, ir.call("copysign", 1.0, x), x))

select = primitive(ir.select)
# One instruction each. They pass on a NaN x, but not a NaN bound.
at_least = primitive(lambda x, bound: ir.select(x < bound, bound, x))
at_most = primitive(lambda x, bound: ir.select(x > bound, bound, x))
truth = primitive(lambda holds, unknown: ir.select(unknown, nan, ir.select(holds, 1.0, 0.0)))
is_nan = primitive(lambda x: x.is_nan(), "mask")
negate = primitive(lambda mask: ~mask, "mask")
any_lane = primitive(ir.any_lane, "flag")

stream = primitive(random.stream)
uniform = primitive(random.uniform)
gaussian_pair = primitive(random.gaussian_pair)
one_of_pair = primitive(random.one_of_pair)

push = primitive(history.push, "scalar")
recall = primitive(history.recall)
prepare_modes = primitive(history.prepare_modes, "scalar")
remember = primitive(history.remember)

spread = primitive(lambda x, lanes: x)
load = primitive(lambda array, row, lanes: array.load(row * lanes.width, lanes.width))
store = primitive(lambda array, row, x, lanes: array.store(row * lanes.width, x.spread(lanes.width)), "nothing")


@register_jitable(_nrt=False)
def segment(numbers: np.ndarray, first: float, count: float, t: float) -> float:
    """Where the interval that holds t starts, among `count` rising times; the nearest interval if t is outside."""
    low, high = int(first), int(first + count) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if numbers[middle] <= t else (low, middle)
    return float(low)


entry = primitive(lambda numbers, index: numbers.load(index.cast("fptosi", ir.I64)))

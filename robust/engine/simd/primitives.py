"""The operations of a kernel, as formulas on LLVM values. Those of a graph carry the same names."""

import math
import operator
from collections.abc import Callable
from typing import Any

from robust.engine.simd import exponential, history, ir, periodic, random
from robust.engine.simd.ir import F64, I64, Cell, Memory, Value, select


def _segment(numbers: Memory, first: Value, count: Value, t: Value) -> Value:
    """Where the interval that holds t starts, among `count` rising times; the nearest interval if t is outside."""
    lowest, highest = Cell(first.cast("fptosi", I64)), Cell((first + count).cast("fptosi", I64) - 1)
    with ir.repeating(t.builder) as leave_if:
        low, high = lowest.get(), highest.get()
        leave_if(high - low <= 1)
        middle = (low + high) >> 1
        reached = numbers.load(middle) <= t
        lowest.set(select(reached, middle, low))
        highest.set(select(reached, high, middle))
    return lowest.get().cast("sitofp", F64)


PRIMITIVES: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    "==": Value.equals,
    "&": operator.and_,
    "|": operator.or_,
    "minus": operator.neg,
    "negate": operator.invert,
    "absolute": abs,
    "fma": ir.fma,
    "sqrt": lambda x: ir.call("sqrt", x),
    "floor": lambda x: ir.call("floor", x),
    "rint": lambda x: ir.call("rint", x),
    "sign": lambda x: select(abs(x) > 0.0, ir.call("copysign", 1.0, x), x),
    "exp": exponential.exp,
    "expm1": exponential.expm1,
    "log": exponential.log,
    "power": exponential.power,
    "tanh": exponential.tanh,
    "sin": periodic.sin,
    "cos": periodic.cos,
    "mod": periodic.mod,
    "select": select,
    # One instruction each. They pass on a NaN x, but not a NaN bound.
    "at_least": lambda x, bound: select(x < bound, bound, x),
    "at_most": lambda x, bound: select(x > bound, bound, x),
    "truth": lambda holds, unknown: select(unknown, math.nan, select(holds, 1.0, 0.0)),
    "is_nan": Value.is_nan,
    "any_lane": ir.any_lane,
    "stream": random.stream,
    "uniform": random.uniform,
    "gaussian_pair": random.gaussian_pair,
    "one_of_pair": random.one_of_pair,
    "push": history.push,
    "recall": history.recall,
    "prepare_modes": history.prepare_modes,
    "remember": history.remember,
    "segment": _segment,
    "entry": lambda numbers, index: numbers.load(index.cast("fptosi", I64)),
    "frozen": lambda x: x,
    "copy": lambda x: x,
    "spread": lambda x, lanes: x.spread(lanes.width),
    "load": lambda array, row, lanes: array.load(row * lanes.width, lanes.width),
    "store": lambda array, row, x, lanes: array.store(row * lanes.width, x.spread(lanes.width)),
    "element": lambda array, first, offset: array.load(first + offset),
    "set_element": lambda array, index, whole: array.store(index, whole.cast("sitofp", F64)),
    "has_bits": lambda x: ~x.bits().equals(0),
    "whole": lambda x: x.cast("fptosi", I64),
    "is_set": Memory.is_set,
}

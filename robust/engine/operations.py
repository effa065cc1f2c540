"""What each pure operation of a graph computes, in NumPy: for values that are needed outside a kernel."""

from collections.abc import Callable
from typing import Any

import numpy as np

# These give the kernel's bits on every CPU, so a kernel's structure may depend on their results.
EXACT: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "minus": np.negative,
    "frozen": lambda x: x,  # which has no derivative
    "negate": np.logical_not,
    "is_nan": np.isnan,
    "absolute": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "rint": np.rint,
    "select": np.where,
    "gate": np.where,
    "at_least": lambda x, bound: np.where(x < bound, bound, x),
    "at_most": lambda x, bound: np.where(x > bound, bound, x),
    "truth": lambda holds, unknown: np.where(unknown, np.nan, np.where(holds, 1.0, 0.0)),
}
PURE: dict[str, Callable[..., Any]] = {
    **EXACT,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "power": np.power,
    "mod": np.mod,
    "fma": lambda a, b, c: a * b + c,
}

"""Arithmetic that IEEE 754 rounds exactly."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robust.engine.graph.lanes import call, fma, select
from robust.engine.graph.operation import Operation, flat, partials


def _slope_of_size(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
    return slopes[0] * beside(node.args[0]).apply("sign")


def _slope_of_root(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
    """sqrt(max(x, 0)) is flat where x < 0, although the chain rule says 0 * inf."""
    slope = slopes[0] * (0.5 / node)
    return slopes[0].equals(0.0).select(0.0, slope)


Operation(
    name="+",
    arguments="a, b",
    value=np.add,
    derivative=partials(lambda y, a, b: (1.0, 1.0)),
    cost=1,
    code=operator.add,
    exact=True,
    keeps_finite=True,
)
Operation(
    name="-",
    arguments="a, b",
    value=np.subtract,
    derivative=partials(lambda y, a, b: (1.0, -1.0)),
    cost=1,
    code=operator.sub,
    exact=True,
    keeps_finite=True,
)
Operation(
    name="*",
    arguments="a, b",
    value=np.multiply,
    derivative=partials(lambda y, a, b: (b, a)),
    cost=1,
    code=operator.mul,
    exact=True,
    keeps_finite=True,
)
Operation(
    name="/",
    arguments="a, b",
    value=np.divide,
    derivative=partials(lambda y, a, b: (1.0 / b, -y / b)),
    cost=6,
    code=operator.truediv,
    exact=True,
)
Operation(
    name="fma",
    arguments="a, b, c",
    value=lambda a, b, c: a * b + c,
    derivative=partials(lambda y, a, b, c: (b, a, 1.0)),
    cost=1,
    code=fma,
    keeps_finite=True,
)
Operation(
    name="minus",
    arguments="x",
    value=np.negative,
    derivative=partials(lambda y, x: (-1.0,)),
    cost=1,
    code=operator.neg,
    exact=True,
    keeps_finite=True,
)
Operation(
    name="abs",
    arguments="x",
    value=np.abs,
    derivative=_slope_of_size,
    cost=1,
    code=abs,
    in_language=True,
    exact=True,
    keeps_finite=True,
)
Operation(
    name="sqrt",
    arguments="x",
    value=np.sqrt,
    derivative=_slope_of_root,
    cost=10,
    code=lambda x: call("sqrt", x),
    in_language=True,
    exact=True,
)
Operation(
    name="sign",
    arguments="x",
    value=np.sign,
    derivative=flat,
    cost=1,
    code=lambda x: select(abs(x) > 0.0, call("copysign", 1.0, x), x),
    in_language=True,
    exact=True,
    keeps_finite=True,
)
Operation(
    name="floor",
    arguments="x",
    value=np.floor,
    derivative=flat,
    cost=1,
    code=lambda x: call("floor", x),
    exact=True,
    keeps_finite=True,
)
Operation(
    name="rint",
    arguments="x",
    value=np.rint,
    derivative=flat,
    cost=1,
    code=lambda x: call("rint", x),
    exact=True,
    keeps_finite=True,
)
# Its argument, with no derivative
Operation(
    name="frozen",
    arguments="x",
    value=lambda x: x,
    derivative=flat,
    cost=0,
    code=lambda x: x,
    exact=True,
    keeps_finite=True,
)

"""sinh and cosh, within 4 ulp for every float64."""

import numpy as np

from robust.engine.graph.lanes import Value, call, select
from robust.engine.graph.operation import Operation, partials
from robust.engine.graph.operations.exponential import exp, expm1

HALF_EXP_32 = 39481480091340.34


def _split_size(x: Value) -> tuple[Value, Value]:
    """(r, factor) with exp(|x|) / 2 = exp(r) * factor, where exp(r) does not overflow before that product does."""
    size = abs(x)
    huge = size > 700.0
    return select(huge, size - 32.0, size), select(huge, HALF_EXP_32, 0.5)


def sinh(x: Value) -> Value:
    r, factor = _split_size(x)
    grown = expm1(r)
    return call("copysign", (grown + grown / (grown + 1.0)) * factor, x)


def cosh(x: Value) -> Value:
    r, factor = _split_size(x)
    grown = exp(r)
    return (grown + 1.0 / grown) * factor


Operation(
    name="sinh",
    arguments="x",
    value=np.sinh,
    derivative=partials(lambda y, x: (x.apply("cosh"),)),
    cost=40,
    code=sinh,
    in_language=True,
    keeps_finite=True,
    length=35,
)
Operation(
    name="cosh",
    arguments="x",
    value=np.cosh,
    derivative=partials(lambda y, x: (x.apply("sinh"),)),
    cost=35,
    code=cosh,
    in_language=True,
    keeps_finite=True,
    length=30,
)

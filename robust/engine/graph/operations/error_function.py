"""erf, within 4 ulp for every float64."""

import math

import numpy as np

from robust.engine.graph.lanes import Value, call, fma, polynomial, select
from robust.engine.graph.operation import Operation, partials
from robust.engine.graph.operations.exponential import exp

TWO_OVER_ROOT_PI = 1.1283791670955126
# fmt: off
# A Chebyshev fit in x^2 of erf(x) / x - 1, for |x| <= 1
ERF = (0.12837916709551256, -0.37612638903183543, 0.11283791670945006, -0.02686617064323777, 0.0052239776071164225,
       -0.0008548325975389692, 0.00012055294904839707, -1.492473690741966e-05, 1.6447424703317362e-06,
       -1.6208483801871705e-07, 1.3720064546777686e-08, -7.795898827002142e-10)
# log(erfc(1 + r)) for r from 0 to 5: least squares at Chebyshev nodes, weighted by max(erfc(1 + r), 1e-14)
LOG_ERFC = (-1.8496055099332482, -2.638967514234764, -0.8431072563600589, -0.04156109801140367, 0.010033825031016111,
            -0.0019779002685510294, 0.0002373125413164597, 2.630718040886648e-05, -2.7220231470616797e-05,
            9.701310450084408e-06, -2.162641025642267e-06, 2.2785825315259277e-07, 4.5398234838898905e-08,
            -2.8428986414332673e-08, 7.155583024036051e-09, -1.071461030115917e-09, 9.264892442747805e-11,
            -3.577134331775536e-12)
# fmt: on


def erf(x: Value) -> Value:
    size = abs(x)
    size = select(size > 6.0, 6.0, size)  # from here on, erf rounds to 1
    inner = fma(size, polynomial(size * size, ERF), size)
    outer = 1.0 - exp(polynomial(size - 1.0, LOG_ERFC))
    return call("copysign", select(size > 1.0, outer, inner), x)


Operation(
    name="erf",
    arguments="x",
    value=np.vectorize(math.erf, otypes=[float]),
    derivative=partials(lambda y, x: (TWO_OVER_ROOT_PI * (-(x * x)).apply("exp"),)),
    cost=60,
    code=erf,
    in_language=True,
    keeps_finite=True,
    length=60,
)

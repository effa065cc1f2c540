from functools import cache

import mpmath
import numpy as np
import pytest

from robust.engine.machine.cache import LoadedKernel
from robust.engine.machine.listing import Listing
from robust.engine.machine.lowering import machine_code
from robust.engine.machine.source import ARRAYS, Source

SPECIAL = np.array([0, -0.0, 1, -1, np.inf, -np.inf, np.nan, 0.5, -0.5, 2, -2, 3, -3, 5e-324, 1e308, -1e308])
COUNT = 1 << 16
rng = np.random.default_rng(0)


def any_bits():
    return rng.integers(0, 2**64, COUNT, dtype=np.uint64).view(float)


PAIRS = [
    (np.repeat(SPECIAL, 16), np.tile(SPECIAL, 16)),
    (any_bits(), rng.normal(size=COUNT)),
    (rng.normal(size=COUNT), any_bits()),
    (rng.uniform(-750, 750, COUNT), rng.integers(-120, 120, COUNT)),  # exp from underflow to overflow
    (rng.uniform(0.5, 2, COUNT), rng.uniform(-2000, 2000, COUNT)),  # powers that magnify the logarithm's error
    (1 + rng.normal(size=COUNT) * 1e-9, rng.normal(size=COUNT) * 1e11),
    (rng.integers(-(2**31), 2**31, COUNT) * (np.pi / 2), rng.normal(size=COUNT)),  # next to the zeros of sin and cos
]
X, Y = (np.concatenate(side).astype(float) for side in zip(*PAIRS, strict=True))


@cache
def kernel(name, width, count):
    listing = Listing()
    arguments = [listing.apply("load", "varied", row, "lanes") for row in range(count)]
    listing.do("store", "results", 0, listing.apply(name, *arguments), "lanes")
    source = Source(listing.statements, "", [], ["x"] * count, width, result_rows=1, state_rows=0, ahead_rows=0)
    return LoadedKernel(*machine_code(source))


def through_kernel(name, width, *arguments):
    varied = np.stack([x.reshape(-1, width) for x in arguments], axis=1)
    results = np.empty(len(arguments[0]))
    arrays = dict.fromkeys(ARRAYS, np.empty(0)) | {"varied": varied, "results": results}
    kernel(name, width, len(arguments))(arrays, len(varied))
    return results


def compiled(name, width, x=X):
    return through_kernel(name, width, *([x, Y] if name in ("power", "mod") else [x]))


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "tanh", "sqrt", "sign", "power", "mod"])
def test_vector_maths_is_within_4_ulp_of_numpy_and_the_same_at_every_width(name):
    ours = compiled(name, 32)
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(*((X, Y) if name in ("power", "mod") else (X,)))
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(ours[~finite], expected[~finite])
    assert np.max(abs(ours[finite] - expected[finite]) / np.spacing(abs(expected[finite]))) <= 4
    np.testing.assert_array_equal(compiled(name, 1), ours)
    if name in ("sin", "cos", "tanh"):
        assert np.nanmax(abs(ours)) <= 1


def test_cos_of_the_float_nearest_to_a_multiple_of_half_pi():
    """Against mpmath, as the libm under NumPy can be 8 ulp off here."""
    x = 6381956970095103 * 2.0**797
    with mpmath.workprec(1300):
        assert compiled("cos", 32, np.full(32, x))[0] == pytest.approx(float(mpmath.cos(x)), rel=4e-16, abs=0)

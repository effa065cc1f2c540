import math
from functools import cache

import mpmath
import numpy as np
import pytest
import scipy.special

from robust.engine.graph.operations import OPERATIONS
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


def between(low, high):
    return lambda random, count: random.uniform(low, high, count)


def sizes(low=-1074, high=1024):
    """Of either sign, and spread evenly over these binary exponents."""

    def draw(random, count):
        return random.choice([-1, 1], count) * np.ldexp(random.uniform(1, 2, count), random.integers(low, high, count))

    return draw


def near(*centres):
    """From an ulp to a quarter away from them or their negatives."""

    def draw(random, count):
        chosen = random.choice(centres, count) * random.choice([-1, 1], count)
        return chosen * (1 + sizes(-53, -2)(random, count))

    return draw


def quarter_turns(random, count):
    return np.rint(sizes(0, 40)(random, count)) * (np.pi / 2)


def pairs(draw):
    return lambda random, count: [draw(random, count), draw(random, count)]


def real_cbrt(x):
    return mpmath.sign(x) * mpmath.cbrt(abs(x))


SUBNORMAL = sizes(-1074, -1020)
OF_ARCSINE = [between(-1, 1), sizes(high=0), near(0.5, 1)]
OF_HYPERBOLIC = [between(-2, 2), between(-40, 40), between(690, 711), sizes(high=10), near(700, 710.4758600739439)]
IN_THE_PLANE = [pairs(draw) for draw in (between(-2, 2), sizes(), sizes(-30, 30), SUBNORMAL, sizes(1020), near(1))]
# Of each function: its true value, NumPy's or SciPy's, and where to try it
ELEMENTARY = {
    "tan": (mpmath.tan, np.tan, [between(-7, 7), sizes(), sizes(28, 60), near(np.pi / 4, np.pi / 2), quarter_turns]),
    "asin": (mpmath.asin, np.arcsin, OF_ARCSINE),
    "acos": (mpmath.acos, np.arccos, OF_ARCSINE),
    "atan": (mpmath.atan, np.arctan, [between(-3, 3), sizes(), sizes(-30, 60), near(1)]),
    "atan2": (mpmath.atan2, np.arctan2, IN_THE_PLANE),
    "sinh": (mpmath.sinh, np.sinh, OF_HYPERBOLIC),
    "cosh": (mpmath.cosh, np.cosh, OF_HYPERBOLIC),
    "cbrt": (real_cbrt, np.cbrt, [between(-9, 9), sizes()]),
    "hypot": (mpmath.hypot, np.hypot, [*IN_THE_PLANE, pairs(near(2.0**-400)), pairs(near(2.0**500))]),
    "log10": (mpmath.log10, np.log10, [between(0, 3), sizes(), near(1, 0.5**0.5, 2**0.5)]),
    "erf": (mpmath.erf, scipy.special.erf, [between(-1, 1), between(-7, 7), sizes(high=5), near(1, 6)]),
}


def largest_error(name, count):
    """In ulp, on `count` points of each kind. Outside the domain the result must be NaN, and on overflow infinite."""
    true, _, draws = ELEMENTARY[name]
    random = np.random.default_rng(1)
    arguments = np.hstack([np.atleast_2d(draw(random, count)) for draw in draws])
    largest = 0.0
    with mpmath.workprec(120):
        for ours, point in zip(through_kernel(name, 32, *arguments).tolist(), arguments.T.tolist(), strict=True):
            expected = true(*map(mpmath.mpf, point))
            if isinstance(expected, mpmath.mpc):
                assert math.isnan(ours), point
            elif math.isinf(float(expected)):
                assert ours == float(expected), point
            else:
                assert math.isfinite(ours), point
                largest = max(largest, float(abs(ours - expected) / math.ulp(float(expected))))
    return largest


@pytest.mark.parametrize("count", [256, pytest.param(8192, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ELEMENTARY)
def test_an_elementary_function_is_within_4_ulp_of_mpmath(name, count):
    assert largest_error(name, count) <= 4


@pytest.mark.parametrize("name", ELEMENTARY)
def test_an_elementary_function_has_the_same_bits_at_every_width(name):
    arguments = [X, Y][: OPERATIONS[name].count]
    found = [through_kernel(name, width, *arguments) for width in (1, 4, 32)]
    bits = [np.where(np.isnan(values), np.nan, values).view(np.int64) for values in found]
    np.testing.assert_array_equal(bits[1], bits[0])
    np.testing.assert_array_equal(bits[2], bits[0])


@pytest.mark.parametrize("name", ELEMENTARY)
def test_special_values_are_numpys_but_no_nan_is_hidden_and_zero_has_no_sign(name):
    operation = OPERATIONS[name]
    arguments = np.array(PAIRS[0][: operation.count])
    with np.errstate(all="ignore"):
        expected = np.where(np.isnan(arguments).any(axis=0), np.nan, ELEMENTARY[name][1](*(arguments + 0.0)))
        value = operation.value(*arguments)
    ours = through_kernel(name, 32, *arguments)
    np.testing.assert_allclose(ours, expected, rtol=1e-15)
    np.testing.assert_allclose(value, expected, rtol=1e-15)
    limits = (np.isinf(arguments) | (arguments == 0)).any(axis=0)
    np.testing.assert_array_equal(ours[limits], expected[limits])


def both_ways(name, *arguments):
    """By the kernel, and by NumPy."""
    padded = [np.resize(np.asarray(x, dtype=float), 32 * len(x)) for x in arguments]
    return through_kernel(name, 32, *padded)[: len(arguments[0])], OPERATIONS[name].value(*map(np.array, arguments))


def test_log10_of_a_power_of_ten_is_whole():
    exponents = np.arange(-307, 309)
    for found in both_ways("log10", [float(f"1e{n}") for n in exponents]):
        np.testing.assert_array_equal(found, exponents)


@pytest.mark.parametrize("scale", [1.0, -1.0, 2.0**-358, 2.0**323])
def test_cbrt_of_a_perfect_cube_is_exact(scale):
    roots = np.arange(208_064) * scale  # as far as the cube has 53 bits
    cubes = roots * roots * roots
    np.testing.assert_array_equal(through_kernel("cbrt", 32, cubes), roots)
    np.testing.assert_array_equal(OPERATIONS["cbrt"].value(cubes), roots)


def test_hypot_of_a_whole_triangle_is_exact():
    for found in both_ways("hypot", [3.0, -12.0, 0.0], [4.0, 5.0, -0.1]):
        np.testing.assert_array_equal(found, [5.0, 13.0, 0.1])


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [
        ("asin", -np.pi / 2, np.pi / 2),
        ("acos", 0, np.pi),
        ("atan", -np.pi / 2, np.pi / 2),
        ("atan2", -np.pi, np.pi),
        ("cosh", 1, np.inf),
        ("erf", -1, 1),
    ],
)
def test_rounding_never_leaves_a_functions_range(name, low, high):
    found = through_kernel(name, 32, *[X, Y][: OPERATIONS[name].count])
    assert np.nanmin(found) == low
    assert np.nanmax(found) == high

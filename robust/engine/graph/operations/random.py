"""Counter-based random numbers: a draw is a hash of its stream and its index, so no generator state exists.

Streams and pairs of Gaussians travel through a kernel as the bits of float64 lanes; no arithmetic touches them there.
"""

from robust.engine.graph.lanes import F32, F64, I32, I64, Value, call, fma, polynomial, select, shaped, shuffle
from robust.engine.graph.operation import Operation, flat

GOLDEN = 0x9E3779B97F4A7C15
SQRT_HALF_BITS = 0x3F3504F3
# fmt: off
# Chebyshev fits for float32: -2 log(1 + f) / f for 1 + f from sqrt(1/2) to sqrt(2); then sin(pi a) / a and cos(pi a)
# in a^2, for |a| <= 1/2
LOG = (-2.0, 1.0000075011257945, -0.666692120469046, 0.4993781391790534, -0.39826695764747655, 0.3455641213285335,
       -0.3225249581197421, 0.19790701473813027)
SIN = (3.1415926400772034, -5.167710076668315, 2.550077386528912, -0.5982904112834275, 0.07765591227601387)
COS = (0.9999999530275123, -4.934792802489459, 4.058410790762598, -1.331872972787485, 0.21968242357537815)
# fmt: on


def _mix(z: Value) -> Value:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def stream(source: Value, sample: Value) -> Value:
    return _mix(_mix(source.bits()) + sample.cast("fptosi", I64) * GOLDEN).as_float()


def _hash(key: Value, index: Value) -> Value:
    # Mixing the index first means that no stream is a shifted copy of another.
    return _mix(key.bits() + _mix((index + 1.0).bits() * GOLDEN + ((index + 1.0).bits() >> 32)))


def uniform(key: Value, index: Value) -> Value:
    """Uniform on [0, 1), with 52 random bits."""
    return ((_hash(key, index) >> 12) | (1023 << 52)).as_float() - 1.0


def gaussian_pair(key: Value, index: Value) -> Value:
    """Two independent standard Gaussians per lane, by Box-Muller in float32, which doubles the lanes of a register.

    They resolve 1e-7 and reach 6.66 standard deviations; a true Gaussian goes further once in 4e10 draws.
    """
    bits = _hash(key, index)
    words = bits.wrap(bits.builder.bitcast(bits.raw, shaped(I32, 2 * _width(bits))))
    angular, radial = [shuffle(words, words, range(half, _width(words), 2)) for half in (0, 1)]
    shifted = fma((radial >> 1).cast("sitofp", F32), 2.0**-31, 2.0**-32).bits() - SQRT_HALF_BITS
    f = ((shifted & (2**23 - 1)) + SQRT_HALF_BITS).as_float() - 1.0
    octaves = shifted.binary("ashr", 23).cast("sitofp", F32)
    radius = call("sqrt", fma(octaves, -1.3862943611198906, f * polynomial(f, LOG)))
    radius = (radius.bits() ^ (angular << 31)).as_float()  # the lowest bit picks the half of the circle
    a = (angular | 1).cast("sitofp", F32) * 2.0**-32
    square = a * a
    first = radius * polynomial(square, COS)
    second = radius * a * polynomial(square, SIN)
    both = shuffle(first, second, range(2 * _width(bits)))
    return bits.wrap(bits.builder.bitcast(both.raw, shaped(F64, bits.width)))


def one_of_pair(pair: Value, second: Value) -> Value:
    width = _width(pair)
    both = pair.wrap(pair.builder.bitcast(pair.raw, shaped(F32, 2 * width)))
    halves = shuffle(both, both, range(width)), shuffle(both, both, range(width, 2 * width))
    return select(second, halves[1], halves[0]).cast("fpext", F64)


def _width(value: Value) -> int:
    assert value.width, "every lane has its own stream"
    return value.width


Operation(
    name="stream",
    arguments="source, sample",
    value=None,
    derivative=flat,
    cost=1,
    code=stream,
    length=20,
)
Operation(
    name="uniform",
    arguments="stream, index",
    value=None,
    derivative=flat,
    cost=15,
    code=uniform,
    length=20,
)
Operation(
    name="gaussian_pair",
    arguments="stream, index",
    value=None,
    derivative=flat,
    cost=20,
    code=gaussian_pair,
    length=60,
)
Operation(
    name="one_of_pair",
    arguments="pair, second",
    value=None,
    derivative=flat,
    cost=1,
    code=one_of_pair,
)

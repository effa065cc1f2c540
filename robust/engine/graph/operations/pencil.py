"""Solves (sum of coefficient * s^order * exp(-s * time)) x = b at one complex s in each lane.

The array begins with rows of lanes: the RESULTS, the value of each basis, and the matrix with b as its last column.
`terms` is where the row, the column and the basis of each term are listed. `data` is where a lane's own numbers are:
the order and the time of each basis from the third on, then each term's coefficient. The first two bases are 1 and s.
"""

from __future__ import annotations

from typing import NamedTuple

from robust.engine.graph.lanes import F64, I64, Buffer, Cell, Value, any_lane, counting, fma, select
from robust.engine.graph.operation import Operation, flat
from robust.engine.graph.operations.angles import atan2
from robust.engine.graph.operations.exponential import exp, log
from robust.engine.graph.operations.periodic import cos, sin
from robust.engine.graph.operations.tables import gathered

# Complex numbers, of two rows each: the determinant's mantissa, its power of two, and the last unknown
RESULTS = 3


class _Complex(NamedTuple):
    re: Value
    im: Value

    def times(self, other: _Complex) -> _Complex:
        return _Complex(fma(self.re, other.re, -(self.im * other.im)), fma(self.re, other.im, self.im * other.re))

    def over(self, other: _Complex) -> _Complex:
        inverse = 1.0 / other.size()
        unit = _Complex(other.re * inverse, -other.im * inverse)
        return self.times(unit).scaled(inverse / fma(unit.re, unit.re, unit.im * unit.im))

    def scaled(self, factor: Value) -> _Complex:
        return _Complex(self.re * factor, self.im * factor)

    def size(self) -> Value:
        return abs(self.re) + abs(self.im)

    def unless(self, mask: Value, other: _Complex) -> _Complex:
        return _Complex(select(mask, other.re, self.re), select(mask, other.im, self.im))


class _Workspace:
    def __init__(self, array: Buffer, size: Value, bases: Value, lanes: Value) -> None:
        self.array = array
        self.size = size
        self.bases = bases
        self.width = lanes.width or 1
        self.zero = lanes.constant(0.0).spread(lanes.width)

    def place(self, row: Value, column: Value) -> Value:
        return self.bases + RESULTS + row * (self.size + 1) + column

    def load(self, place: Value) -> _Complex:
        first = place * (2 * self.width)
        return _Complex(self.array.load(first, self.width), self.array.load(first + self.width, self.width))

    def store(self, place: Value, x: _Complex) -> None:
        first = place * (2 * self.width)
        self.array.store(first, x.re)
        self.array.store(first + self.width, x.im)


def _fill_bases(work: _Workspace, data: Value, s: _Complex) -> None:
    work.store(data.constant(RESULTS), _Complex(work.zero + 1.0, work.zero))
    work.store(data.constant(RESULTS + 1), s)
    with counting(work.bases - 2) as basis:
        order, time = gathered(work.array, data + basis * 2), gathered(work.array, data + basis * 2 + 1)
        logarithm, angle = Cell(-s.re * time), Cell(-s.im * time)
        with data.builder.if_then(any_lane(abs(order) > 0.0).raw):
            logarithm.set(fma(order * 0.5, log(fma(s.re, s.re, s.im * s.im)), logarithm.get()))
            angle.set(fma(order, atan2(s.im, s.re), angle.get()))
        work.store(basis + (RESULTS + 2), _Complex(cos(angle.get()), sin(angle.get())).scaled(exp(logarithm.get())))


def _fill_matrix(work: _Workspace, terms: Value, count: Value, coefficients: Value) -> None:
    with counting(work.size * (work.size + 1)) as entry:
        work.store(work.bases + RESULTS + entry, _Complex(work.zero, work.zero))
    with counting(count) as term:
        row, column, basis = (work.array.load(terms + term * 3 + k).cast("fptosi", I64) for k in range(3))
        old = work.load(work.place(row, column))
        new = work.load(basis + RESULTS).scaled(gathered(work.array, coefficients + term))
        work.store(work.place(row, column), _Complex(old.re + new.re, old.im + new.im))


def _clear_below(work: _Workspace, pivot: Value, row: Value, sign: Cell) -> None:
    """Makes one entry 0. Each lane takes the larger of the two rows' entries as its pivot."""
    upper, lower = work.load(work.place(pivot, pivot)), work.load(work.place(row, pivot))
    is_there = ~lower.size().equals(0.0)
    with pivot.builder.if_then(any_lane(is_there).raw):
        swap = lower.size() > upper.size()
        sign.set(select(swap, -sign.get(), sign.get()))
        factor = lower.unless(swap, upper).over(upper.unless(swap, lower))
        with counting(work.size + 1 - pivot) as offset:
            above, below = work.place(pivot, pivot + offset), work.place(row, pivot + offset)
            upper, lower = work.load(above), work.load(below)
            kept, other = upper.unless(swap, lower), lower.unless(swap, upper)
            taken = kept.times(factor)
            work.store(above, kept)
            work.store(below, other.unless(is_there, _Complex(other.re - taken.re, other.im - taken.im)))


def _eliminate(work: _Workspace) -> None:
    sign, re, im, octaves = Cell(work.zero + 1.0), Cell(work.zero + 1.0), Cell(work.zero), Cell(work.zero)
    with counting(work.size) as pivot:
        with counting(work.size - pivot - 1) as below:
            _clear_below(work, pivot, pivot + 1 + below, sign)
        product = _Complex(re.get(), im.get()).times(work.load(work.place(pivot, pivot)))
        exponent = product.size().bits() >> 52
        product = product.scaled(((2046 - exponent) << 52).as_float())
        re.set(product.re)
        im.set(product.im)
        octaves.set(octaves.get() + (exponent - 1023).cast("sitofp", F64))
    last = work.size - 1
    work.store(last.constant(0), _Complex(re.get(), im.get()).scaled(sign.get()))
    work.store(last.constant(1), _Complex(octaves.get(), work.zero))
    work.store(last.constant(2), work.load(work.place(last, work.size)).over(work.load(work.place(last, last))))


def _solve(
    array: Buffer,
    size: Value,
    bases: Value,
    terms: Value,
    count: Value,
    data: Value,
    re: Value,
    im: Value,
    lanes: Value,
) -> Value:
    token = size
    size, bases, terms, count, data = (x.cast("fptosi", I64) for x in (size, bases, terms, count, data))
    work = _Workspace(array, size, bases, lanes)
    _fill_bases(work, data, _Complex(re, im))
    _fill_matrix(work, terms, count, data + (bases - 2) * 2)
    _eliminate(work)
    return token


Operation(
    name="solve_pencil",
    arguments="size, bases, terms, count, data, re, im",
    value=None,
    derivative=flat,
    cost=1000,
    code=_solve,
    array="exchange",
)

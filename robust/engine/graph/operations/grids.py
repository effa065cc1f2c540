"""Interpolation in a curve or a surface of a loop's tables, and its slopes.

From its `first` number on, a grid has the length of each axis, then each axis, then its values row by row. Each
operation is one small function, which loops over the lanes, so that it adds little to the time of compiling.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust.engine.graph.lanes import F64, I64, Buffer, Cell, Value, clamp, counting, select
from robust.engine.graph.operation import Operation, flat
from robust.engine.graph.operations.tables import gathered, interval

_AT_ONCE = 8  # lanes


@dataclass(frozen=True)
class _Place:
    """Where x is on an axis: in which interval, how far through it, and how fast that share moves with x."""

    index: Any
    share: Any
    slope: Any


def _place(numbers: Buffer, first: Value, count: Value, x: Value) -> _Place:
    index = interval(numbers, first, count, x)
    left, right = gathered(numbers, index), gathered(numbers, index + 1)
    share = clamp((x - left) / (right - left), 0.0, 1.0)
    share = select(x >= right, 1.0, share)  # also where the two are one
    slope = select((x >= left) & (x < right), 1.0 / (right - left), 0.0)
    return _Place(index - first, share, slope)


def _blended(read: Callable[[Any], Any], counts: Sequence[Any], places: Sequence[_Place], along: int | None) -> Any:
    """The value, or with `along` its slope along that axis. `read` gives the values by their index."""

    def from_axis(axis: int, outer: Any) -> Any:
        if axis == len(places):
            return read(outer)
        place = places[axis]
        index = outer * counts[axis] + place.index if axis else place.index
        low, high = from_axis(axis + 1, index), from_axis(axis + 1, index + 1)
        if axis == along:
            return (high - low) * place.slope
        choose = select if isinstance(low, Value) else np.where
        return choose(place.share > 0.5, high - (1.0 - place.share) * (high - low), low + place.share * (high - low))

    return from_axis(0, 0)


def _in_lanes(numbers: Buffer, first: Value, arguments: Sequence[Value], along: int | None) -> Value:
    counts = [numbers.load(first + axis).cast("fptosi", I64) for axis in range(len(arguments))]
    start = first + len(arguments)
    places = []
    for count, x in zip(counts, arguments, strict=True):
        places.append(_place(numbers, start, count, x))
        start = start + count
    return _blended(lambda index: gathered(numbers, start + index), counts, places, along)


def in_numpy(tables: np.ndarray, name: str, first: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
    """The value of one of these operations."""
    start = int(first) + len(arguments)
    counts = tables[int(first) : start].astype(int)
    places = []
    for count, x in zip(counts, arguments, strict=True):
        axis = tables[start : start + count]
        index = np.searchsorted(axis[1:-1], x, side="right")
        left, right = axis[index], axis[index + 1]
        share = np.where(x >= right, 1.0, np.clip((x - left) / (right - left), 0.0, 1.0))
        places.append(_Place(index, share, np.where((x >= left) & (x < right), 1.0 / (right - left), 0.0)))
        start += count
    return _blended(lambda index: tables[start + index], list(counts), places, ALONG[name])


def _code(name: str, numbers: Buffer, first: Value, *arguments: Value) -> Value:
    """The arguments and the result pass through the stack."""
    builder = first.builder
    width = next((x.width for x in arguments if x.width), None)
    piece = width and min(width, _AT_ONCE)
    cells = [Cell(x.spread(width)) for x in arguments]

    def loop(table: Value, start: Value, *addresses: Value) -> list[Value]:
        grid, *rows = (Buffer(x.builder, x.cast("inttoptr", F64.as_pointer()).raw) for x in (table, *addresses))
        with counting(start.constant((width or 1) // (piece or 1))) as number:
            offset = number * (piece or 1)
            rows[0].store(offset, _in_lanes(grid, start, [row.load(offset, piece) for row in rows], ALONG[name]))
        return [start]

    table, *addresses = (first.wrap(builder.ptrtoint(x, I64)) for x in (numbers.data, *(x.pointer for x in cells)))
    first.module.shared_call(f"{name}_{width}", loop, [table, first.cast("fptosi", I64), *addresses])
    return cells[0].get()


def _slope(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
    first, *arguments = node.args
    terms = []
    for axis, slope in enumerate(slopes[1:]):
        if slope:
            moved = [beside(x) if place == axis else x for place, x in enumerate(arguments)]
            terms.append(slope * first.apply(f"{node.op}_slope_{axis}", *moved))
    return sum(terms[1:], terms[0])


def _define(name: str, arguments: str, along: int | None) -> None:
    ALONG[name] = along
    Operation(
        name=name,
        arguments=f"first, {arguments}",
        value=None,
        derivative=_slope if along is None else flat,
        cost=150 * len(arguments.split(",")),
        code=lambda numbers, *operands: _code(name, numbers, *operands[:-1]),
        array="tables",
    )


ALONG: dict[str, int | None] = {}  # for each operation here, the axis of its slope
_define("curve", "x", None)
_define("curve_slope_0", "x", 0)
_define("surface", "x, y", None)
_define("surface_slope_0", "x, y", 0)
_define("surface_slope_1", "x, y", 1)

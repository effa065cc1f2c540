"""Straight lines between points, level beyond the ends. Two points at one place make a jump."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.builder import Builder
from robust.engine.loop.description import Grid
from robust.errors import StudyError


def check_order(builder: Builder, places: Sequence[Node]) -> None:
    if len(places) < 2:
        raise StudyError("lookup() needs at least two points. Add one.")
    for left, right in pairwise(places):
        if max(left.stage, right.stage) != Stage.CONSTANT:
            raise StudyError("the breakpoints of lookup() cannot change during a run. Shift or scale its x instead.")
        builder.check(
            left <= right, "the breakpoints of lookup() are out of order: {} is before {}. Sort them.", left, right
        )


def of_points(places: Sequence[Node], values: Sequence[Node], x: Node) -> Node:
    """For points that may vary. Each costs a comparison and a few choices."""
    pieces = list(zip(places, places[1:], values, values[1:], strict=False))
    chosen: Sequence[Node] = pieces[0]
    for piece in pieces[1:]:
        chosen = [(x >= piece[0]).select(new, old) for new, old in zip(piece, chosen, strict=True)]
    left, right, low, high = chosen
    return _between(low, high, _share(left, right, x))


def of_grid(builder: Builder, grid: Grid, arguments: Sequence[Node]) -> Node:
    """For fixed points, with an argument for each axis. They are searched by halving."""
    graph = builder.graph
    starts, first = builder.once(("grid", grid), lambda: _stored(builder, grid))
    index = graph.node(0.0)
    shares = []
    for axis, start, x in zip(grid.axes, starts, arguments, strict=True):
        count = graph.number(len(axis), "table_length")
        place = graph.apply("segment", start, count, x)
        shares.append(_share(place.apply("entry"), (place + 1.0).apply("entry"), x))
        index = place - start if index.is_literal(0.0) else index * count + (place - start)

    def line(at: Node) -> Node:
        return _between(at.apply("entry"), (at + 1.0).apply("entry"), shares[-1])

    if len(arguments) == 1:
        return line(first + index)
    return _between(line(first + index), line(first + index + count), shares[0])


def _stored(builder: Builder, grid: Grid) -> tuple[list[Node], Node]:
    starts = [builder.graph.add_table(np.array(axis)) for axis in grid.axes]
    return starts, builder.graph.add_table(np.array(grid.values))


def _share(left: Node, right: Node, x: Node) -> Node:
    """How far x is on its way from left to right: from 0 to 1, or NaN if x is."""
    at_jump = x.is_nan().select(x, (x >= right).select(1.0, 0.0))
    return (right > left).select(((x - left) / (right - left)).clip(0.0, 1.0), at_jump)


def _between(low: Node, high: Node, share: Node) -> Node:
    return (share > 0.5).select(high - (1.0 - share) * (high - low), low + share * (high - low))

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

    def stored() -> Node:
        return builder.graph.add_table(np.concatenate([list(map(len, grid.axes)), *grid.axes, grid.values]))

    return builder.once(("grid", grid), stored).apply("curve" if len(arguments) == 1 else "surface", *arguments)


def _share(left: Node, right: Node, x: Node) -> Node:
    """How far x is on its way from left to right: from 0 to 1, or NaN if x is."""
    at_jump = x.is_nan().select(x, (x >= right).select(1.0, 0.0))
    return (right > left).select(((x - left) / (right - left)).clip(0.0, 1.0), at_jump)


def _between(low: Node, high: Node, share: Node) -> Node:
    return (share > 0.5).select(high - (1.0 - share) * (high - low), low + share * (high - low))

"""Functions of time. Events are decided once per step, at its start; slopes follow the integrator's stages."""

from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from robust.engine.graph import Node
from robust.engine.run import Run

# An event this share of a step after a step's start still belongs to it, so rounding cannot delay it.
SLACK = 1e-6


def reached(run: Run, time: Node) -> Node:
    return run.t >= time - run.step * SLACK


def after(run: Run, time: Node) -> Node:
    return reached(run, time).apply("truth", time.is_nan())


def steps(run: Run, times: list[Node], values: list[Node]) -> Node:
    _check_order(run, times)
    signal = run.graph.node(0.0)
    for time, value in zip(times, values, strict=True):
        signal = reached(run, time).select(value, signal)
    return signal


def ramps(run: Run, t: Node, times: list[Node], values: list[Node]) -> Node:
    """Straight lines between the points, level beyond them. Two points at one time make a jump."""
    _check_order(run, times)
    flat = run.graph.node(0.0)
    slopes = [
        (t1 > t0).select((v1 - v0) / (t1 - t0), 0.0) for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True))
    ]
    line = [times[0], values[0], flat]
    for piece in zip(times, values, [*slopes, flat], strict=True):
        line = [reached(run, piece[0]).select(new, old) for new, old in zip(piece, line, strict=True)]
    start, value, slope = line
    return value + slope * (t - start)


def table(run: Run, t: Node, key: Hashable) -> Node:
    """Like `ramps`, with the points in an array."""
    first, count = run.once(("table", key), lambda: _add_table(run, key))
    index = run.graph.apply("segment", first, count, run.t + run.step * SLACK)
    (t0, t1), (v0, v1) = [[(index + offset + k).apply("entry") for k in (0.0, 1.0)] for offset in (0.0, count)]
    return v0 + (v1 - v0) / (t1 - t0) * (t - t0)


def _add_table(run: Run, key: Hashable) -> tuple[Node, Node]:
    times, values = run.loop.tables[key]
    first, far = sum(map(len, run.tables)), 1e300  # a level piece at each end, which no run gets past
    run.tables.append(np.concatenate([[-far], times, [far], values[:1], values, values[-1:]]))
    return run.graph.number(first, "table_start"), run.graph.number(len(times) + 2, "table_length")


def _check_order(run: Run, times: list[Node]) -> None:
    for earlier, later in pairwise(times):
        run.check(earlier <= later, "time runs backwards, from {} to {}. List the points in order.", earlier, later)

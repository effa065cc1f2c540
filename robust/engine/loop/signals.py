"""Piecewise functions of time. `start` is the start of the step, and `time` a point within it."""

import math
from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from robust.engine.graph.nodes import Node, Operand, Stage
from robust.engine.loop import edges
from robust.engine.loop.builder import Builder
from robust.engine.loop.corrections import Correction
from robust.engine.loop.time import SLACK, Time
from robust.errors import StudyError


def after(start: Time, time: Time, edge: Node) -> Node:
    mask = _reached(start, start if time.holds_events else time, edge)
    return mask.apply("truth", edge.is_nan())


def steps(start: Time, time: Time, times: list[Node], values: list[Node]) -> Node:
    _check_order(time.builder, times)
    deciding = start if time.holds_events else time
    signal = time.builder.graph.node(0.0)
    for edge, value in zip(times, values, strict=True):
        signal = edges.choice(deciding, _reached(start, deciding, edge), value, signal)
    return _unless_unknown(time.builder, times, signal)


def ramps(time: Time, times: list[Node], values: list[Node]) -> Node:
    """Straight lines between the points, level beyond them. Two points at one time make a jump."""
    builder = time.builder
    flat = time.builder.graph.node(0.0)
    _check_order(builder, times)
    slopes = [
        (t1 > t0).select((v1 - v0) / (t1 - t0), 0.0) for (t0, v0), (t1, v1) in pairwise(zip(times, values, strict=True))
    ]
    start, end = time.step or (time, time)
    line = [times[0], values[0], flat]
    for piece in zip(times, values, [*slopes, flat], strict=True):
        line = [start.reached(piece[0]).select(new, old) for new, old in zip(piece, line, strict=True)]
    beginning, value, slope = line
    signal = value + slope * (time.read() - beginning)
    if time.step:
        shares = [((point - start.t) / builder.step).clip(0.0, 1.0) for point in times]
        level = value  # the mean is summed about it, so that it is exact where the signal is level
        offset = (values[0] - level) * shares[0] + (values[-1] - level) * (1.0 - shares[-1])
        mean_slope = flat
        for (early, late), beginning, value, slope in zip(pairwise(shares), times, values, slopes, strict=False):
            middle = start.t + (early + late) * 0.5 * builder.step
            offset += (late - early) * (value - level + slope * (middle - beginning))
            mean_slope += (late - early) * slope
        has_point = builder.graph.any(end.reached(point) & ~start.reached(point) for point in times)
        signal = _averaged(time, has_point, level + offset, mean_slope, signal)
    return _unless_unknown(builder, times, signal)


def table(time: Time, key: Hashable) -> Node:
    """Like `ramps`, with the points in an array."""
    builder = time.builder
    first, count = builder.once(("table", key), lambda: _add_table(builder, key))
    start, end = time.step or (time, time)
    early, late = [builder.graph.apply("segment", first, count, x.t + x.nudge) for x in (start, end)]

    def row(index: Node) -> list[Node]:
        return [(index + count * float(column)).apply("entry") for column in range(5)]

    def line(index: Node, t: Node) -> Node:
        (t0, v0, *_) = row(index)
        (t1, v1, *_) = row(index + 1.0)
        return v0 + (v1 - v0) / (t1 - t0) * (t - t0)

    signal = line(early, time.read())
    if not time.step:
        return signal
    # The first and the last point within the step
    (t1, v1, area1, rise1, changes1) = row(early + 1.0)
    (t2, v2, area2, rise2, changes2) = row(late)
    v0, v3 = line(early, start.t), line(late, end.t)
    area = (t1 - start.t) * (v0 + v1) * 0.5 + (area2 - area1) + (end.t - t2) * (v2 + v3) * 0.5
    rise = (v1 - v0) + (rise2 - rise1) + (v3 - v2)
    is_level = changes1.equals(changes2) & v0.equals(v1) & v2.equals(v3)  # rounding in the areas must not move it then
    mean = is_level.select(v1, area / (end.t - start.t))
    return _averaged(time, early < late, mean, rise / builder.step, signal)


def pulses(builder: Builder, duty: Node, period: Node, first: Node, count: Operand) -> Node:
    """The mean of a pulse train over `count` steps from the step `first`."""
    if period.stage != Stage.CONSTANT:
        raise StudyError("the period of pwm() cannot change during a run. Set, sweep or sample it.")
    builder.check((period > 0.0) & (period < math.inf), "the period of pwm() is {}. It must be above 0.", period)
    width = duty.clip(0.0, 1.0)
    turns = builder.time_of(first) / period
    early = turns - turns.apply("floor")
    span = builder.step * count / period
    whole = (early + span).apply("floor")
    on = whole * width + (early + span - whole).minimum(width) - early.minimum(width)
    mean = on / span
    nearest = mean.apply("rint")
    return (abs(mean - nearest) < SLACK).select(nearest, mean)


def _averaged(time: Time, has_point: Node, mean: Node, mean_slope: Node, signal: Node) -> Node:
    """In a step that holds a point, all stages get the mean over the step: none runs past its piece, or misses one."""
    level = mean.apply("frozen") + mean_slope.apply("frozen") * (time.t - time.t.apply("frozen"))
    time.builder.touch(Correction.PIECES, has_point, through=has_point)
    return has_point.select(level, signal)


def _reached(start: Time, time: Time, edge: Node) -> Node:
    mask = time.reached(edge)
    time.builder.jumps_at(edge)
    time.builder.touch(Correction.PIECES, mask.differs(start.reached(edge)), through=mask)
    return mask


def _unless_unknown(builder: Builder, times: list[Node], signal: Node) -> Node:
    unknown = builder.graph.any(time.is_nan() for time in times)
    builder.touch(Correction.NO_VALUE, unknown)
    return unknown.select(math.nan, signal)


def _add_table(builder: Builder, key: Hashable) -> tuple[Node, Node]:
    """Five columns: times, values, and up to each row the area, the rise without jumps, and the number of changes."""
    times, values = (np.asarray(column, dtype=float) for column in builder.loop.tables[key])
    gaps = np.diff(times)
    with np.errstate(over="ignore", invalid="ignore"):  # a run that meets such values diverges
        area = np.cumsum(np.r_[0.0, gaps * (values[1:] + values[:-1]) / 2])
        rise = np.cumsum(np.r_[0.0, np.where(gaps > 0, np.diff(values), 0.0)])
    changes = np.cumsum(np.r_[0.0, values[1:] != values[:-1]])
    far = 1e300  # a level piece at each end, which no run gets past
    columns = [np.r_[-far, times, far], *(np.pad(x, 1, "edge") for x in (values, area, rise, changes))]
    return builder.graph.add_table(np.concatenate(columns)), builder.graph.number(len(times) + 2, "table_length")


def _check_order(builder: Builder, times: list[Node]) -> None:
    for earlier, later in pairwise(times):
        builder.check(earlier <= later, "time runs backwards, from {} to {}. List the points in order.", earlier, later)

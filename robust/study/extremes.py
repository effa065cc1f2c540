"""The values that a study's constants can take, without making its whole design."""

import math
from collections.abc import Sequence

import numpy as np

from robust.engine import Constant
from robust.study.loops import compiled, varied_in
from robust.study.plan import Plan

_EXTERNAL_CALL = 2e-4  # seconds: a guess, between a line of NumPy and a small optimisation
_SWEEP = 3e-5  # seconds to follow a small loop's frequency response
_SWEEPS_FOR_GROWTH = 25


def extremes(plan: Plan, values: Sequence[Constant]) -> list[np.ndarray]:
    """Each of `values` over every swept value, every row of the sampling file, and the ends of every distribution."""
    names = varied_in(values)
    axes = [{name: np.array(_candidates(plan, name))} for name in names if name not in plan.listed]
    rows = {name: np.array(plan.listed[name]) for name in names if name in plan.listed}
    if rows:
        axes.append(rows)
    sizes = [len(next(iter(axis.values()))) for axis in axes]
    if math.prod(sizes) <= 2_000_000:
        picks = [index.ravel() for index in np.indices(sizes)]
    else:  # too many combinations to try all
        picks = [np.random.default_rng(axis).integers(size, size=100_000) for axis, size in enumerate(sizes)]
    grid = {name: points[pick] for axis, pick in zip(axes, picks, strict=True) for name, points in axis.items()}
    return [np.atleast_1d(x) for x in np.broadcast_arrays(*(value(grid) for value in values))]


def _candidates(plan: Plan, name: str) -> Sequence[float]:
    if name in plan.sweep:
        return plan.sweep[name]
    if plan.ranges[name].corners:
        return plan.ranges[name].corners
    drawn = next(plan.draws())[name]
    return drawn.min(), drawn.max()


def seconds_per_scenario(plan: Plan, controller: str) -> float:
    """A rough figure for sizing tasks. It comes from counting, not timing, so that every machine agrees on it."""
    loop = compiled(plan, controller)
    duration, step = extremes(plan, [loop.clock["time.duration"], loop.clock["time.step"]])
    seconds = 3e-7 + float(np.mean(duration / step)) * loop.cost * 2e-11
    kinds = [plan.system.metrics[name].reducer for name in loop.linear_metrics]
    seconds += _SWEEP * (bool(kinds) + _SWEEPS_FOR_GROWTH * kinds.count("growth_rate"))
    if loop.is_external:
        (period,) = extremes(plan, [loop.clock["time.control_period"]])
        between = step if plan.system.plant.fmu else np.mean(period)
        seconds += (0.01 + _EXTERNAL_CALL * float(np.mean(duration / between))) / loop.lanes
    return seconds

"""The shape of a cube's chunks. A chunk is one task, and its shape follows from the study alone."""

import math

from robust.engine import LANES
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import clock_names, compiled, is_external
from robust.study.plan import Plan

MAX_SCENARIOS = 65_536
CHUNK_SECONDS = 0.01  # what a chunk's task and files cost


def task_size(count: int, seconds_each: float) -> int:
    """How many of `count` scenarios make one task.

    A task of a second hides what Dask and the files cost, and one of 20 s is little to lose in a crash. Between
    those, a thousand tasks keep a cluster busy. But small work is cut finer, to give each of a laptop's cores a part.
    """
    work = count * seconds_each
    cluster_seconds = min(work / 1000, 20.0)
    laptop_parts = 16 if work > 0.5 else 4
    seconds = max(cluster_seconds, min(1.0, work / laptop_parts))
    blocks = max(int(seconds / seconds_each) // LANES, 1)
    return min(blocks * LANES, MAX_SCENARIOS)


def external_task_size(count: int, lanes: int) -> int:
    """External code may take seconds a run, which nobody can know ahead. So its tasks are as small as is cheap."""
    return lanes * min(max(count // (200 * lanes), 1), 16)


def chunk_shape(plan: Plan) -> tuple[int, ...]:
    lanes = LANES
    size = task_size(plan.total, max(seconds_per_scenario(plan, controller) for controller in plan.controllers))
    if is_external(plan):
        lanes = min(loop.lanes for name in plan.controllers if (loop := compiled(plan, name)).is_external)
        size = external_task_size(plan.total, lanes)
    # Only scenarios with one clock can share lanes, so the clock's dimensions are the last to join a chunk.
    clock = clock_names(plan)
    shape = dict.fromkeys(plan.sizes, 1)
    cells = 1
    for name in sorted(["sample", *reversed(list(plan.sweep))], key=lambda name: name in clock):
        if name in clock:
            cells = _padded(cells, lanes)
        shape[name] = _cut(plan.sizes[name], cells, size, lanes)
        cells *= shape[name]
    if not plan.sweep:
        shape["sample"] = _padded(shape["sample"], lanes)  # room for more samples, later
    return tuple(shape.values())


def _padded(cells: int, lanes: int) -> int:
    return -(-cells // lanes) * lanes


def _cut(length: int, cells: int, size: int, lanes: int) -> int:
    """How much of a dimension to take into a chunk that has `cells` already: near `size`, with few idle lanes."""
    ideal = size // cells
    if ideal >= length or ideal == 0:
        return max(min(ideal, length), 1)

    def taken(part: int) -> int:
        return length // part * _padded(part * cells, lanes) + _padded(length % part * cells, lanes)

    least = max(math.ceil(ideal / 2), ideal - lanes)
    most = min(2 * ideal, ideal + lanes, MAX_SCENARIOS // cells)
    negligible = max(length * cells // 50, 1)  # lanes: 2% of the scenarios
    return min(range(least, most + 1), key=lambda part: (taken(part) // negligible, abs(part - ideal)))

"""The shape of a cube's chunks. A chunk is one task, and its shape follows from the study alone."""

import math

from robust.study.extremes import seconds_per_scenario
from robust.study.loops import clock_names
from robust.study.plan import Plan

LANES = 32  # the most that any CPU's kernel has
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


def chunk_shape(plan: Plan) -> tuple[int, ...]:
    size = task_size(plan.total, max(seconds_per_scenario(plan, controller) for controller in plan.controllers))
    # Only scenarios with one clock can share lanes, so the clock's dimensions are the last to join a chunk.
    clock = clock_names(plan)
    shape = dict.fromkeys(plan.sizes, 1)
    cells = 1
    for name in sorted(["sample", *reversed(list(plan.sweep))], key=lambda name: name in clock):
        if name in clock:
            cells = _padded(cells)
        shape[name] = _cut(plan.sizes[name], cells, size)
        cells *= shape[name]
    if not plan.sweep:
        shape["sample"] = _padded(shape["sample"])  # room for more samples, later
    return tuple(shape.values())


def _padded(cells: int) -> int:
    return -(-cells // LANES) * LANES


def _cut(length: int, cells: int, size: int) -> int:
    """How much of a dimension to take into a chunk that has `cells` already: near `size`, with few idle lanes."""
    ideal = size // cells
    if ideal >= length or ideal == 0:
        return max(min(ideal, length), 1)

    def lanes(part: int) -> int:
        return length // part * _padded(part * cells) + _padded(length % part * cells)

    least = max(math.ceil(ideal / 2), ideal - LANES)
    most = min(2 * ideal, ideal + LANES, MAX_SCENARIOS // cells)
    negligible = max(length * cells // 50, 1)  # lanes: 2% of the scenarios
    return min(range(least, most + 1), key=lambda part: (lanes(part) // negligible, abs(part - ideal)))

"""What a kernel remembers in arrays: delay lines, and the exponential modes of fractional memory.

Both arrays are rows of lanes. `first` is the row at which one line or memory starts.
"""

import math

from robust.engine.graph.lanes import F64, I64, Buffer, Cell, Value, counting, fma
from robust.engine.graph.operation import Operation, flat
from robust.engine.graph.operations.exponential import exp, expm1

# Mode m of a fractional memory decays by exp(FASTEST - m SPACING) a step.
FASTEST = 2.5
SPACING = 0.5


def mode_count(steps: int) -> int:
    """Enough modes that the next would decay by less than 0.1 % over the whole run."""
    return math.ceil((FASTEST + math.log(1000 * steps)) / SPACING)


def _whole(x: Value) -> Value:
    return x.cast("fptosi", I64)


def _slot(first: Value, capacity: Value, step: Value, lanes: Value) -> Value:
    return (_whole(first) + (_whole(step) & (_whole(capacity) - 1))) * (lanes.width or 1)


def push(lines: Buffer, first: Value, capacity: Value, step: Value, x: Value, lanes: Value) -> Value:
    """Stores this step's x in a ring of `capacity` rows, a power of two. Returns `first`, for `recall`."""
    lines.store(_slot(first, capacity, step, lanes), x.spread(lanes.width))
    return first


def recall(lines: Buffer, first: Value, capacity: Value, step: Value, lanes: Value) -> Value:
    slot = _slot(first, capacity, step, lanes)
    if step.width is None:
        return lines.load(slot, lanes.width)
    gathered = lanes.raw
    for lane in range(step.width):
        gathered = lanes.builder.insert_element(gathered, lines.load(slot.lane(lane) + lane).raw, I64(lane))
    return lanes.wrap(gathered)


def _offsets(first: Value, count: Value, mode: Value, order: Value, lanes: Value) -> list[Value]:
    """Where a mode's sum, weight and decay are. Weights that all lanes share are packed, to stay in the L1 cache."""
    width = lanes.width or 1
    start, size = _whole(first) * width, _whole(count) * width
    return [start + mode * width, start + size + mode * (order.width or 1), start + size * 2 + mode]


def prepare_modes(modes: Buffer, first: Value, count: Value, order: Value, lanes: Value) -> Value:
    """Empties a memory of 3 * `count` rows and works out its weights. Returns `first`, for `remember`."""
    with counting(_whole(count)) as mode:
        log_rate = FASTEST - mode.cast("sitofp", F64) * SPACING
        rate = exp(log_rate)
        decay = exp(-rate)
        weight = exp(-order * log_rate) * (decay * -expm1(-rate))
        values = (first.constant(0.0).spread(lanes.width), weight, decay)
        for offset, value in zip(_offsets(first, count, mode, order, lanes), values, strict=True):
            modes.store(offset, value)
    return first


def remember(modes: Buffer, first: Value, count: Value, order: Value, x: Value, lanes: Value) -> Value:
    """Adds x to every mode, and returns the modes' weighted sum."""
    total = Cell(first.constant(0.0).spread(lanes.width))
    with counting(_whole(count)) as mode:
        held, weight, decay = _offsets(first, count, mode, order, lanes)
        updated = fma(modes.load(held, lanes.width), modes.load(decay), x)
        modes.store(held, updated)
        total.set(fma(updated, modes.load(weight, order.width), total.get()))
    return total.get()


# A step cannot change the past, so these have no derivative.
Operation(
    name="push",
    arguments="first, capacity, step, x",
    value=None,
    derivative=flat,
    cost=1,
    code=push,
    array="lines",
)
Operation(
    name="recall",
    arguments="first, capacity, step",
    value=None,
    derivative=flat,
    cost=1,
    code=recall,
    array="lines",
)
Operation(
    name="prepare_modes",
    arguments="first, count, order",
    value=None,
    derivative=flat,
    cost=1,
    code=prepare_modes,
    array="modes",
)
Operation(
    name="remember",
    arguments="first, count, order, x",
    value=None,
    derivative=flat,
    cost=250,
    code=remember,
    array="modes",
)

"""Looking things up in the array of a loop's tables."""

from robust.engine.graph.lanes import F64, I64, Buffer, Cell, Value, repeating, select
from robust.engine.graph.operation import Operation, flat


def _segment(numbers: Buffer, first: Value, count: Value, t: Value, lanes: Value) -> Value:
    """Where the interval that holds t starts, among `count` rising times; the nearest interval if t is outside."""
    lowest = Cell(first.cast("fptosi", I64))
    highest = Cell((first + count).cast("fptosi", I64) - 1)
    with repeating(t.builder) as leave_if:
        low, high = lowest.get(), highest.get()
        leave_if(high - low <= 1)
        middle = (low + high) >> 1
        reached = numbers.load(middle) <= t
        lowest.set(select(reached, middle, low))
        highest.set(select(reached, high, middle))
    return lowest.get().cast("sitofp", F64)


Operation(
    name="segment",
    arguments="first, count, t",
    value=None,
    derivative=flat,
    cost=1,
    code=_segment,
    array="tables",
)
Operation(
    name="entry",
    arguments="index",
    value=None,
    derivative=flat,
    cost=1,
    code=lambda numbers, index, lanes: numbers.load(index.cast("fptosi", I64)),
    array="tables",
)

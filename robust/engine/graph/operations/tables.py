"""Looking things up in the array of a loop's tables. Each lane may look in another place."""

from llvmlite import ir

from robust.engine.graph.lanes import BIT, F64, I32, I64, Buffer, Cell, Value, declared, repeating, select, shaped
from robust.engine.graph.operation import Operation, flat


def gathered(numbers: Buffer, index: Value) -> Value:
    if index.width is None:
        return numbers.load(index)
    builder = index.builder
    addresses = (index << 3) + index.wrap(builder.ptrtoint(numbers.data, I64))
    pointers = addresses.cast("inttoptr", F64.as_pointer()).raw
    floats, masks = shaped(F64, index.width), shaped(BIT, index.width)
    signature = ir.FunctionType(floats, [pointers.type, I32, masks, floats])
    gather = declared(builder.module, signature, f"llvm.masked.gather.v{index.width}f64.v{index.width}p0")
    return index.wrap(builder.call(gather, [pointers, I32(8), masks([1] * index.width), floats(None)]))


def interval(numbers: Buffer, first: Value, count: Value, x: Value) -> Value:
    """Where the interval that holds x starts, among `count` rising numbers; the nearest interval if x is outside."""
    lowest = Cell(first.spread(x.width))
    intervals = Cell(count - 1)
    with repeating(x.builder) as leave_if:
        low, left = lowest.get(), intervals.get()
        leave_if(left <= 1)
        middle = low + (left >> 1)
        lowest.set(select(gathered(numbers, middle) <= x, middle, low))
        intervals.set(left - (left >> 1))
    return lowest.get()


def _segment(numbers: Buffer, first: Value, count: Value, x: Value, lanes: Value) -> Value:
    return interval(numbers, first.cast("fptosi", I64), count.cast("fptosi", I64), x).cast("sitofp", F64)


Operation(
    name="segment",
    arguments="first, count, x",
    value=None,
    derivative=flat,
    cost=60,
    code=_segment,
    array="tables",
)
Operation(
    name="entry",
    arguments="index",
    value=None,
    derivative=flat,
    cost=10,
    code=lambda numbers, index, lanes: gathered(numbers, index.cast("fptosi", I64)),
    array="tables",
)

"""Calls out of a kernel. Its arguments and answers pass through rows of an array, whose first number is an address.

`put` and `ask` give a token. The next operation takes that, and so comes after them.
"""

from llvmlite import ir

from robust.engine.graph.lanes import F64, I64, Buffer, Value
from robust.engine.graph.operation import Operation, flat

_CALLED = ir.FunctionType(ir.VoidType(), [F64.as_pointer(), F64])


def _start(row: Value, lanes: Value) -> Value:
    return row.cast("fptosi", I64) * (lanes.width or 1)


def _put(rows: Buffer, token: Value, row: Value, x: Value, lanes: Value) -> Value:
    rows.store(_start(row, lanes), x.spread(lanes.width))
    return token


def _keep(rows: Buffer, token: Value, first: Value, offset: Value, x: Value, lanes: Value) -> Value:
    """Like `_put`, into an array that all blocks share. `first` counts the scenarios."""
    rows.store((first.lane(0) + offset).cast("fptosi", I64), x.spread(lanes.width))
    return token


def _ask(rows: Buffer, token: Value, question: Value, lanes: Value) -> Value:
    """It hands over the array itself, so that LLVM knows that the call changes it."""
    address = rows.load(token.wrap(I64(0))).bits()
    token.builder.call(token.builder.inttoptr(address.raw, _CALLED.as_pointer()), [rows.data, question.raw])
    return token


Operation(
    name="put",
    arguments="token, row, x",
    value=None,
    derivative=flat,
    cost=1,
    code=_put,
    array="exchange",
)
Operation(
    name="ask",
    arguments="token, question",
    value=None,
    derivative=flat,
    cost=1,
    code=_ask,
    array="exchange",
)
Operation(
    name="get",
    arguments="token, row",
    value=None,
    derivative=flat,
    cost=1,
    code=lambda rows, token, row, lanes: rows.load(_start(row, lanes), lanes.width),
    array="exchange",
)

Operation(
    name="keep",
    arguments="token, first, offset, x",
    value=None,
    derivative=flat,
    cost=1,
    code=_keep,
    array="exchange",
)

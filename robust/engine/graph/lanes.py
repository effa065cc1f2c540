"""The values that an operation's code works on, with operators so that it reads like its formula.

A value is either a float, shared by all scenarios of a block, or an LLVM vector with one float per scenario. So a
kernel is vectorised by construction. An operation has one code for floats and for lanes of any width, built from
exactly rounded IEEE operations: its bits depend neither on the width nor on the CPU.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

F64, F32 = ir.DoubleType(), ir.FloatType()
I64, I32, BIT = ir.IntType(64), ir.IntType(32), ir.IntType(1)


def shaped(element: ir.Type, width: int | None) -> ir.Type:
    return element if width is None else ir.VectorType(element, width)


class Module(ir.Module):
    """What code may ask of the module that it is written into."""

    def has_feature(self, name: str) -> bool:
        """Whether the CPU has it, by LLVM's name."""
        raise NotImplementedError

    def shared_call(self, name: str, code: Callable[..., Sequence[Value]], operands: Sequence[Value]) -> list[Value]:
        """What `code` returns for the operands, from one function that all the kernel's calls of `name` share."""
        raise NotImplementedError


class Value:
    """A scalar or a vector in the function being built. Scalars and Python numbers broadcast against vectors."""

    def __init__(self, builder: ir.IRBuilder, raw: ir.Value) -> None:
        self.builder = builder
        self.raw = raw
        vector = isinstance(raw.type, ir.VectorType)
        self.width: int | None = raw.type.count if vector else None
        self.element: ir.Type = raw.type.element if vector else raw.type

    @property
    def module(self) -> Module:
        return self.builder.module

    @property
    def is_integer(self) -> bool:
        return isinstance(self.element, ir.IntType)

    def wrap(self, raw: ir.Value) -> Value:
        return Value(self.builder, raw)

    def constant(self, number: float) -> Value:
        """`number` as a scalar of this value's element type."""
        return self.wrap(ir.Constant(self.element, int(number) if self.is_integer else float(number)))

    def spread(self, width: int | None) -> Value:
        if width == self.width:
            return self
        empty = ir.Constant(shaped(self.element, width), ir.Undefined)
        first = self.builder.insert_element(empty, self.raw, I32(0))
        return self.wrap(self.builder.shuffle_vector(first, empty, ir.Constant(shaped(I32, width), None)))

    def lane(self, index: int | ir.Value) -> Value:
        if self.width is None:
            return self
        return self.wrap(self.builder.extract_element(self.raw, I32(index) if isinstance(index, int) else index))

    def cast(self, instruction: str, element: ir.Type) -> Value:
        return self.wrap(getattr(self.builder, instruction)(self.raw, shaped(element, self.width)))

    def bits(self) -> Value:
        return self.cast("bitcast", I64 if self.element == F64 else I32)

    def as_float(self) -> Value:
        """The float that has these bits."""
        return self.cast("bitcast", F64 if self.element == I64 else F32)

    def binary(self, instruction: str, other: Operand, swap: bool = False) -> Value:
        a, b = unify(self, other)
        if not self.is_integer:
            instruction = "f" + instruction
        return self.wrap(getattr(self.builder, instruction)(*((b.raw, a.raw) if swap else (a.raw, b.raw))))

    def compare(self, relation: str, other: Operand) -> Value:
        """False if either side is NaN."""
        a, b = unify(self, other)
        instruction = self.builder.icmp_signed if self.is_integer else self.builder.fcmp_ordered
        return self.wrap(instruction(relation, a.raw, b.raw))

    def is_nan(self) -> Value:
        return self.wrap(self.builder.fcmp_unordered("uno", self.raw, self.raw))

    def __add__(self, other: Operand) -> Value:
        return self.binary("add", other)

    def __sub__(self, other: Operand) -> Value:
        return self.binary("sub", other)

    def __rsub__(self, other: Operand) -> Value:
        return self.binary("sub", other, swap=True)

    def __mul__(self, other: Operand) -> Value:
        return self.binary("mul", other)

    def __truediv__(self, other: Operand) -> Value:
        return self.binary("div", other)

    def __rtruediv__(self, other: Operand) -> Value:
        return self.binary("div", other, swap=True)

    def __and__(self, other: Operand) -> Value:
        return self.binary("and_", other)

    def __or__(self, other: Operand) -> Value:
        return self.binary("or_", other)

    def __xor__(self, other: Operand) -> Value:
        return self.binary("xor", other)

    def __lshift__(self, other: Operand) -> Value:
        return self.binary("shl", other)

    def __rshift__(self, other: Operand) -> Value:
        """Shifts zeros in."""
        return self.binary("lshr", other)

    def __invert__(self) -> Value:
        return self ^ -1

    def __neg__(self) -> Value:
        return self.wrap(self.builder.fneg(self.raw))

    def __abs__(self) -> Value:
        return call("fabs", self)

    def __lt__(self, other: Operand) -> Value:
        return self.compare("<", other)

    def __le__(self, other: Operand) -> Value:
        return self.compare("<=", other)

    def __gt__(self, other: Operand) -> Value:
        return self.compare(">", other)

    def __ge__(self, other: Operand) -> Value:
        return self.compare(">=", other)

    def equals(self, other: Operand) -> Value:
        return self.compare("==", other)

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Value | float


def unify(*operands: Operand) -> list[Value]:
    """The operands at one width, Python numbers taking the type of the first value among them."""
    values = [operand for operand in operands if isinstance(operand, Value)]
    width = next((value.width for value in values if value.width), None)
    return [(x if isinstance(x, Value) else values[0].constant(x)).spread(width) for x in operands]


def declared(module: ir.Module, signature: ir.FunctionType, name: str) -> ir.Function:
    return module.globals.get(name) or ir.Function(module, signature, name)


def call(name: str, *operands: Operand) -> Value:
    """An LLVM intrinsic whose arguments and result share one float type."""
    values = unify(*operands)
    first = values[0]
    suffix = (f"v{first.width}" if first.width else "") + first.element.intrinsic_name
    signature = ir.FunctionType(first.raw.type, [first.raw.type] * len(values))
    function = declared(first.builder.module, signature, f"llvm.{name}.{suffix}")
    return first.wrap(first.builder.call(function, [value.raw for value in values]))


def fma(a: Operand, b: Operand, c: Operand) -> Value:
    """a * b + c with one rounding. A CPU that lacks the instruction gets the same bits from libm."""
    return call("fma", a, b, c)


def select(mask: Value, yes: Operand, no: Operand) -> Value:
    if not isinstance(yes, Value) and not isinstance(no, Value):
        yes = mask.wrap(F64(yes))
    a, b = unify(yes, no)
    if mask.width:
        a, b = a.spread(mask.width), b.spread(mask.width)
    return mask.wrap(mask.builder.select(mask.raw, a.raw, b.raw))


def clamp(x: Value, low: Operand, high: Operand) -> Value:
    """x within its bounds; a NaN x stays NaN."""
    x = select(x < low, low, x)
    return select(x > high, high, x)


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Horner's rule; the constant term comes first."""
    total = x.constant(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = fma(total, x, coefficient)
    return total


def shuffle(a: Value, b: Value, lanes: range) -> Value:
    """These lanes of a followed by b."""
    return a.wrap(a.builder.shuffle_vector(a.raw, b.raw, ir.Constant(shaped(I32, len(lanes)), list(lanes))))


def any_lane(mask: Value) -> Value:
    if mask.width is None:
        return mask
    return ~mask.wrap(mask.builder.bitcast(mask.raw, ir.IntType(mask.width))).equals(0)


def repair(needed: Value, results: Sequence[Value], slow: Any, *operands: Value) -> list[Value]:
    """`results`, with `slow(*operands)` in the lanes where it is `needed`: a scalar path for rare arguments."""
    builder, width = needed.builder, needed.width
    before = builder.block
    with builder.if_then(any_lane(needed).raw, likely=False):
        given = [_to_stack(x.spread(width)) for x in operands]
        mended = [_to_stack(x) for x in results]
        with counting(needed.wrap(I64(width or 1))) as lane:
            lanes = [needed.wrap(builder.load(builder.gep(pointer, [lane.raw]))) for pointer in given]
            for pointer, value in zip(mended, slow(*lanes), strict=True):
                builder.store(value.raw, builder.gep(pointer, [lane.raw]))
        chosen = [select(needed, _from_stack(pointer, x), x) for pointer, x in zip(mended, results, strict=True)]
        after = builder.block
    merged = []
    for old, new in zip(results, chosen, strict=True):
        phi = builder.phi(old.raw.type)
        phi.add_incoming(old.raw, before)
        phi.add_incoming(new.raw, after)
        merged.append(old.wrap(phi))
    return merged


class Cell:
    """A value that can be changed. It is on the stack, until LLVM moves it to a register."""

    def __init__(self, value: Value) -> None:
        self.builder = value.builder
        entry = ir.IRBuilder()
        entry.position_at_start(self.builder.function.entry_basic_block)
        self.pointer = entry.alloca(value.raw.type)
        self.set(value)

    def get(self) -> Value:
        return Value(self.builder, self.builder.load(self.pointer))

    def set(self, value: Value) -> None:
        self.builder.store(value.raw, self.pointer)


def begin(function: ir.Function) -> ir.IRBuilder:
    """A builder for a new function, whose first block is left to its cells."""
    builder = ir.IRBuilder(function.append_basic_block())
    first = function.append_basic_block()
    builder.branch(first)
    builder.position_at_end(first)
    return builder


@contextmanager
def repeating(builder: ir.IRBuilder) -> Iterator[Callable[[Value], None]]:
    """An endless loop. It gives a function that leaves the loop if a flag is set."""
    start = builder.append_basic_block()
    end = ir.Block(builder.function)

    def leave_if(flag: Value) -> None:
        rest = builder.append_basic_block()
        builder.cbranch(flag.raw, end, rest)
        builder.position_at_end(rest)

    builder.branch(start)
    builder.position_at_end(start)
    yield leave_if
    builder.branch(start)
    builder.function.blocks.append(end)
    builder.position_at_end(end)


@contextmanager
def counting(count: Value) -> Iterator[Value]:
    """A loop from 0 to before `count`."""
    cell = Cell(count.constant(0))
    with repeating(count.builder) as leave_if:
        index = cell.get()
        leave_if(index >= count)
        yield index
        cell.set(index + 1)


def _to_stack(value: Value) -> ir.Value:
    return value.builder.bitcast(Cell(value).pointer, value.element.as_pointer())


def _from_stack(pointer: ir.Value, like: Value) -> Value:
    return like.wrap(like.builder.load(like.builder.bitcast(pointer, like.raw.type.as_pointer())))


class Buffer:
    """A flat float64 array."""

    def __init__(self, builder: ir.IRBuilder, data: ir.Value) -> None:
        self.builder = builder
        self.data = data

    def _pointer(self, offset: Value, width: int | None) -> ir.Value:
        return self.builder.bitcast(self.builder.gep(self.data, [offset.raw]), shaped(F64, width).as_pointer())

    def load(self, offset: Value, width: int | None = None) -> Value:
        return offset.wrap(self.builder.load(self._pointer(offset, width), align=8))

    def is_set(self) -> Value:
        """Whether the first element is other than 0 now. Another thread may change it."""
        bits = self.builder.load_atomic(self.builder.bitcast(self.data, I64.as_pointer()), "monotonic", align=8)
        return ~Value(self.builder, bits).equals(0)

    def store(self, offset: Value, value: Value) -> None:
        self.builder.store(value.raw, self._pointer(offset, value.width), align=8)

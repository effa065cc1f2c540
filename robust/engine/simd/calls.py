"""The machine code of one kernel, a function at a time. LLVM takes more than twice as long for twice the function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from robust.engine import halting
from robust.engine.simd.ir import Value, begin, declared
from robust.engine.simd.target import object_code


class Library:
    """Functions that have been compiled, and the signatures of those that `shared_call` made."""

    def __init__(self) -> None:
        self.objects: list[bytes] = []
        self.signatures: dict[str, ir.FunctionType] = {}


class Unit(ir.Module):
    """A module of one function."""

    def __init__(self, library: Library, name: str, signature: ir.FunctionType) -> None:
        super().__init__(name)
        self.library = library
        self.function = ir.Function(self, signature, name)
        self.function.attributes.add("nounwind")
        self.function.attributes.alignstack = 64  # or each register that is spilled would straddle two cache lines
        self.builder = begin(self.function)

    def finish(self) -> None:
        halting.current().check()
        self.library.objects.append(object_code(str(self)))


def shared_call(name: str, formula: Callable[..., Any], operands: Sequence[Value]) -> list[Value]:
    """What `formula` returns for the operands, from a function that all the kernel's calls of it share."""
    builder = operands[0].builder
    library = builder.module.library
    name = f"robust_{name}_{'_'.join(str(x.width or 0) for x in operands)}"
    if name not in library.signatures:
        library.signatures[name] = _compile(library, name, formula, [x.raw.type for x in operands])
    signature = library.signatures[name]
    results = builder.call(declared(builder.module, signature, name), [x.raw for x in operands])
    return [Value(builder, builder.extract_value(results, place)) for place in range(len(signature.return_type))]


def _compile(library: Library, name: str, formula: Callable[..., Any], types: list[ir.Type]) -> ir.FunctionType:
    unit = Unit(library, name, ir.FunctionType(ir.VoidType(), types))
    values = formula(*(Value(unit.builder, argument) for argument in unit.function.args))
    # Only now is it known what the function returns.
    packed = ir.Constant(ir.LiteralStructType([x.raw.type for x in values]), ir.Undefined)
    unit.function.ftype.return_type = unit.function.return_value.type = packed.type
    for place, value in enumerate(values):
        packed = unit.builder.insert_value(packed, value.raw, place)
    unit.builder.ret(packed)
    unit.finish()
    return ir.FunctionType(packed.type, types)

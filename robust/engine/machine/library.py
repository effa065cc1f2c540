"""The machine code of one kernel, a function at a time. LLVM takes more than twice as long for twice the function."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from llvmlite import ir

from robust.engine.graph.lanes import Module, Value, begin, declared
from robust.engine.machine.halt import current_halt
from robust.engine.machine.target import has_feature, object_code


class Library:
    """Functions that have been compiled, and the signatures of those that `shared_call` made."""

    def __init__(self) -> None:
        self.objects: list[bytes] = []
        self.signatures: dict[str, ir.FunctionType] = {}


class FunctionModule(Module):
    """A module of one function."""

    def __init__(self, library: Library, name: str, signature: ir.FunctionType) -> None:
        super().__init__(name)
        self.library = library
        self.function = ir.Function(self, signature, name)
        self.function.attributes.add("nounwind")
        self.function.attributes.alignstack = 64  # or each register that is spilled would straddle two cache lines
        self.builder = begin(self.function)

    def finish(self) -> None:
        current_halt().check()
        self.library.objects.append(object_code(str(self)))

    def has_feature(self, name: str) -> bool:
        return has_feature(name)

    def shared_call(self, name: str, code: Callable[..., Sequence[Value]], operands: Sequence[Value]) -> list[Value]:
        name = f"robust_{name}_{'_'.join(str(x.width or 0) for x in operands)}"
        arguments = [x.raw for x in operands]
        if name not in self.library.signatures:
            types = [argument.type for argument in arguments]
            self.library.signatures[name] = ir.FunctionType(self._result_type(code, types), types)
            module = FunctionModule(self.library, name, self.library.signatures[name])
            module.builder.ret(module._packed_results(code))
            module.finish()
        results = self.builder.call(declared(self, self.library.signatures[name], name), arguments)
        return [Value(self.builder, self.builder.extract_value(results, place)) for place in range(len(results.type))]

    def _result_type(self, code: Callable[..., Sequence[Value]], types: list[ir.Type]) -> ir.Type:
        """Found by writing the code into a module that is thrown away."""
        return FunctionModule(self.library, "trial", ir.FunctionType(ir.VoidType(), types))._packed_results(code).type

    def _packed_results(self, code: Callable[..., Sequence[Value]]) -> ir.Value:
        """What `code` gives for this function's arguments, as one structure."""
        values = code(*(Value(self.builder, argument) for argument in self.function.args))
        packed = ir.Constant(ir.LiteralStructType([x.raw.type for x in values]), ir.Undefined)
        for place, value in enumerate(values):
            packed = self.builder.insert_value(packed, value.raw, place)
        return packed

"""A kernel's statements in LLVM's language, compiled."""

from dataclasses import dataclass, field

from llvmlite import ir

from robust.engine.graph.lanes import BIT, F64, I64, Buffer, Cell, Value, counting, declared, repeating, shaped
from robust.engine.graph.operation import OPERATIONS
from robust.engine.machine import pieces
from robust.engine.machine.library import FunctionModule, Library
from robust.engine.machine.listing import Apply, Branch, Operand, Piece, Repeat, Statement, Variable, bodies
from robust.engine.machine.primitives import PRIMITIVES
from robust.engine.machine.source import ARRAYS, ENTRY, Source

_LENGTHS = {name: operation.length for name, operation in OPERATIONS.items() if operation.length}
_MOST_INLINED = 1500
_POINTERS = [F64.as_pointer()] * len(ARRAYS)
_BYTE = ir.IntType(8)


@dataclass
class _Common:
    """What its functions have in common. `rows` has the place in `scratch` of the variables that they share."""

    width: int
    rows: dict[Variable, int]
    inlines: bool
    library: Library = field(default_factory=Library)
    types: dict[Variable, ir.Type] = field(default_factory=dict)
    piece_count: int = 0


def machine_code(source: Source) -> tuple[list[bytes], int]:
    """Object files with the function ENTRY, which takes the ARRAYS and a count of blocks; and its rows of scratch."""
    statements = pieces.cut(source.statements)
    inlines = _inlined_length(source.statements, False) <= _MOST_INLINED
    kernel = _Common(source.width, pieces.shared_variables(statements), inlines)
    function = _Function(kernel, ENTRY, ir.FunctionType(ir.VoidType(), [*_POINTERS, I64]))
    builder, arrays = function.builder, function.arrays
    with counting(Value(builder, builder.function.args[-1])) as block:
        for name, rows in (("varied", len(source.varied)), ("results", source.result_rows)):
            arrays[name] = builder.gep(arrays[name], [(block * (rows * source.width)).raw])
        function.run(statements, often=False)
    function.finish()
    return kernel.library.objects, len(kernel.rows)


def _inlined_length(statements: list[Statement], often: bool) -> int:
    """How many instructions the long operations have that run in most steps."""
    total = 0
    for statement in statements:
        if isinstance(statement, Apply):
            total += _LENGTHS.get(statement.op, 0) * often
        elif not (isinstance(statement, Branch) and statement.rare):
            total += sum(_inlined_length(body, often or isinstance(statement, Repeat)) for body in bodies(statement))
    return total


class _Function:
    def __init__(self, kernel: _Common, name: str, signature: ir.FunctionType) -> None:
        self.kernel = kernel
        self.module = FunctionModule(kernel.library, name, signature)
        self.builder = self.module.builder
        self.arrays = dict(zip(ARRAYS, self.module.function.args, strict=False))
        for argument in self.arrays.values():
            argument.add_attribute("noalias")
        self.values: dict[Variable, Value] = {}
        self.cells: dict[Variable, Cell] = {}
        self.lanes = Value(self.builder, shaped(F64, kernel.width)(list(map(float, range(kernel.width)))))

    def finish(self) -> None:
        self.builder.ret_void()
        self.module.finish()

    def run(self, statements: list[Statement], often: bool) -> None:
        """`often` says that they run in most steps."""
        for statement in statements:
            match statement:
                case Apply():
                    self._apply(statement, often)
                case Branch():
                    self._branch(statement, often)
                case Repeat():
                    with repeating(self.builder) as leave_if:
                        self.run(statement.before, often=True)
                        leave_if(self._value(statement.done))
                        self.run(statement.after, often=True)
                case Piece():
                    self._call(statement, often)

    def _apply(self, statement: Apply, often: bool) -> None:
        code = PRIMITIVES[statement.op]
        if statement.op in _LENGTHS and not (often and self.kernel.inlines):
            values = [self._value(arg) for arg in statement.args]
            (result,) = self.module.shared_call(statement.op, lambda *arguments: [code(*arguments)], values)
        else:
            result = code(*map(self._operand, statement.args))
        if statement.target:
            self._assign(statement.target, result)

    def _branch(self, branch: Branch, often: bool) -> None:
        likely = False if branch.rare else None
        with self.builder.if_else(self._value(branch.condition).raw, likely) as (yes, no):
            with yes:
                self.run(branch.yes, often and not branch.rare)
            with no:
                self.run(branch.no, often)

    def _call(self, piece: Piece, often: bool) -> None:
        self.kernel.piece_count += 1
        name = f"{ENTRY}_{self.kernel.piece_count}"
        signature = ir.FunctionType(ir.VoidType(), _POINTERS)
        function = _Function(self.kernel, name, signature)
        function.run(piece.body, often)
        function.finish()
        self.builder.call(declared(self.module, signature, name), list(self.arrays.values()))

    def _operand(self, operand: Operand) -> Value | Buffer:
        if isinstance(operand, str) and operand in self.arrays:
            return Buffer(self.builder, self.arrays[operand])
        return self._value(operand)

    def _value(self, operand: Operand) -> Value:
        if isinstance(operand, str):
            return self.lanes
        if not isinstance(operand, Variable):
            kind = BIT if isinstance(operand, bool) else I64 if isinstance(operand, int) else F64
            return Value(self.builder, kind(operand))
        if operand in self.values:
            return self.values[operand]
        if operand in self.cells:
            return self.cells[operand].get()
        stored = Value(self.builder, self.builder.load(self._row(operand), align=8))
        return stored.cast("trunc", BIT) if stored.element == _BYTE else stored

    def _assign(self, variable: Variable, value: Value) -> None:
        if not variable.mutable:
            self.values[variable] = value
        if variable in self.kernel.rows:
            stored = value.cast("zext", _BYTE) if value.element == BIT else value
            self.kernel.types[variable] = stored.raw.type
            self.builder.store(stored.raw, self._row(variable), align=8)
        elif variable in self.cells:
            self.cells[variable].set(value)
        elif variable.mutable:
            self.cells[variable] = Cell(value)

    def _row(self, variable: Variable) -> ir.Value:
        first = self.builder.gep(self.arrays["scratch"], [I64(self.kernel.rows[variable] * self.kernel.width)])
        return self.builder.bitcast(first, self.kernel.types[variable].as_pointer())

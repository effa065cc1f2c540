"""Writes a graph out as the statements of a kernel, which runs one block of scenarios.

What depends only on parameters is computed once, and what depends only on time once per `width` steps. What only one
side of a gate needs is computed inside its `if`. What nothing needs is left out.

Registers with lanes live in rows of the array `state`. There are far more of them than the CPU has registers, and as
loop variables LLVM would copy each from one stack slot to another at every `if`.
"""

from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from robust.engine.graph.nodes import Node, Stage, dependencies, reachable
from robust.engine.graph.operation import OPERATIONS
from robust.engine.machine import schedule
from robust.engine.machine.listing import Branch, Listing, Operand, Repeat, Statement, Variable, text_lines

ENTRY = "robust_kernel"
ARRAYS = (
    "numbers",
    "varied",
    "results",
    "trace",
    "tables",
    "halt",
    "tiles",
    "state",
    "ahead",
    "lines",
    "modes",
    "scratch",
    "exchange",
)

_INPUTS = ("number", "shared", "clock")
_MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Source:
    """`numbers` and `varied` say what the kernel expects in its arrays of those names."""

    statements: list[Statement]
    text: str
    numbers: list[Node]
    varied: list[str]
    width: int
    result_rows: int
    state_rows: int
    ahead_rows: int


class Writer(Listing):
    """The kernel stores `results` once `finished` holds, and `traced` in every step up to then."""

    def __init__(
        self, results: Sequence[Node], finished: Node, traced: Sequence[Node], counter: Node, width: int
    ) -> None:
        super().__init__()
        self.results = results
        self.finished = finished
        self.traced = traced
        self.counter = counter
        self.width = width
        self.nodes = reachable([*results, finished, *traced], dependencies)
        self.numbers = _numbered(node for node in self.nodes if node.op in _INPUTS)
        self.varied = _numbered(node for node in self.nodes if node.op == "varied")
        self.scalars = {x: self.variable(x.label, True) for x in self.nodes if x.op == "register" and not x.varying}
        self.stored = [node for node in self.nodes if node.op == "register" and node.varying]
        self.ahead = schedule.signals_of_time(self.nodes, counter) if width > 1 else []
        self.rows = _numbered(self.stored)  # of what can be read from `state`
        self.at_hand = ChainMap[Node, Operand]()

    def source(self) -> Source:
        self._set_up()
        row, tick = [self.assign(self.variable(name, True), 0) for name in ("row", "tick")]
        tile = self.assign(self.variable("tile", True), -1)
        steps = Repeat()
        self.statements.append(steps)
        with self.inside(steps.before):
            self._look_ahead(tile, tick)
            self._trace(row)
            steps.done = self.apply("|", self._value(self.finished), self.apply("is_set", "halt"))
        with self._scope(steps.after):
            self._step()
        self.rows = _numbered(self.stored)
        self._compute(self.results)
        for place, node in enumerate(self.results):
            self.do("store", "results", place, self._value(node), "lanes")
        heading = f"# A value is a float that all scenarios of a block share, or {self.width} lanes of them."
        return Source(
            statements=self.statements,
            text="\n".join([heading, *text_lines(self.statements), ""]),
            numbers=list(self.numbers),
            varied=[node.data for node in self.varied],
            width=self.width,
            result_rows=len(self.results),
            state_rows=len(self.stored),
            ahead_rows=len(self.ahead),
        )

    @contextmanager
    def _scope(self, body: list[Statement]) -> Iterator[None]:
        """What is computed inside is not at hand after it."""
        self.at_hand = self.at_hand.new_child()
        with self.inside(body):
            yield
        self.at_hand = self.at_hand.parents

    def _set_up(self) -> None:
        used = [arg for node in self.nodes if node.stage != Stage.CONSTANT for arg in dependencies(node)]
        self._compute(x for x in (*used, *self.results, self.finished, *self.traced) if x.stage == Stage.CONSTANT)
        for register, variable in self.scalars.items():
            self.at_hand[register] = self.assign(variable, self._value(register.initial))
        for register in self.stored:
            self._store(register, register.initial)

    def _look_ahead(self, tile: Variable, tick: Variable) -> None:
        """`ahead` has a tile for each `width` steps, which later blocks find filled. The last is always refilled."""
        if not self.ahead:
            return
        turning = Branch(self.apply("==", tick, 0), rare=True)
        self.statements.append(turning)
        with self.inside(turning.yes):
            last = self.apply("whole", self.apply("element", "tiles", 0, 0), label="last")
            filled = self.apply("whole", self.apply("element", "tiles", 1, 0), label="filled")
            self.assign(tile, self.apply("at_most", self.apply("+", tile, 1), last))
            filling = Branch(self.apply("<=", filled, tile), rare=True)
            self.statements.append(filling)
        with self._scope(filling.yes):
            self.at_hand[self.counter] = self.apply("+", self._value(self.counter), "lanes")
            self._compute(self.ahead)
            first = self.apply("*", tile, len(self.ahead))
            for row, node in enumerate(self.ahead):
                value = (
                    self.apply("select", self._value(node), 1.0, 0.0) if schedule.is_mask(node) else self._value(node)
                )
                self.do("store", "ahead", self.apply("+", first, row), value, "lanes")
            self.do("set_element", "tiles", 1, self.apply("at_most", self.apply("+", tile, 1), last))
        place = self.apply("+", self.apply("*", tile, len(self.ahead) * self.width), tick)
        for row, node in enumerate(self.ahead):
            value = self.apply("element", "ahead", place, row * self.width, label=node.label)
            self.at_hand[node] = self.apply("has_bits", value) if schedule.is_mask(node) else value
        self.assign(tick, self.apply("&", self.apply("+", tick, 1), self.width - 1))

    def _trace(self, row: Variable) -> None:
        self._compute([self.finished, *self.traced])
        for node in self.traced:
            self.do("store", "trace", row, self._value(node), "lanes")
            self.assign(row, self.apply("+", row, 1))

    def _step(self) -> None:
        """Stores each register as soon as its next value is there, having loaded it if it is still to be read."""
        # A delay line must be fed in every step, even if it is read only at control instants.
        roots = {*(x for x in self.nodes if x.op == "push"), *(x.next for x in (*self.scalars, *self.stored))}
        order = schedule.batches(roots, self.at_hand.__contains__)
        last_use = schedule.last_uses(order) | {x.next: len(order) for x in self.stored}
        waiting = defaultdict[Node, list[Node]](list)  # by their next value
        for register in self.stored:
            if register.next is not register:
                waiting[register.next].append(register)
        for place, batch in enumerate(order):
            due = [register for node in batch if node.op != "register" for register in waiting.pop(node, ())]
            for register in due:
                if last_use.get(register, -1) > place:
                    self._keep(register)
            in_place = {x: None for x in due if x.next.op == "gate" and x.next.args[2] is x}
            self._run(batch, list(in_place))
            for register in due:
                if register not in in_place:
                    self._store(register, register.next)
            for register in due:
                if register.next.varying:
                    self.rows[register.next] = self.rows[register]
                    self.at_hand.pop(register.next, None)
        for value in waiting:
            self._keep(value)
        for value, registers in waiting.items():
            for register in registers:
                self._store(register, value)
        self._assign_together(list(self.scalars), list(self.scalars.values()), [x.next for x in self.scalars])

    def _compute(self, wanted: Iterable[Node]) -> None:
        for batch in schedule.batches(wanted, lambda node: node in self.rows or node in self.at_hand):
            self._run(batch, [])

    def _run(self, batch: list[Node], in_place: list[Node]) -> None:
        node = batch[0]
        if node.op == "gate":
            self._branch(batch, in_place)
        elif node.op == "iterate":
            self._iterate(node)
        elif node.op == "outcome":
            self.at_hand[node] = self.at_hand[node.data]
        elif node.op != "register":
            self.at_hand[node] = self._operation(node)

    def _value(self, node: Node) -> Operand:
        """What is in `state` is loaded for each use. Kept, it would only be spilled to other memory."""
        if node in self.at_hand:
            return self.at_hand[node]
        return self.apply("load", "state", self.rows[node], "lanes", label=node.label)

    def _keep(self, node: Node) -> None:
        """Before its row is written over."""
        self.at_hand[node] = self._value(node)

    def _store(self, register: Node, value: Node) -> None:
        self.do("store", "state", self.rows[register], self._value(value), "lanes")

    def _operation(self, node: Node) -> Operand:
        if node.op == "literal":
            return node.known
        if node.op == "varied":
            return self.apply("load", "varied", self.varied[node], "lanes", label=node.label)
        if node.op in _INPUTS:
            return self.apply("element", "numbers", self.numbers[node], 0, label=node.label)
        args = [self._value(arg) for arg in node.args]
        if array := OPERATIONS[node.op].array:
            args = [array, *args, "lanes"]
        return self.apply(node.op, *args, label=node.label)

    def _branch(self, gates: list[Node], in_place: list[Node]) -> None:
        """One `if`. The registers `in_place` change only inside it, so their gates need no `else` and no variable."""
        rows = {register.next: self.rows[register] for register in in_place}
        variables = {gate: self.variable(gate.label, True) for gate in gates if gate not in rows}
        branch = Branch(self._value(gates[0].args[0]), rare=schedule.is_rare(gates[0].args[0]))
        self.statements.append(branch)
        with self._scope(branch.yes):
            self._side(gates, 1, variables)
            for register in in_place:
                self._store(register, register.next)
        self.rows.update(rows)
        with self._scope(branch.no):
            self._side(list(variables), 2, variables)
        self.at_hand.update(variables)

    def _side(self, gates: list[Node], side: int, variables: dict[Node, Variable]) -> None:
        for gate in gates:
            value = gate.args[side]
            self._compute([value])
            self.at_hand[gate] = self._spread(value, gate)
            if gate in variables:
                self.assign(variables[gate], self.at_hand[gate])

    def _iterate(self, node: Node) -> None:
        carried = node.data
        count = len(node.data)
        variables = [self.variable(x.label, True) for x in carried]
        for x, variable, initial in zip(carried, variables, node.args, strict=False):
            self.at_hand[x] = self.assign(variable, self._spread(initial, x))
        rounds = self.assign(self.variable("rounds", True), 0)
        loop = Repeat()
        self.statements.append(loop)
        with self._scope(loop.before):
            self._compute(node.args[count:])
            solved = self.apply("negate", self._value(node.args[-1]))
            self._assign_together(carried, variables, node.args[count:-1])
            self.assign(rounds, self.apply("+", rounds, 1))
            loop.done = self.apply("|", solved, self.apply("==", rounds, _MAX_ITERATIONS))
        self.at_hand[node] = variables[0]

    def _spread(self, value: Node, like: Node) -> Operand:
        if like.varying and not value.varying:
            return self.apply("spread", self._value(value), "lanes")
        return self._value(value)

    def _assign_together(self, targets: Sequence[Node], variables: Sequence[Variable], values: Sequence[Node]) -> None:
        copies = [self.apply("copy", self._spread(x, target)) for target, x in zip(targets, values, strict=True)]
        for variable, copy in zip(variables, copies, strict=True):
            self.assign(variable, copy)


def _numbered(nodes: Iterable[Node]) -> dict[Node, int]:
    return {node: place for place, node in enumerate(nodes)}

"""One step of a closed loop as a dataflow graph.

Equal operations on equal arguments are one node, which removes common subexpressions. Nothing is ever reordered, so a
scenario's bits do not depend on which of its names are varied. All that passes from one step to the next is in
registers, which take their `next` values together at the end of the step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import reduce
from typing import Any

import numpy as np

from robust.engine.graph.operation import OPERATIONS
from robust.engine.graph.operations import EXACT, PURE, grids
from robust.errors import StudyError

MAX_OPERATIONS = 1_000_000
IN_TABLES = [name for name, operation in OPERATIONS.items() if operation.array == "tables"]


class Stage(IntEnum):
    """What a value changes with."""

    CONSTANT = 0
    TIME = 1
    STATE = 2


class Node:
    """`varying` says that it differs between the scenarios of a block; `known` is its value, if that is fixed."""

    initial: Node  # of a register
    next: Node

    def __init__(self, graph: Graph, op: str, args: tuple[Node, ...], data: Any, stage: Stage, varying: bool) -> None:
        self.graph = graph
        self.op = op
        self.args = args
        self.data = data
        self.stage = stage
        self.varying = varying
        self.index = graph.size
        self.known: Any = None
        self.label: str | None = None
        graph.size += 1

    def named(self, label: str) -> Node:
        """Gives the node a name in the kernel's source, unless it has one."""
        self.label = self.label or label
        return self

    def apply(self, op: str, *others: Operand) -> Node:
        return self.graph.apply(op, self, *others)

    def is_literal(self, value: float) -> bool:
        return self.op == "literal" and self.known == value

    def __add__(self, other: Operand) -> Node:
        return self.apply("+", other)

    def __sub__(self, other: Operand) -> Node:
        return self.apply("-", other)

    def __mul__(self, other: Operand) -> Node:
        return self.apply("*", other)

    def __truediv__(self, other: Operand) -> Node:
        return self.apply("/", other)

    def __rsub__(self, other: float) -> Node:
        return self.graph.apply("-", other, self)

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.apply("/", other, self)

    def __neg__(self) -> Node:
        return self.apply("minus")

    def __abs__(self) -> Node:
        return self.apply("abs")

    def __lt__(self, other: Operand) -> Node:
        return self.apply("<", other)

    def __le__(self, other: Operand) -> Node:
        return self.apply("<=", other)

    def __gt__(self, other: Operand) -> Node:
        return self.graph.apply("<", other, self)

    def __ge__(self, other: Operand) -> Node:
        return self.graph.apply("<=", other, self)

    def __and__(self, other: Node) -> Node:
        return self.apply("&", other)

    def __or__(self, other: Node) -> Node:
        return self.apply("|", other)

    def __invert__(self) -> Node:
        return self.args[0] if self.op == "negate" else self.apply("negate")

    def equals(self, other: Operand) -> Node:
        return self.apply("==", other)

    def differs(self, other: Node) -> Node:
        """The mask of the lanes in which this mask and another differ."""
        return self.graph.node(False) if self is other else (self & ~other) | (~self & other)

    def is_nan(self) -> Node:
        return self.apply("is_nan")

    def select(self, yes: Operand, no: Operand) -> Node:
        return self.apply("select", yes, no)

    def gate(self, yes: Operand, no: Operand) -> Node:
        """Like `select`, but where all lanes agree, only the chosen side is computed."""
        return self.apply("select" if self.varying else "gate", yes, no)

    def maximum(self, other: Operand) -> Node:
        """NaN if either is."""
        return self._bounded("at_least", self.graph.node(other), -np.inf)

    def minimum(self, other: Operand) -> Node:
        return self._bounded("at_most", self.graph.node(other), np.inf)

    def clip(self, low: Operand, high: Operand) -> Node:
        return self.maximum(low).minimum(high)

    def _bounded(self, op: str, bound: Node, no_bound: float) -> Node:
        return self if bound.known == no_bound else bound.is_nan().select(bound, self.apply(op, bound))

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Node | float


class Graph:
    def __init__(self) -> None:
        self.size = 0
        self.tables = np.empty(0)  # what the operations IN_TABLES read
        self._nodes: dict[Any, Node] = {}

    def add_table(self, numbers: np.ndarray) -> Node:
        """Returns the index of the first of the `numbers`."""
        first = self.number(len(self.tables), "table_start")
        self.tables = np.concatenate([self.tables, numbers])
        return first

    def looked_up(self, op: str, *arguments: np.ndarray) -> np.ndarray:
        """The value of one of the operations IN_TABLES, in NumPy."""
        if op in grids.ALONG:
            return grids.in_numpy(self.tables, op, *arguments)
        if op == "entry":
            return self.tables[np.asarray(arguments[0]).astype(int)]
        first, count, x = arguments
        inner = self.tables[int(first) + 1 : int(first + count) - 1]
        return first + np.where(np.isnan(x), 0, np.searchsorted(inner, x, side="right"))

    def fresh(self, op: str, *args: Node, data: Any = None, stage: Stage = Stage.STATE, varying: bool = True) -> Node:
        """A node that is never merged with another."""
        if self.size >= MAX_OPERATIONS:
            raise StudyError(
                f"the loop has more than {MAX_OPERATIONS:,} operations a step. Put long signals in a table()."
            )
        return Node(self, op, args, data, stage, varying)

    def _leaf(self, op: str, data: Any, known: Any = None, varying: bool = False) -> Node:
        key = (op, data, repr(known))
        if key not in self._nodes:
            self._nodes[key] = self.fresh(op, data=data, stage=Stage.CONSTANT, varying=varying)
            self._nodes[key].known = known
            self._nodes[key].label = data
        return self._nodes[key]

    def node(self, value: Operand) -> Node:
        """A Python number becomes a literal, which is written into the kernel's source."""
        if isinstance(value, Node):
            return value
        return self._leaf("literal", None, value if isinstance(value, bool) else float(value))

    def number(self, value: float, name: str | None = None) -> Node:
        """A number that is passed in, so that changing it does not recompile."""
        return self._leaf("number", name, float(value))

    def shared(self, name: str) -> Node:
        """A number that is given at each call, the same for all its scenarios."""
        return self._leaf("shared", name)

    def varied(self, name: str) -> Node:
        return self._leaf("varied", name, varying=True)

    def register(self, label: str, initial: Operand = 0.0, varying: bool = True, stage: Stage = Stage.STATE) -> Node:
        register = self.fresh("register", stage=stage, varying=varying).named(label)
        register.initial = self.node(initial)
        register.next = register
        return register

    def apply(self, op: str, *operands: Operand) -> Node:
        args = tuple(map(self.node, operands))
        if (simpler := self._simplified(op, args)) is not None:
            return simpler
        key = (op, *(arg.index for arg in args))
        if key not in self._nodes:
            varying = op != "any_lane" and any(arg.varying for arg in args)
            node = self._nodes[key] = self.fresh(op, *args, stage=max(arg.stage for arg in args), varying=varying)
            if op in EXACT and all(arg.known is not None for arg in args):
                with np.errstate(all="ignore"):
                    node.known = np.asarray(EXACT[op](*(np.asarray(arg.known) for arg in args))).item()
        return self._nodes[key]

    def _simplified(self, op: str, args: tuple[Node, ...]) -> Node | None:
        """Only rules that change no value (but for the sign of a zero)."""
        a = args[0]
        b = args[-1]
        if op in ("select", "gate") and (a.known is not None or args[1] is b):
            return args[1] if a.known else b
        if op in ("&", "|"):
            for decided, other in ((a, b), (b, a)):
                if decided.known is not None or a is b:
                    return other if decided.known == (op == "&") else decided
        if op in ("+", "-", "*", "/") and b.is_literal(0.0 if op in "+-" else 1.0):
            return a
        if op in ("+", "*") and a.is_literal(0.0 if op == "+" else 1.0):
            return b
        if op == "+" and b.op == "minus":
            return a - b.args[0]
        return None

    def all(self, masks: Iterable[Node]) -> Node:
        """Those that all lanes share are combined first, as scalars."""
        return reduce(Node.__and__, sorted(masks, key=lambda mask: mask.varying), self.node(True))

    def any(self, masks: Iterable[Node]) -> Node:
        return reduce(Node.__or__, masks, self.node(False))

    def iterated(
        self, variables: Sequence[Node], initial: Iterable[Operand], updated: Iterable[Node], unfinished: Node
    ) -> list[Node]:
        """The "carried" `variables` after a loop that updates them for as long as it is `unfinished`."""
        loop = self.fresh("iterate", *map(self.node, initial), *updated, unfinished, data=list(variables))
        return [loop, *(self.fresh("outcome", loop, data=variable) for variable in variables[1:])]


def arguments(node: Node) -> Sequence[Node]:
    return node.args


def operands(node: Node) -> Sequence[Node]:
    """The arguments that a kernel computes. The clock is worked out before it runs."""
    return () if node.op == "clock" else node.args


def dependencies(node: Node) -> Sequence[Node]:
    """What a node needs, in this step or an earlier one."""
    return (node.initial, node.next) if node.op == "register" else operands(node)


def reachable(roots: Iterable[Node], follow: Callable[[Node], Iterable[Node]] = arguments) -> list[Node]:
    """The nodes that `roots` need, each after its arguments."""
    found = set()
    pending = list(roots)
    while pending:
        node = pending.pop()
        if node not in found:
            found.add(node)
            pending.extend(follow(node))
    return sorted(found, key=lambda node: node.index)


def evaluate(root: Node, values: Mapping[str, Any]) -> Any:
    """The value of a constant node, given arrays for the varied names."""
    results: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node in reachable([root]):
            if node.known is not None:
                results[node] = np.asarray(node.known)
            elif node.op == "clock":
                results[node] = results[node.args[0]]
            elif node.op in PURE:
                results[node] = PURE[node.op](*(results[arg] for arg in node.args))
            elif node.op in IN_TABLES:
                results[node] = node.graph.looked_up(node.op, *(results[arg] for arg in node.args))
            else:
                results[node] = values[node.data]
    return results[root]


def is_exact(*roots: Node) -> bool:
    """Whether NumPy gives the kernel's bits for the pure operations in these."""
    return all(node.op in EXACT or node.op == "mod" or node.op not in PURE for node in reachable(roots))


def varied_in(roots: Iterable[Node]) -> list[str]:
    return [node.data for node in reachable(roots) if node.op == "varied"]


def step_cost(roots: Iterable[Node]) -> int:
    """About how many vector instructions a step takes to compute these."""
    costs = {name: operation.cost for name, operation in OPERATIONS.items()} | {"iterate": 200, "register": 0}
    nodes = [node for node in reachable(roots, dependencies) if node.varying and node.stage != Stage.CONSTANT]
    return sum(costs.get(node.op, 1) for node in nodes) * 2 // 3

"""The functions of the expression language. Those that are no operations are in `functions.py`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from robust.engine.graph.nodes import Node
from robust.engine.graph.operation import OPERATIONS, Operation
from robust.model.expression import Expr

Build = TypeVar("Build", bound=Callable[..., Node])


@dataclass(frozen=True)
class Function:
    """`build` takes a scope and the arguments as expressions. If it `needs_loop`, that is a LoopScope."""

    usage: str
    counts: range  # of the arguments that a user may write
    build: Callable[..., Node]
    needs_loop: bool = False


def _of_operation(operation: Operation) -> Function:
    def build(scope: Any, *arguments: Expr) -> Node:
        return scope.operation(operation.name, *map(scope.lower, arguments))

    return Function(f"{operation.name}({operation.arguments})", range(operation.count, operation.count + 1), build)


FUNCTIONS = {name: _of_operation(operation) for name, operation in OPERATIONS.items() if operation.in_language}


def function(usage: str, fewest: int, most: int | None = None, *, needs_loop: bool = False) -> Callable[[Build], Build]:
    """Adds the function that `usage` shows to the language."""

    def add(build: Build) -> Build:
        FUNCTIONS[usage.partition("(")[0]] = Function(usage, range(fewest, (most or fewest) + 1), build, needs_loop)
        return build

    return add

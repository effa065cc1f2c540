"""A kernel as statements, and as text that a person can read."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

_INFIX = ("+", "-", "*", "/", "<", "<=", "==", "&", "|")


@dataclass(eq=False, slots=True)
class Variable:
    """Unless it is `mutable`, it is assigned once."""

    name: str
    mutable: bool = False


# A string is one of the kernel's arrays, or "lanes": the lanes' numbers, from which a primitive learns the width.
Operand = Variable | str | float | int | bool


@dataclass(eq=False, slots=True)
class Apply:
    """One of the PRIMITIVES, applied to operands."""

    target: Variable | None
    op: str
    args: Sequence[Operand]


@dataclass(eq=False, slots=True)
class Branch:
    """If it is `rare`, its first side is compiled for size."""

    condition: Operand
    yes: list[Statement] = field(default_factory=list)
    no: list[Statement] = field(default_factory=list)
    rare: bool = False


@dataclass(eq=False, slots=True)
class Repeat:
    """Runs `before`, leaves if `done` holds, runs `after`, and begins again."""

    before: list[Statement] = field(default_factory=list)
    done: Operand = False
    after: list[Statement] = field(default_factory=list)


@dataclass(eq=False, slots=True)
class Piece:
    """Statements that are compiled as a function of their own."""

    body: list[Statement]


Statement = Apply | Branch | Repeat | Piece


def bodies(statement: Statement) -> list[list[Statement]]:
    """The lists of statements that are right inside this one."""
    match statement:
        case Branch():
            return [statement.yes, statement.no]
        case Repeat():
            return [statement.before, statement.after]
        case Piece():
            return [statement.body]
    return []


class Listing:
    """Statements under construction."""

    def __init__(self) -> None:
        self.statements: list[Statement] = []
        self._count = 0

    def variable(self, label: str | None, mutable: bool = False) -> Variable:
        """Only letters, digits and _ of a model's name reach the text."""
        self._count += 1
        stem = re.sub(r"[^A-Za-z0-9]+", "_", label).strip("_") if label else ""
        return Variable(f"{stem or 'v'}_{self._count}", mutable)

    def apply(self, op: str, *args: Operand, label: str | None = None) -> Variable:
        target = self.variable(label)
        self.statements.append(Apply(target, op, args))
        return target

    def do(self, op: str, *args: Operand) -> None:
        self.statements.append(Apply(None, op, args))

    def assign(self, target: Variable, value: Operand) -> Variable:
        self.statements.append(Apply(target, "copy", [value]))
        return target

    @contextmanager
    def inside(self, body: list[Statement]) -> Iterator[None]:
        outside = self.statements
        self.statements = body
        yield
        self.statements = outside


def text_lines(statements: Sequence[Statement], indent: str = "") -> Iterator[str]:
    deeper = indent + "    "
    for statement in statements:
        match statement:
            case Apply(target, op, args):
                yield indent + (f"{target.name} = " if target else "") + _expression(op, list(map(_word, args)))
            case Branch(condition, yes, no, rare):
                yield f"{indent}if {_word(condition)}:{'  # rare' if rare else ''}"
                yield from text_lines(yes, deeper)
                if no:
                    yield f"{indent}else:"
                    yield from text_lines(no, deeper)
            case Repeat(before, done, after):
                yield f"{indent}loop:"
                yield from text_lines(before, deeper)
                yield f"{deeper}leave if {_word(done)}"
                yield from text_lines(after, deeper)


def _word(operand: Operand) -> str:
    return operand.name if isinstance(operand, Variable) else str(operand)


def _expression(op: str, words: list[str]) -> str:
    if op in _INFIX:
        return f" {op} ".join(words)
    return words[0] if op == "copy" else f"{op}({', '.join(words)})"

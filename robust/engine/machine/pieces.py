"""Cuts a long kernel into functions, so that compiling it takes a time in proportion to its length."""

from collections.abc import Iterator, Sequence

from robust.engine.machine.listing import Apply, Branch, Operand, Piece, Repeat, Statement, Variable, bodies

_WHOLE = 2500  # statements that stay together. Across a cut, values go through memory.
_PIECE = 400


def length(statements: Sequence[Statement]) -> int:
    return sum(1 + sum(map(length, bodies(statement))) for statement in statements)


def cut(statements: list[Statement]) -> list[Statement]:
    return statements if length(statements) <= _WHOLE else _in_pieces(statements)


def _in_pieces(statements: list[Statement]) -> list[Statement]:
    result: list[Statement] = []
    room = 0
    for statement in statements:
        size = length([statement])
        if size > _PIECE:
            result.append(_with_pieces(statement))
            room = 0
            continue
        if size > room:
            piece = Piece([])
            room = _PIECE
            result.append(piece)
        piece.body.append(statement)
        room -= size
    return result


def _with_pieces(statement: Statement) -> Statement:
    if isinstance(statement, Branch):
        return Branch(statement.condition, _in_pieces(statement.yes), _in_pieces(statement.no), statement.rare)
    assert isinstance(statement, Repeat)
    return Repeat(_in_pieces(statement.before), statement.done, _in_pieces(statement.after))


def shared_variables(statements: list[Statement]) -> dict[Variable, int]:
    """Those that more than one function has, each with a number."""
    owners: dict[Variable, Piece | None] = {}
    shared: dict[Variable, int] = {}
    for operand, piece in _mentions(statements, None):
        if isinstance(operand, Variable) and owners.setdefault(operand, piece) is not piece:
            shared.setdefault(operand, len(shared))
    return shared


def _mentions(statements: list[Statement], piece: Piece | None) -> Iterator[tuple[Operand | None, Piece | None]]:
    for statement in statements:
        match statement:
            case Apply(target, _, args):
                yield from ((operand, piece) for operand in (*args, target))
            case Branch(condition) | Repeat(done=condition):
                yield condition, piece
        for body in bodies(statement):
            yield from _mentions(body, statement if isinstance(statement, Piece) else piece)

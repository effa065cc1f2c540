"""Sparse linear equations, solved in lanes."""

from collections.abc import Collection, Sequence

from robust.engine.graph.nodes import Node

Row = dict[int, Node]  # the entries that are not always 0, by column

_SMALLEST_PIVOT = 1e-9


def solution(matrix: Sequence[Row], sides: Sequence[Node], order: Sequence[int]) -> tuple[list[Node], Node]:
    """Gaussian elimination that passes over zeros. Returns the solution, and whether it is stable.

    That is, whether each group of unknowns that depend on each other has a positive determinant. In the determinant of
    all, two modes that grow would cancel.

    Lanes cannot swap rows each in their own way, so a pivot near 0 is replaced. Newton's next round makes up for it.
    """
    rows = [dict(row) for row in matrix]
    sides = list(sides)
    inverses = {}
    groups = _groups(matrix)
    signs = dict.fromkeys(groups, sides[0].graph.node(1.0))
    for place, k in enumerate(order):
        pivot = rows[k].pop(k)
        inverses[k] = 1.0 / (abs(pivot) < _SMALLEST_PIVOT).select(_SMALLEST_PIVOT, pivot)
        signs[groups[k]] = signs[groups[k]] * inverses[k].apply("sign")
        for i in order[place + 1 :]:
            if k in rows[i]:
                factor = rows[i].pop(k) * inverses[k]
                sides[i] = sides[i] - factor * sides[k]
                for column, entry in rows[k].items():
                    rows[i][column] = rows[i].get(column, 0.0) - factor * entry
    solved: dict[int, Node] = {}
    for k in reversed(order):
        rest = sides[k]
        for column, entry in rows[k].items():
            rest = rest - entry * solved[column]
        solved[k] = rest * inverses[k]
    return [solved[index] for index in range(len(rows))], sides[0].graph.all(sign > 0.0 for sign in signs.values())


def _groups(matrix: Sequence[Row]) -> list[int]:
    """For each unknown, a number that it shares with those that it depends on and that depend on it."""
    reached = [sum(1 << column for column in {index, *row}) for index, row in enumerate(matrix)]  # as bits
    for via in range(len(matrix)):
        reached = [bits | reached[via] if bits >> via & 1 else bits for bits in reached]
    return reached


def sparse_order(columns: Sequence[Collection[int]]) -> list[int]:
    """An order that fills little in, given the columns of each row: always the unknown with the fewest neighbours."""
    neighbours = {index: set(row) for index, row in enumerate(columns)}
    for index, row in enumerate(columns):
        for column in row:
            neighbours[column].add(index)
    order = []
    while neighbours:
        order.append(min(neighbours, key=lambda index: len(neighbours[index] - {index})))
        joined = neighbours.pop(order[-1]) - {order[-1]}
        for index in joined:
            neighbours[index] = (neighbours[index] | joined) - {order[-1]}
    return order

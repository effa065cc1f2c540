"""Sparse linear equations, solved in lanes."""

from collections.abc import Collection, Sequence

from robust.engine.graph.nodes import Node

Row = dict[int, Node]  # the entries that are not always 0, by column

_SMALLEST_PIVOT = 1e-9


def solution(matrix: Sequence[Row], sides: Sequence[Node], order: Sequence[int]) -> tuple[list[Node], Node]:
    """Gaussian elimination that passes over zeros. Returns the solution, and whether the determinant is positive.

    Lanes cannot swap rows each in their own way, so a pivot near 0 is replaced. Newton's next round makes up for it.
    """
    rows = [dict(row) for row in matrix]
    sides = list(sides)
    inverses = {}
    sign = sides[0].graph.node(1.0)
    for place, k in enumerate(order):
        pivot = rows[k].pop(k)
        inverses[k] = 1.0 / (abs(pivot) < _SMALLEST_PIVOT).select(_SMALLEST_PIVOT, pivot)
        sign = sign * inverses[k].apply("sign")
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
    return [solved[index] for index in range(len(rows))], sign > 0.0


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

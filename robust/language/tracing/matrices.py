"""np.linalg for matrices with symbols in them."""

import math
from functools import cache
from typing import Any

import numpy as np

from robust.language.tracing import scalars
from robust.language.tracing.paths import refuse
from robust.language.tracing.symbols import as_array, elementwise, has_symbols

_LARGEST_DETERMINANT = 10  # its minors double with each row


def _square(matrix: Any) -> Any:
    matrix = as_array(matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        refuse(f"expected one square matrix, got the shape {matrix.shape}.")
    return matrix


def solve(a: Any, b: Any, assume_a: str | None = None) -> Any:
    """Gaussian elimination. Each scenario chooses its own pivots, so a zero on the diagonal does no harm."""
    a = _square(a)
    b = as_array(b)
    size = len(a)
    if size == 2:
        determinant = det(a)
        first = (a[1, 1] * b[0] - a[0, 1] * b[1]) / determinant
        second = (a[0, 0] * b[1] - a[1, 0] * b[0]) / determinant
        return as_array([first, second])
    rows = list(as_array(np.column_stack([a, b])))
    for k in range(size):
        _raise_pivot(rows, k)
        for i in range(k + 1, size):
            if not _is_zero(rows[i][k]):
                rows[i] = rows[i] - (rows[i][k] / rows[k][k]) * rows[k]
    solution: dict[int, Any] = {}
    for k in reversed(range(size)):
        known = sum(rows[k][j] * x for j, x in solution.items())
        solution[k] = (rows[k][size:] - known) / rows[k][k]
    return as_array([solution[k] for k in range(size)]).reshape(b.shape)


def _is_zero(entry: Any) -> bool:
    return not has_symbols(entry) and entry == 0


def _raise_pivot(rows: list[Any], k: int) -> None:
    """Brings the largest entry of column k, from row k down, into row k."""
    for i in range(k + 1, len(rows)):
        if _is_zero(rows[i][k]):
            continue
        is_larger = _is_zero(rows[k][k]) or abs(rows[i][k]) > abs(rows[k][k])
        upper = elementwise(scalars.where, is_larger, rows[i], rows[k])
        rows[i] = elementwise(scalars.where, is_larger, rows[k], rows[i])
        rows[k] = upper


def inv(a: Any) -> Any:
    return solve(a, np.eye(len(a)))


def det(a: Any) -> Any:
    """By minors, which needs no division, and so holds for a singular matrix too."""
    a = _square(a)
    if len(a) > _LARGEST_DETERMINANT:
        refuse(f"a determinant is traced up to {_LARGEST_DETERMINANT} rows. Use np.linalg.solve.")

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        total = 0.0 if columns else 1.0
        for place, column in enumerate(columns):
            product = a[len(a) - len(columns), column] * minor(columns[:place] + columns[place + 1 :])
            total = total - product if place % 2 else total + product
        return total

    return minor(tuple(range(len(a))))


def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_array(x)
    over = {"axis": axis, "keepdims": keepdims}
    is_of_vectors = x.ndim == 1 or isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and is_of_vectors):
        return np.sqrt((x * x).sum(**over))
    if not is_of_vectors or ord == 0:
        refuse(f"this norm, of order {ord}, is not traced. Those of vectors are, and Frobenius's.")
    if math.isinf(ord):
        return abs(x).max(**over) if ord > 0 else abs(x).min(**over)
    return (abs(x) ** ord).sum(**over) ** (1 / ord)

"""A Gaussian copula: it correlates names, and leaves each its own distribution.

It uses no BLAS, whose rounding depends on the CPU and on the number of rows.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

Pair = tuple[str, str, float]
Matrix = list[list[float]]
_NO_VARIANCE = 1e-13  # what rounding may leave of a name that the earlier ones determine


class Copula:
    """Correlates the columns of a table, which are those of `names`. Pairs with another name are left out.

    `groups` has the columns that are tied together, directly or through others; a free column is a group by itself.
    """

    def __init__(self, names: Sequence[str], pairs: Iterable[Pair] | None) -> None:
        self.names = list(names)
        self._coefficients: dict[tuple[int, int], float] = {}
        column_of = {name: column for column, name in enumerate(names)}
        group_of = {column: [column] for column in range(len(names))}
        for first, second, coefficient in pairs or ():
            if coefficient and first in column_of and second in column_of:
                i, j = column_of[first], column_of[second]
                self._coefficients[i, j] = self._coefficients[j, i] = coefficient
                joined = sorted({*group_of[i], *group_of[j]})
                group_of.update(dict.fromkeys(joined, joined))
        self.groups = [group for column, group in group_of.items() if column == group[0]]
        tied = [sorted(group, key=self.names.__getitem__) for group in self.groups if len(group) > 1]
        self._factors = [(group, _cholesky(self._matrix(group))) for group in tied]

    @property
    def tied(self) -> list[int]:
        """The columns that are correlated with another."""
        return sorted(column for group, _ in self._factors for column in group)

    def impossible_names(self) -> list[str]:
        """The names of a group whose coefficients no random variables can have; none if all is well."""
        for group, factor in self._factors:
            product = [[_dot(row, other) for other in factor] for row in factor]
            if not np.allclose(product, self._matrix(group), rtol=0, atol=1e-9):
                return [self.names[column] for column in group]
        return []

    def gaussians(self, z: np.ndarray) -> np.ndarray:
        """Correlated standard Gaussians from independent ones."""
        if not self._factors:
            return z
        mixed = z.copy()
        for group, factor in self._factors:
            for column, weights in zip(group, factor, strict=True):
                total = np.zeros(len(z))
                for source, weight in zip(group, weights, strict=True):
                    if weight:
                        total += weight * z[:, source]
                mixed[:, column] = total
        return mixed

    def shares(self, points: np.ndarray) -> np.ndarray:
        """Correlated points from independent ones, both strictly inside the unit cube."""
        if not self._factors:
            return points
        from scipy.special import ndtr, ndtri

        moved = [column for group, _ in self._factors for column in group[1:]]
        shares = points.copy()
        shares[:, moved] = np.clip(ndtr(self.gaussians(ndtri(points))[:, moved]), 2.0**-53, 1 - 2.0**-53)
        return shares

    def strata(self, strata: np.ndarray) -> np.ndarray:
        """A Latin hypercube's strata, put in the order of correlated points (Stein, 1987). It stays a hypercube."""
        if not self._factors:
            return strata
        from scipy.special import ndtri

        count = len(strata)
        z = self.gaussians(ndtri((strata + 0.5) / count))
        ordered = strata.copy()
        for column in self.tied:
            ordered[np.argsort(z[:, column], kind="stable"), column] = np.arange(count)
        return ordered

    def _matrix(self, group: list[int]) -> Matrix:
        return [[1.0 if i == j else self._coefficients.get((i, j), 0.0) for j in group] for i in group]


def _cholesky(matrix: Matrix) -> Matrix:
    """The lower factor, also of a singular matrix. If the matrix has none, the result is not its factor."""
    size = len(matrix)
    factor = [[0.0] * size for _ in range(size)]
    for j in range(size):
        variance = matrix[j][j] - _dot(factor[j], factor[j])
        if variance > _NO_VARIANCE:
            pivot = math.sqrt(variance)
            for i in range(j + 1, size):
                factor[i][j] = (matrix[i][j] - _dot(factor[i], factor[j])) / pivot
            factor[j][j] = pivot
    return factor


def _dot(first: list[float], second: list[float]) -> float:
    return math.fsum(a * b for a, b in zip(first, second, strict=True))

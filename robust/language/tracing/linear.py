"""Linear systems as matrices, and matrices as terms."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from robust.errors import StudyError
from robust.language.tracing import scalars
from robust.language.tracing.block import Block
from robust.language.tracing.terms import Operand, leaf

_RANK = 1e-11  # a direction that is smaller than this, against the matrix that made it, is rounding


class Matrices(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def times(matrix: np.ndarray, vector: Sequence[Operand]) -> list[Operand]:
    zero: Operand = 0.0
    return [reduce(scalars.add, map(scalars.multiply, row, vector), zero) for row in matrix]


def linear_block(matrices: Matrices) -> Block:
    A, B, C, D = map(_real, matrices)
    signals = [leaf("x", i) for i in range(len(A))] + [leaf("u", i) for i in range(D.shape[1])]
    return Block(times(np.hstack([A, B]), signals), times(np.hstack([C, D]), signals))


def _real(values: Any) -> np.ndarray:
    if np.any(np.imag(values)) or not np.isfinite(values).all():
        raise StudyError("the system has a coefficient that is complex or not finite. Give it real ones.")
    return np.real(values).astype(float)


def realised(numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]]) -> Matrices:
    """A matrix of transfer functions, by output and input. A single one has the controllable canonical form."""
    parts = {
        (row, column): _canonical(numerator, denominators[row][column])
        for row, entries in enumerate(numerators)
        for column, numerator in enumerate(entries)
    }
    size = sum(len(part.A) for part in parts.values())
    outputs = len(numerators)
    inputs = len(numerators[0])
    whole = Matrices(*map(np.zeros, [(size, size), (size, inputs), (outputs, size), (outputs, inputs)]))
    start = 0
    for (row, column), part in parts.items():
        own = slice(start, start + len(part.A))
        whole.A[own, own] = part.A
        whole.B[own, column] = part.B
        whole.C[row, own] = part.C
        whole.D[row, column] = part.D
        start = own.stop
    return whole if len(parts) == 1 or size == 0 else _minimal(whole)


def _canonical(numerator: Any, denominator: Any) -> Matrices:
    numerator = np.trim_zeros(_real(numerator), "f")
    denominator = np.trim_zeros(_real(denominator), "f")
    if len(numerator) > len(denominator):
        raise StudyError("the transfer function has more zeros than poles. Add a filter, as in kd*s/(0.01*s + 1).")
    order = len(denominator) - 1
    numerator = np.pad(numerator, (order + 1 - len(numerator), 0)) / denominator[0]
    denominator = denominator / denominator[0]
    A = np.eye(order, k=-1)
    A[:1] = -denominator[1:]
    return Matrices(A, np.eye(order, 1)[:, 0], numerator[1:] - numerator[0] * denominator[1:], numerator[0])


def _minimal(whole: Matrices) -> Matrices:
    """Without the copies of a pole that several entries share. No feedback could hold an unstable copy."""
    from scipy.linalg import matrix_balance

    A, scales = matrix_balance(whole.A, permute=False)
    B = np.linalg.solve(scales, whole.B)
    C = whole.C @ scales
    basis = _reached(A, B)
    A, B, C = basis.T @ A @ basis, basis.T @ B, C @ basis
    basis = _reached(A.T, C.T)
    small = Matrices(basis.T @ A @ basis, basis.T @ B, C @ basis, whole.D)
    sizes = np.abs(np.linalg.eigvals(whole.A))
    places = np.exp(1j) * np.append(sizes[sizes > 1e-9], 1.0) * 1.1
    is_same = all(np.allclose(_response(small, s), _response(whole, s), rtol=1e-8, atol=1e-14) for s in places)
    return small if is_same and len(small.A) < len(whole.A) else whole


def _reached(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the span of B, AB, AAB and so on."""
    basis = np.zeros((len(A), 0))
    pending = [(column, np.linalg.norm(column)) for column in B.T]
    while pending:
        vector, scale = pending.pop(0)
        for _ in range(2):  # the second pass removes the rounding of the first
            vector = vector - basis @ (basis.T @ vector)
        if np.linalg.norm(vector) > _RANK * scale:
            basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
            pending.append((A @ basis[:, -1], np.linalg.norm(A)))
    return basis


def _response(system: Matrices, s: complex) -> np.ndarray:
    return system.C @ np.linalg.solve(s * np.eye(len(system.A)) - system.A, system.B) + system.D

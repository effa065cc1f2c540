"""Small matrices, with the scenarios along the last axis. BLAS is not used, as its bits depend on the CPU."""

import numpy as np

_TERMS = 11  # of Taylor's series, for a norm of at most 1/8


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    total = np.zeros((len(a), *b.shape[1:]))
    for k in range(len(b)):
        total += a[:, k, None] * b[k]
    return total


def norm(a: np.ndarray) -> np.ndarray:
    """The largest sum of sizes in a row."""
    sums = np.zeros((len(a), a.shape[-1]))
    for k in range(a.shape[1]):
        sums += np.abs(a[:, k])
    return sums.max(axis=0, initial=0.0)


def exponential(a: np.ndarray) -> np.ndarray:
    """By scaling and squaring. The identity is left out until the end, so that slow modes keep their digits."""
    identity = np.eye(len(a))[:, :, None]
    squarings = np.maximum(np.frexp(norm(a))[1] + 3, 0)
    a = np.ldexp(a, -squarings)
    change = a / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        change = product(a, identity + change) / k
    for number in range(squarings.max(initial=0)):
        change = np.where(number < squarings, 2 * change + product(change, change), change)
    return identity + change


def radius_bound(a: np.ndarray) -> np.ndarray:
    """A bound on the size of the eigenvalues, which depends little on the units: the 8th root of the norm of a^8."""
    scale = np.maximum(norm(a), 1e-300)
    power = np.abs(a) / scale
    for _ in range(3):
        power = product(power, power)
    return scale * np.sqrt(np.sqrt(np.sqrt(norm(power))))

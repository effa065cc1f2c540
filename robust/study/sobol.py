"""Scrambled Sobol points in few dimensions, equal to SciPy's to the bit.

Importing `scipy.stats` takes longer than a small study takes to run.
"""

import numpy as np

BITS = 30
# For each dimension after the first, a primitive polynomial and its first direction numbers (Joe and Kuo, 2008)
_DIMENSIONS = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
    (67, (1, 3, 3, 9, 7, 49)),
    (91, (1, 1, 1, 15, 21, 21)),
    (97, (1, 3, 1, 13, 27, 49)),
)
MOST_DIMENSIONS = 1 + len(_DIMENSIONS)


class Sobol:
    """A Sobol sequence, with Matoušek's linear scrambling and a digital shift from the draws that SciPy takes."""

    def __init__(self, dimensions: int, rng: np.random.Generator) -> None:
        (rng,) = rng.spawn(1)
        weights = 2 ** np.arange(BITS)
        self._shift = rng.integers(2, size=(dimensions, BITS), dtype=np.uint32) @ weights
        mixing = np.tril(rng.integers(2, size=(dimensions, BITS, BITS), dtype=np.uint32), -1) + np.eye(BITS, dtype=int)
        numbers = np.array([[1] * BITS, *(_direction_numbers(*row) for row in _DIMENSIONS[: dimensions - 1])])
        digits = (numbers * weights[::-1])[:, :, None] // weights[::-1] % 2  # the highest first
        self._directions = (np.einsum("dpi,dji->jdp", mixing, digits) % 2) @ weights[::-1]
        self._taken = 0

    def random(self, count: int) -> np.ndarray:
        """The next points, a row each."""
        index = np.arange(self._taken, self._taken + count)
        self._taken += count
        # In the order of the Gray code, each point differs from the one before by a single direction.
        gray = index ^ (index >> 1)
        changes = self._directions[np.log2(gray[1:] ^ gray[:-1]).astype(int)]
        first = np.bitwise_xor.reduce(self._directions[(gray[0] >> np.arange(BITS)) & 1 == 1]) ^ self._shift
        return np.bitwise_xor.accumulate(np.vstack([first, changes])) * 2.0**-BITS


def _direction_numbers(polynomial: int, first: tuple[int, ...]) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < BITS:
        number = numbers[-degree]
        for back in range(1, degree + 1):
            if polynomial >> (degree - back) & 1:
                number ^= numbers[-back] << back
        numbers.append(number)
    return numbers

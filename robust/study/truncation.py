"""A continuous distribution between two bounds, scaled up so that its probability is 1 again."""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from robust.errors import StudyError

_LEAST_MASS = 1e-280  # any share of more than this is still a float at full precision
_LITTLE_MASS = 1e-6  # below it, a family that takes one tail as 1 minus the other runs out of digits
_LEAST_TAILS = (2.0**-53, 2.0**-50, 2.0**-47)  # for a family that has no value further out, in the order tried


def no_mass(low: float, high: float) -> StudyError:
    """The error for bounds that leave nothing to draw."""
    bounds = [f"{key} = {x:g}" for key, x in (("min", low), ("max", high)) if math.isfinite(x)]
    if not bounds:
        return StudyError("the distribution is too narrow to tell its values apart. A fixed value goes under [set].")
    return StudyError(f"the distribution has no probability left with {' and '.join(bounds)}. Widen the bounds.")


class Truncation:
    """`law` from `low` to `high`, which may be infinite. A law has the methods of a frozen distribution of SciPy's.

    Each probability is counted from the nearer tail, so that bounds far out lose no digits.
    `below` and `above` are the probabilities that are cut off, and `mass` is what is left.
    """

    def __init__(self, law: Any, low: float, high: float) -> None:
        self.law = law
        first, last = map(float, law.support())
        self.low, self.high = max(low, first), min(high, last)
        if self.low >= self.high:
            raise no_mass(low, high)
        self.below, from_low = self._tails(low) if low > first else (0.0, 1.0)
        to_high, self.above = self._tails(high) if high < last else (1.0, 0.0)
        self.mass = to_high - self.below if self.below < 0.5 else from_low - self.above
        if not self.mass > _LEAST_MASS:
            raise no_mass(low, high)
        if self.mass < _LITTLE_MASS:
            self._check_digits()

    def quantile(self, share: np.ndarray) -> np.ndarray:
        below = self.below + share * self.mass
        above = self.above + (1 - share) * self.mass
        values = self._inverse(below, above)
        for least in _LEAST_TAILS:
            lost = np.isnan(values)
            if not lost.any():
                break
            values[lost] = self._inverse(np.maximum(below[lost], least), np.maximum(above[lost], least))
        if np.isnan(values).any():
            raise StudyError("SciPy has no finite value far out in a distribution's tail. Give it `min` and `max`.")
        return np.clip(values, self.low, self.high)  # for rounding

    def _tails(self, x: float) -> tuple[float, float]:
        """The probabilities below and above x."""
        with np.errstate(all="ignore"):
            below, above = np.clip([self.law.cdf(x), self.law.sf(x)], 0, 1)
        return float(below), float(above)

    def _inverse(self, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """The values with these probabilities below and above them; NaN where the law has run out of digits."""
        values = np.empty(below.shape)
        is_lower = below <= above
        try:
            with np.errstate(all="ignore"):
                values[is_lower] = self.law.ppf(below[is_lower])
                values[~is_lower] = self.law.isf(above[~is_lower])
        except (ArithmeticError, RuntimeError, ValueError) as error:
            raise StudyError(
                f"SciPy fails in a distribution's tail ({error}). Give it `min` and `max` nearer to its middle."
            ) from None
        is_astray = np.where(is_lower, values > self._quartiles[1], values < self._quartiles[0])
        return np.where(np.isinf(values) | is_astray, np.nan, values)

    @cached_property
    def _quartiles(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.ppf(np.array([0.25, 0.75])))

    def _check_digits(self) -> None:
        """Refuses bounds between which the law's quantiles are not the inverse of its probabilities."""
        shares = np.array([0.001, 0.3, 0.7, 0.999])
        with warnings.catch_warnings(action="ignore"):
            values = self.quantile(shares)
        for share, x in zip(shares, values, strict=True):
            below, above = self._tails(x)
            found = (below - self.below) / self.mass if self.below < 0.5 else 1 - (above - self.above) / self.mass
            if not abs(found - share) < 1e-6:
                raise StudyError(
                    f"the bounds leave a probability of {self.mass:.2g}, too little to draw from accurately. "
                    "Widen them, or use another distribution."
                )

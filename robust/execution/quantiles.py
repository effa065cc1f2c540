"""Quantiles of values of which some may be missing."""

from collections.abc import Sequence

import numpy as np


def sorted_quantiles(ordered: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The quantiles along the last axis, which is sorted, and whose NaNs do not count."""
    place = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0) * np.array(levels)
    low, high = [np.take_along_axis(ordered, end(place).astype(int), axis=-1) for end in (np.floor, np.ceil)]
    with np.errstate(invalid="ignore"):
        return np.where(low == high, low, low + (high - low) * (place % 1))

"""The gains' ranges as a unit cube, and as Optuna's distributions."""

from collections.abc import Mapping, Sequence

import numpy as np
from optuna import distributions

from robust.study.distributions import Distribution
from robust.study.sampling import Sampling, unit_points

Gains = Mapping[str, float]
_NEAR_AN_END = 0.01  # of a range


class Space:
    """A point has a coordinate from 0 to 1 for each gain, in the order of their names. A choice is taken as ordered."""

    def __init__(self, ranges: Mapping[str, Distribution]) -> None:
        self.ranges = {name: ranges[name] for name in sorted(ranges)}
        self.distributions = {name: _distribution(span) for name, span in self.ranges.items()}

    def __len__(self) -> int:
        return len(self.ranges)

    def nearest(self, gains: Gains) -> dict[str, float]:
        """The nearest gains that the ranges allow."""
        return {name: _nearest(gains[name], span) for name, span in self.ranges.items()}

    def points(self, gains: Sequence[Gains]) -> np.ndarray:
        columns = [_share(span, np.array([x[name] for x in gains], float)) for name, span in self.ranges.items()]
        return np.column_stack(columns)

    def gains(self, points: np.ndarray) -> list[dict[str, float]]:
        """To ten digits, which hides how one CPU's exp differs from another's."""
        columns = []
        for shares, span in zip(points.T, self.ranges.values(), strict=True):
            if span.kind == "choice":
                columns.append(Distribution("choice", tuple(sorted(set(span.values)))).quantile(shares).tolist())
            else:
                columns.append([_nearest(float(f"{x:.10g}"), span) for x in span.quantile(shares)])
        return [dict(zip(self.ranges, row, strict=True)) for row in zip(*columns, strict=True)]

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """Inside the cube, and in the middle of a choice's part."""
        points = np.clip(points, 0.0, 1.0)
        for column, span in enumerate(self.ranges.values()):
            if span.kind == "choice":
                count = len(set(span.values))
                points[..., column] = (np.minimum(np.floor(points[..., column] * count), count - 1) + 0.5) / count
        return points

    def filling(self, count: int, seed: int) -> list[dict[str, float]]:
        """Gains that are spread evenly: Sobol's points."""
        return self.gains(unit_points(len(self), Sampling(seed=seed))(count)) if count else []

    def at_ends(self, gains: Gains) -> dict[str, str]:
        """The gains that sit at the "lower" or the "upper" end of their range."""
        found = {}
        for (name, span), share in zip(self.ranges.items(), self.points([gains])[0], strict=True):
            count = len(set(span.values))
            reach = _NEAR_AN_END if span.kind != "choice" else 1 / count if count > 2 else 0.0
            if min(share, 1 - share) < reach:
                found[name] = "lower" if share < 0.5 else "upper"
        return found


def _distribution(span: Distribution) -> distributions.BaseDistribution:
    if span.kind == "choice":
        return distributions.CategoricalDistribution(span.values)
    return distributions.FloatDistribution(span.values[0], span.values[1], log=span.kind == "loguniform")


def _nearest(gain: float, span: Distribution) -> float:
    if span.kind == "choice":
        return min(span.values, key=lambda value: abs(value - gain))
    return min(max(gain, span.values[0]), span.values[1])


def _share(span: Distribution, values: np.ndarray) -> np.ndarray:
    if span.kind == "choice":
        choices = sorted(set(span.values))
        return (np.searchsorted(choices, values) + 0.5) / len(choices)
    scale = np.log if span.kind == "loguniform" else np.asarray
    low, high = scale(span.values)
    return ((scale(values) - low) / (high - low)).round(9)

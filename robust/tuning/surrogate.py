"""A cheap guess at what untried gains would give."""

import numpy as np

_SMOOTHING = 1e-5  # noise and switching make the objectives rough
_AT_ONCE = 2048


class Surrogate:
    """Cubic radial basis functions on a trend that is a parabola in each gain. `values` has a column an output."""

    def __init__(self, points: np.ndarray, values: np.ndarray) -> None:
        self.centre = points.mean(axis=0)
        self.scale = np.sqrt(np.mean(np.square(points - self.centre).sum(axis=1))) or 1.0
        self.points = (points - self.centre) / self.scale
        self.is_curved = len(points) > 3 * points.shape[1] + 3
        trend = self._trend(self.points)
        radial = self._radial(self.points) + _SMOOTHING * len(points) * np.eye(len(points))
        system = np.block([[radial, trend], [trend.T, -1e-9 * np.eye(trend.shape[1])]])
        self.weights = np.linalg.solve(system, np.vstack([values, np.zeros((trend.shape[1], values.shape[1]))]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Rounded, so that the last bits of a CPU's linear algebra choose nothing."""
        scaled = (points - self.centre) / self.scale
        count = len(self.points)
        parts = [
            self._radial(part) @ self.weights[:count] + self._trend(part) @ self.weights[count:]
            for part in np.split(scaled, range(_AT_ONCE, len(scaled), _AT_ONCE))
        ]
        return np.concatenate(parts).round(6)

    def _trend(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(points)), points, *([points**2] if self.is_curved else [])])

    def _radial(self, points: np.ndarray) -> np.ndarray:
        squares = points @ (-2 * self.points.T)
        squares += np.square(points).sum(axis=1)[:, None]
        squares += np.square(self.points).sum(axis=1)
        np.maximum(squares, 0.0, out=squares)
        squares *= np.sqrt(squares)
        return squares

"""The front of a set of trials, and the point on it to recommend."""

from collections.abc import Sequence

import numpy as np

from robust.tuning.result import Point

BEATS = "The recommended gains were chosen for beating the default ones in every objective."


def undominated(values: np.ndarray) -> list[int]:
    """The rows that no other matches or beats in every column, by their first column. Of equal rows, the first."""
    rows = np.lexsort(values.T[::-1])
    if values.shape[1] <= 2:
        last = values[rows, -1]
        return rows[last < np.minimum.accumulate(np.r_[np.inf, last])[:-1]].tolist() or rows[:1].tolist()
    kept = []
    while len(rows):
        kept.append(int(rows[0]))
        rows = rows[(values[rows] < values[rows[0]]).any(axis=1)]
    return kept


def by_merit(values: np.ndarray, shortfall: np.ndarray, count: int) -> np.ndarray:
    """The best rows: feasible ones front by front, within each those that add most first; then the nearest misses."""
    left = np.flatnonzero(shortfall <= 0)
    ranked: list[int] = []
    while len(left) and len(ranked) < count:
        front = undominated(values[left])
        ranked += left[front][_far_apart(values[left][front], count - len(ranked))].tolist()
        left = np.delete(left, front)
    misses = np.flatnonzero(shortfall > 0)
    return np.array([*ranked, *misses[np.argsort(shortfall[misses], kind="stable")][: count - len(ranked)]])


def _far_apart(values: np.ndarray, most: int) -> list[int]:
    """The ends of a front, then each time the row that is furthest from all before it."""
    low, high = np.quantile(values, [0.1, 0.9], axis=0)
    scaled = np.arcsinh((values - np.median(values, axis=0)) / np.where(high > low, high - low, 1.0)).round(9)
    chosen = list(dict.fromkeys(values.argmin(axis=0).tolist()))
    gaps = np.min([np.abs(scaled - scaled[row]).sum(axis=1) for row in chosen], axis=0)
    gaps[chosen] = -1.0
    while len(chosen) < min(most, len(values)):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(scaled - scaled[chosen[-1]]).sum(axis=1))
        gaps[chosen[-1]] = -1.0
    return chosen[:most]


def spread_out(values: np.ndarray, default: np.ndarray, most: int) -> list[int]:
    """At most `most` rows of a front: its ends, a quarter that do best against `default`, and the rest far apart."""
    if len(values) <= most:
        return list(range(len(values)))
    scaled = values.argsort(axis=0).argsort(axis=0)  # ranks, so that no scale and no outlier matters
    chosen = {
        *values.argmin(axis=0).tolist(),
        *worst_change(values, default).argsort(kind="stable")[: most // 4].tolist(),
    }
    while len(chosen) < most:
        chosen.add(int(np.abs(scaled[:, None] - scaled[list(chosen)]).sum(axis=2).min(axis=1).argmax()))
    return sorted(chosen)


def worst_change(values: np.ndarray, default: np.ndarray) -> np.ndarray:
    """The worst ratio to the default, less 1; in a form that suits values of any sign."""
    with np.errstate(all="ignore"):
        return np.nan_to_num((values - default) / np.abs(default), nan=0.0).max(axis=1)


def recommend(front: Sequence[Point], baseline: Point, pass_rate: float, holds_cases: bool = True) -> tuple[Point, str]:
    """The point of the front to use, by the validated figures, and the reason in words.

    `holds_cases` says whether the default gains pass the worst cases.
    """
    measured = [point for point in front if _has_values(point)]
    if not measured:
        reason = "On fresh scenarios no point has a value for every objective, so the one that passes most often"
        return max(front, key=lambda point: point.validated_pass_rate), f"{reason} is given. Tune on more samples."
    front = measured
    reached = min(pass_rate, max(point.validated_pass_rate for point in front)) - 1e-12
    sound = [point for point in front if point.validated_pass_rate >= reached]
    warning = ""
    if reached < pass_rate - 1e-9:
        warning = f" On fresh scenarios no point passes {100 * pass_rate:g}%; this comes nearest. Tune on more samples."
    values = np.array([list(point.validated.values()) for point in sound])
    default = np.array(list(baseline.validated.values()))
    if min(baseline.pass_rate, baseline.validated_pass_rate) < pass_rate - 1e-12:
        why = "The default gains do not pass often enough"
    elif not holds_cases:
        why = "The default gains fail in a worst case"
    elif not _has_values(baseline):
        why = "The default gains leave an objective with no value"
    else:
        change = worst_change(values, default)
        if change.min() < 0:
            return sound[int(change.argmin())], f"{BEATS}{warning}"
        why = "No gains were found that beat the default ones in every objective"
    is_better = worst_change(values, default) < 0 if _has_values(baseline) else np.zeros(len(sound), bool)
    if is_better.any():
        sound, values = [point for point, better in zip(sound, is_better, strict=True) if better], values[is_better]
    if len(default) == 1:
        best = "the best feasible trial" if warning else "the best trial that also holds on fresh scenarios"
        return sound[int(values.argmin())], f"{why}, so {best} is recommended.{warning}"
    return sound[_knee(values)], f"{why}, so the knee of the front is recommended.{warning}"


def _has_values(point: Point) -> bool:
    return bool(np.isfinite([*point.objectives.values(), *point.validated.values()]).all())


def _knee(values: np.ndarray) -> int:
    """With each objective scaled to run from 0 to 1 along the front, the point nearest to 0 in all."""
    front = undominated(values)
    low, span = values[front].min(axis=0), np.ptp(values[front], axis=0)
    return front[int(np.linalg.norm((values[front] - low) / np.where(span > 0, span, 1), axis=1).argmin())]

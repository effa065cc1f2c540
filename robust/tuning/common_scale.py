"""The fronts of several tunings, in figures that can be compared."""

from collections.abc import Mapping
from dataclasses import replace

from robust.errors import StudyError
from robust.execution.where import Where
from robust.tuning.fresh import MEASURING, Fresh
from robust.tuning.judge import Judge
from robust.tuning.objectives import channels
from robust.tuning.result import Point, Tuning


def on_one_scale(tunings: Mapping[str, Tuning]) -> dict[str, list[Point]]:
    """Each one's default gains, and then its front.

    Default objectives are multiples of what a tuning's own default gains give. So such fronts are run again, and
    judged by the first one's objectives.
    """
    (name, first), *others = tunings.items()
    found = {name: [first.baseline, *first.front]}
    for label, tuning in others:
        found[label] = [tuning.baseline, *tuning.front]
        if dict(tuning._objectives) == dict(first._objectives):
            continue
        if not (_is_usual(first) and _is_usual(tuning) and channels(first._plan) == channels(tuning._plan)):
            raise StudyError(f"{name} and {label} have different objectives. Give both the same `minimize`.")
        found[label] = _judged_like(first, tuning, found[label])
    return found


def _is_usual(tuning: Tuning) -> bool:
    return bool(tuning._plan.tune and not tuning._plan.tune.minimize)


def _judged_like(first: Tuning, tuning: Tuning, points: list[Point]) -> list[Point]:
    settings = tuning._plan.tune
    assert settings is not None
    fresh = Fresh(tuning._plan, settings)
    with Where(progress=False).pool(0.0) as pool:
        judge = Judge(fresh.of(MEASURING, fresh.usual_samples), settings, pool).with_objectives(first._objectives)
        scores = judge([point.gains for point in points])
    return [replace(point, validated=score.objectives) for point, score in zip(points, scores, strict=True)]

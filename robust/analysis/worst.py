"""The worst that a search finds in the uncertainty box, and how far the box can grow before something fails."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import numpy as np

from robust.analysis.global_search import BATCH, climb
from robust.analysis.measures import Measure, violation
from robust.analysis.searches import (
    Search,
    affordable,
    copula_of,
    labelled,
    plan_to_search,
    search_each_cell,
    whole_number,
)
from robust.analysis.ways import Ways
from robust.errors import StudyError
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.execution.simulator import Arrays
from robust.study.distributions import Distribution
from robust.study.plan import Plan
from robust.study.requirements import required_names
from robust.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

LARGEST_MARGIN = 8.0
_MARGIN_SEARCHES = 10  # at most, each of half the runs; most stop at their first batch
_PRECISION = 2e-3  # of the margin, relative
_NO_VALUE = 1e300  # ranks a run that has no value above all that have one


@shows_compute_options()
def worst(
    study: Study | str | Path,
    metric: str,
    *,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[ComputeOptions],
) -> xr.Dataset:
    """Search the uncertainty box for a metric's highest value, and for the margin to failure.

    This is a search, not a proof. All its runs meet the noise of sample 0.

    Parameters
    ----------
    study : Study or path
        Its ``[uncertain]`` names span the box, which never grows beyond a ``min`` or ``max``. A correlation does not
        narrow the box, and gets a warning.
    metric : str
        A metric, or an expression of metrics. For the lowest value, negate it.
    runs : int, optional
        The effort for the metric in each controller and sweep cell. The margin takes a few times as many again,
        and more if the requirements can fail in several ways.
    seed : int, optional
        In place of the study's.

    Returns
    -------
    xarray.Dataset
        Over ``controller`` and the swept names: the highest ``value``, the parameters it is ``at``, and whether that
        run ``passed``. A run that ``diverged`` is worse than any value; next comes one that has no value, for which
        ``value`` is NaN. ``margin`` is the largest scaling of the box about its centre, up to 8, in which no scenario
        was found to fail, and ``fails_at`` the failure just outside it. ``at`` and ``fails_at`` also run along
        ``parameter``. ``runs`` counts the simulations.

    Examples
    --------
    x ends at 2a + b, which is 3 at a corner, and reaches its limit in two thirds of the box's width:

    >>> import robust
    >>> study = robust.Study(
    ...     plant={"parameters": {"a": 0, "b": 0}, "states": {"x": {"rate": "2*a + b"}}},
    ...     time={"duration": 1, "step": 0.1},
    ...     uncertain={"a": {"uniform": [-1, 1]}, "b": {"uniform": [-1, 1]}},
    ...     require={"low": "x.final < 2"},
    ... )
    >>> found = robust.worst(study, "x.final", progress=False).squeeze()
    >>> round(float(found.value), 6), found["at"].values.tolist(), round(float(found.margin), 2)
    (3.0, [1.0, 1.0], 0.67)
    """
    where = read_options("worst", options)
    plan = plan_to_search(study, seed)
    if metric == "passed":
        raise StudyError('"passed" has no worst value. Name a metric; the margin says where the requirements fail.')
    measure = Measure(plan, metric)
    if runs is None:
        runs = affordable(plan, seconds=10, fewest=4096, most=16_384, dear=1024)
    runs = whole_number("runs", runs, 1024, 10**7)
    _warn_of_correlation(plan)
    ways = Ways(plan)
    margin_searches = (_MARGIN_SEARCHES + len(ways.conditions)) if plan.require else 0
    answers = search_each_cell(
        plan,
        lambda _: _BoxSearch(plan, runs, measure, ways).answer(),
        [*measure.names, *required_names(plan)],
        budget=runs + margin_searches * (runs // 2 + BATCH),
        batch=runs // 4,
        where=where,
    )
    notes = [answer.pop("note") for answer in answers]
    if notes := [note for note in notes if note]:
        warnings.warn(
            f"in {len(notes)} of {len(answers)} cases {metric} has no value at some point, which counts as the worst. "
            f"In the first, {notes[0]}",
            stacklevel=2,
        )
    result = labelled(plan, answers, metric=metric)
    result["value"].attrs["units"] = measure.unit
    return result


def _warn_of_correlation(plan: Plan) -> None:
    copula = copula_of(plan)
    if names := [copula.names[column] for column in copula.tied]:
        warnings.warn(
            f"the box has every combination of {', '.join(names)}, also those that their correlation makes unlikely. "
            "So the worst case and the margin err on the safe side; `risk` follows the correlation.",
            stacklevel=3,
        )


def place_in_box(distribution: Distribution, z: np.ndarray) -> np.ndarray:
    """The values at z, where -1 and 1 are the ends of the box."""
    if distribution.kind == "choice":
        return distribution.quantile((z + 1) / 2)
    ends = np.array(distribution.box)
    low, high = np.log(ends) if distribution.kind.startswith("log") else ends
    values = low * (1 - z) / 2 + high * (1 + z) / 2
    values = np.exp(values) if distribution.kind.startswith("log") else values
    values = np.clip(values, *distribution.limits)
    return np.where(z == -1, ends[0], np.where(z == 1, ends[1], values))


class _BoxSearch:
    """The search of one controller and sweep cell. Its points are scaled so that the box is [-1, 1] in each name."""

    def __init__(self, plan: Plan, runs: int, measure: Measure, ways: Ways) -> None:
        self.plan, self.measure, self.ways = plan, measure, ways
        self.budget = runs
        self.runs = 0
        self.rng = np.random.default_rng(plan.sampling.seed)
        self.scaled = np.array([x.kind != "choice" for x in plan.uncertain.values()])  # every choice is in every box
        self.failure = np.full(len(self.scaled), np.nan)  # the one nearest to the centre, of all that were seen
        self.nearest = math.inf  # its distance
        self.worst_point = np.zeros(len(self.scaled))  # of all the runs in the box
        self.worst_badness = -math.inf

    def answer(self) -> Search:
        point, badness = yield from self._highest(partial(self._badness, no_value=-np.inf), 1.0, self.budget, np.inf)
        place = ", ".join(f"{name} = {x:.6g}" for name, x in zip(self.plan.uncertain, self._values(point), strict=True))
        note = f"the highest value found is {badness:.6g}, at {place}." if badness > -np.inf else "no run had one."
        margin = (yield from self._margin()) if self.plan.require else math.nan
        if self.worst_badness > badness and not math.isclose(self.worst_badness, badness, rel_tol=_PRECISION):
            point = self.worst_point  # it has no value, or the search for the margin came upon it
        found = bool(self.plan.require) and math.isfinite(self.nearest)
        fails_at = self._values(self.failure) if found else np.full(len(point), np.nan)
        results = yield from self._run(point[None])
        diverged = not np.isnan(results["diverged_at"][0])
        value = math.inf if diverged else self.measure(results)[0]
        return {
            "value": value,
            "at": self._values(point),
            "diverged": diverged,
            "passed": bool(results["passed"][0]),
            "margin": margin,
            "fails_at": fails_at,
            "runs": self.runs,
            "note": note if math.isnan(value) else "",
        }

    def _badness(self, results: Arrays, no_value: float = _NO_VALUE) -> np.ndarray:
        values = self.measure(results)
        return np.where(np.isnan(results["diverged_at"]), np.where(np.isnan(values), no_value, values), np.inf)

    def _scenarios(self, points: np.ndarray) -> Arrays:
        return {name: place_in_box(x, points[:, k]) for k, (name, x) in enumerate(self.plan.uncertain.items())}

    def _values(self, point: np.ndarray) -> np.ndarray:
        return np.concatenate(list(self._scenarios(point[None]).values()))

    def _run(self, points: np.ndarray) -> Search:
        results = yield self._scenarios(points) | {"sample": np.zeros(len(points), dtype=int)}
        self.runs += len(points)
        distances = np.where(results["passed"], np.inf, np.abs(points * self.scaled).max(axis=1))
        if distances.min() < self.nearest:
            self.nearest, self.failure = distances.min(), points[distances.argmin()]
        badness = np.where(np.abs(points).max(axis=1) <= 1, self._badness(results), -np.inf)
        if badness.max() > self.worst_badness:
            self.worst_badness, self.worst_point = badness.max(), points[badness.argmax()]
        return results

    def _highest(self, score: Callable[[Arrays], np.ndarray], scale: float, runs: int, enough: float) -> Search:
        """Climbs `score` in the box times `scale`. Returns the best point, as a share of that, and its score."""
        climbing = climb(len(self.scaled), runs, self.rng, enough)
        points = next(climbing)
        while True:
            results = yield from self._run(points * np.where(self.scaled, scale, 1))
            try:
                points = climbing.send(score(results))
            except StopIteration as end:
                return end.value

    def _margin(self) -> Search:
        """Finds the margin. A requirement that is always near its limit hides the others, so each is searched too."""
        margin = yield from self._narrow(partial(violation, self.plan))
        if len(self.ways.conditions) == 1:
            return margin
        for way in range(len(self.ways.conditions)):
            if margin == 0:
                break
            score = partial(self._nearness, way)
            yield from self._highest(score, margin, self.budget // 2, 0.0)
            if self.nearest <= margin:
                margin = yield from self._narrow(score)
        return margin

    def _nearness(self, way: int, results: Arrays) -> np.ndarray:
        return np.where(results["passed"], self.ways.scores(results)[:, way], np.inf)

    def _narrow(self, score: Callable[[Arrays], np.ndarray]) -> Search:
        """Each round pulls the nearest failure towards the centre, then climbs `score` for another inside it."""
        safe = 0.0
        for number in range(_MARGIN_SEARCHES):
            if 0 < self.nearest < math.inf:
                yield from self._pull_in()
            safe = safe if safe < self.nearest else 0.0  # a later search may find what an earlier one missed
            if self.nearest == 0 or safe >= min(self.nearest * (1 - _PRECISION), LARGEST_MARGIN):
                break
            if math.isinf(self.nearest):
                scale = max(2 * safe, 1.0)
            elif number % 3 == 2:  # bisect now and then, lest the failures come nearer only by small steps
                scale = (safe + self.nearest) / 2
            else:
                scale = self.nearest * (1 - _PRECISION / 2)
            yield from self._highest(score, scale, self.budget // 2, 0.0)
            safe = scale if scale < self.nearest else safe
        return safe if safe < self.nearest else 0.0

    def _pull_in(self) -> Search:
        """Seeks a nearer failure: on the ray to the centre, and where only the outermost coordinates give way."""
        low = 0.0
        for _ in range(2):
            reaches = np.linspace(low, self.nearest, BATCH // 4, endpoint=False)[:, None]
            paths = np.vstack([self.failure * reaches / self.nearest, np.clip(self.failure, -reaches, reaches)])
            yield from self._run(np.where(self.scaled, paths, self.failure))
            if self.nearest == 0:
                return
            low = max(self.nearest - float(reaches[1, 0] - reaches[0, 0]), 0.0)

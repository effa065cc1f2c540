"""Passes over a cube, a slab at a time: maps, the worst scenario, and a thinned sample."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.analysis.measures import Measure, violation
from robust.errors import StudyError, quoted, suggestion
from robust.store.selection import check_controllers_differ, count, is_counted, need, slabs, trimmed
from robust.store.store import Status, has_passed, is_done
from robust.study.plan import Plan
from robust.study.requirements import required_names

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MAX_CELLS = 120  # along one side of a map
_ACCUMULATORS: dict[str, np.ufunc] = {"mean": np.add, "max": np.fmax, "min": np.fmin}
STATISTICS = tuple(_ACCUMULATORS)


def with_all_dimensions(cube: xr.Dataset, plan: Plan) -> xr.Dataset:
    """A cube from `as_cube` on its study's own dimensions. What a selection fixed has the length 1."""
    need(cube, plan, plan.sizes)
    for name in cube.status.dims:
        if name not in plan.sizes:
            raise StudyError(
                f"{quoted(name)} is not a dimension of this cube's study, whose dimensions are "
                f"{', '.join(plan.sizes)}. Select one value of it, or choose scenarios with where."
            )
    check_controllers_differ(cube)
    cube = cube.expand_dims([name for name in plan.sizes if name not in cube.dims])
    return trimmed(cube.transpose(*plan.sizes, ...))


def varying_names(cube: xr.Dataset, plan: Plan) -> list[str]:
    """The names that take more than one value in this cube: swept ones first."""
    present = {name: cube[name].values for name in plan.varied if name in cube.variables}
    return [name for name, values in present.items() if np.nanmax(values) > np.nanmin(values)]


def columns_of(cube: xr.Dataset, plan: Plan, names: Sequence[str]) -> Iterator[dict[str, np.ndarray]]:
    """Flat arrays of `names`, `status`, `passed` and `diverged_at`, without masked cells. `controller` is an index."""
    need(cube, plan, names)
    cube = cube.assign_coords(controller=np.arange(cube.sizes["controller"], dtype=np.int16))
    wanted = [name for name in dict.fromkeys([*names, "controller", "status", "passed"]) if name in cube.variables]
    for slab in slabs(cube):
        columns = {name: slab[name].variable.set_dims(dict(slab.status.sizes)).values.ravel() for name in wanted}
        counted = is_counted(columns["status"])
        if not counted.all():
            columns = {name: values[counted] for name, values in columns.items()}
        status = columns["status"]
        # Unless it is asked for, the time of a divergence only marks one.
        columns["diverged_at"] = np.where(status == Status.DIVERGED, columns.get("diverged_at", 0.0), np.nan)
        columns["passed"] = has_passed(status, columns["passed"])
        if len(status):
            yield columns


@dataclass(frozen=True)
class Axis:
    """Cells along a swept or sampled name. `exact` says that each holds one value, its centre, and not a range."""

    name: str
    centres: np.ndarray
    edges: np.ndarray
    log: bool
    exact: bool

    @classmethod
    def of(cls, cube: xr.Dataset, plan: Plan, name: str, bins: int | None = None) -> Axis:
        if name not in plan.varied:
            raise StudyError(f"{quoted(name)} is not varied in this study. {suggestion(str(name), plan.varied)}")
        need(cube, plan, [name])
        values = np.unique(cube[name].values)
        values = values[~np.isnan(values)]
        if bins is None:
            bins = usual_bins(len(values), cube.sizes["sample"], is_swept=name in plan.sweep)
        return cls.along(name, values, bins)

    @classmethod
    def along(cls, name: str, values: np.ndarray, bins: int = 0) -> Axis:
        """Over rising `values`; with no `bins`, a cell for each."""
        # Whichever scale spreads the values more evenly
        log = bool(values[0] > 0 and values[-1] >= 8 * values[0] and _unevenness(np.log(values)) < _unevenness(values))
        scaled, back = (np.log(values), np.exp) if log else (values, np.asarray)
        if bins and len(values) > 1:
            edges = np.linspace(scaled[0], scaled[-1], bins + 1)
            return cls(name, back((edges[1:] + edges[:-1]) / 2), back(edges), log, False)
        gaps = np.diff(scaled) if len(values) > 1 else np.array([abs(scaled[0]) or 1.0])
        edges = np.r_[scaled[0] - gaps[0] / 2, (scaled[1:] + scaled[:-1]) / 2, scaled[-1] + gaps[-1] / 2]
        return cls(name, values, back(edges), log, True)

    def cell_of(self, values: Any) -> Any:
        return np.searchsorted(self.edges[1:-1], values, side="right")


def usual_bins(distinct: int, samples: int, is_swept: bool) -> int:
    """How many cells to sort so many `distinct` values into; 0 if each gets its own."""
    if is_swept:
        return 0 if distinct <= MAX_CELLS else MAX_CELLS
    if distinct <= MAX_CELLS and (2 * distinct <= samples or distinct < 4):
        return 0
    return min(max(round(math.sqrt(samples / 8)), 3), 40)


def _unevenness(values: np.ndarray) -> float:
    return float(np.abs((values - values[0]) / (values[-1] - values[0]) - np.linspace(0, 1, len(values))).max())


def mapped(cube: xr.Dataset, axes: Sequence[Axis], measure: Measure, statistic: str) -> dict[str, np.ndarray]:
    """For each controller and cell: the counts `total`, `done`, `passed` and `diverged`, and the measure's `value`."""
    shape = (cube.sizes["controller"], *(len(axis.centres) for axis in axes))
    size = math.prod(shape)
    counts = {name: np.zeros(size, dtype=int) for name in ("total", "done", "passed", "diverged", "valued")}
    value = np.zeros(size) if statistic == "mean" else np.full(size, np.nan)
    for columns in columns_of(cube, measure.plan, [*measure.names, *(axis.name for axis in axes)]):
        places = [axis.cell_of(columns[axis.name]) for axis in axes]
        cell = np.ravel_multi_index([columns["controller"], *places], shape)
        done = is_done(columns["status"])
        values = measure(columns)
        has_value = done & ~np.isnan(values)
        flags = {
            "total": slice(None),
            "done": done,
            "passed": columns["passed"],
            "diverged": columns["status"] == Status.DIVERGED,
            "valued": has_value,
        }
        for name, flag in flags.items():
            counts[name] += np.bincount(cell[flag], minlength=size)
        with np.errstate(invalid="ignore"):
            _ACCUMULATORS[statistic].at(value, cell[has_value], values[has_value])
    valued = counts.pop("valued")
    if statistic == "mean":
        value = value / np.maximum(valued, 1)
    value = np.where(valued > 0, value, np.nan)
    return {name: x.reshape(shape) for name, x in (counts | {"value": value}).items()}


def worst_scenario(cube: xr.Dataset, plan: Plan, measure: Measure | None = None) -> dict[str, Any] | None:
    """The cell of a diverged run; or of the highest `measure`, or by default the one furthest beyond a requirement."""
    best, found = -np.inf, None
    for columns in columns_of(cube, plan, [*plan.sizes, *(measure.names if measure else required_names(plan))]):
        scores = np.nan_to_num(measure(columns) if measure else violation(plan, columns), nan=-1e308)
        scores = np.where(columns["status"] == Status.OK, scores, -np.inf)
        scores = np.where(columns["status"] == Status.DIVERGED, np.inf, scores)
        if scores.max() > best:
            best = scores.max()
            found = {name: columns[name][scores.argmax()].item() for name in plan.sizes}
    if found is None:
        return None
    return found | {"controller": str(cube.controller.values[found["controller"]])}


def thinned(cube: xr.Dataset, measures: Sequence[Measure], most: int) -> pd.DataFrame:
    """A row for each finished run, or for a random `most` of them: `controller`, `passed`, `status` and `measures`."""
    import pandas as pd

    rng = np.random.default_rng(0)
    frames = []
    total = count(cube)
    for columns in columns_of(cube, measures[0].plan, [name for measure in measures for name in measure.names]):
        rows = is_done(columns["status"]) & (rng.random(len(columns["status"])) * total < most)
        kept = {name: values[rows] for name, values in columns.items()}
        table = {measure.text: measure(kept) for measure in measures}
        table |= {"passed": kept["passed"], "status": kept["status"]}
        table["controller"] = cube.controller.values.astype(object)[kept["controller"]]
        frames.append(pd.DataFrame(table))
    return pd.concat(frames, ignore_index=True)

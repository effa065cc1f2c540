"""Makes sure that a replay is of the cube's scenario. A cube that joins several studies keeps only the first."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.errors import StudyError, quoted
from robust.store.outdated import corrections_of_cube
from robust.store.selection import need
from robust.store.store import is_done
from robust.study.plan import Plan
from robust.study.requirements import required_metrics

if TYPE_CHECKING:
    import xarray as xr


def cell_at(cube: xr.Dataset, plan: Plan, at: Mapping[str, Any]) -> xr.Dataset:
    """The one cell that has the labels `at`, with no dimensions left."""
    need(cube, plan, [*plan.sizes, *plan.sampled])
    if at["controller"] not in plan.controllers:
        raise StudyError(
            f"the controller {quoted(at['controller'])} is not in this cube's study, as a cube that joins several "
            "keeps only the first. Replay it from its own cube."
        )
    for name, label in at.items():
        if cube[name].ndim == 1:
            cube = cube.isel({cube[name].dims[0]: np.flatnonzero(cube[name].values == label)})
    if cube.status.size == 0 or any(np.isnan(cube[name].values).any() for name in plan.sampled):
        raise StudyError("this part of the cube does not have that scenario. Replay it from the whole cube.")
    labelled = {dimension for name in at for dimension in cube[name].dims}
    others = [name for name, size in cube.status.sizes.items() if size > 1 and name not in labelled]
    if others or any(len(np.unique(cube[name].values)) > 1 for name in plan.varied):
        raise StudyError("this cube has several scenarios with those labels. Select one of them first.")
    return cube.isel(dict.fromkeys(cube.status.dims, 0))


def caveat(cube: xr.Dataset, plan: Plan, cell: xr.Dataset, metrics: Mapping[str, float]) -> str:
    """Why a replay with these `metrics` may not be the run that `cell` has, if there is a reason."""
    if corrections := corrections_of_cube(cube, plan):
        return (
            f"this replay may differ from the cube, which was computed before a correction: {'; '.join(corrections)}."
        )
    if not is_done(cell.status.values):
        return ""
    for name, value in sorted(metrics.items(), key=lambda item: item[0] not in required_metrics(plan)):
        if name not in cell.data_vars or cell[name].dtype.kind != "f":
            continue
        stored = cell[name].values
        if not np.isnan(value) and stored != stored.dtype.type(value):
            return (
                f"this cube has {name} = {stored} for that scenario, but its study gives {value}. Its values were "
                "changed, or it joins several studies and keeps only the first. Replay from the scenario's own cube."
            )
    return ""

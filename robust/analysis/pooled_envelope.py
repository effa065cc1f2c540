"""One envelope for each controller, over all sweep cells, in a time that a report can afford."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from robust.analysis.bands import Design
from robust.analysis.envelope import envelope_of
from robust.analysis.measures import violation
from robust.analysis.scans import columns_of
from robust.analysis.searches import affordable
from robust.execution.bands import Arrays
from robust.execution.where import Where
from robust.store.selection import count
from robust.store.store import Status, is_done
from robust.study.plan import Plan
from robust.study.requirements import required_names

if TYPE_CHECKING:
    import xarray as xr


def pooled_envelope(cube: xr.Dataset, plan: Plan) -> tuple[xr.Dataset, bool]:
    """The envelope of a cube's finished scenarios, and whether it has them all."""
    most = affordable(plan, seconds=2 / cube.sizes["controller"], fewest=31, most=4000, dear=0)
    designs = []
    is_whole = True
    for row, controller in enumerate(cube.controller.values):
        one = cube.isel(controller=[row])
        is_whole = is_whole and count(one) <= most
        runs = _some_runs(one, plan, most / max(count(one), 1))
        if len(runs["sample"]):
            designs.append(pooled_design(str(controller), runs))
    return envelope_of(plan, {}, designs, Where(progress=False)), is_whole


def pooled_design(controller: str, runs: Arrays) -> Design:
    """These scenarios as one cell."""
    return Design(controller, {}, partial(_once, runs), len(runs["sample"]))


def _once(runs: Arrays) -> Iterator[Arrays]:
    yield runs


def _some_runs(cube: xr.Dataset, plan: Plan, share: float) -> Arrays:
    """A `share` of them, and the worst that reached its end."""
    rng = np.random.default_rng(0)
    names = ["sample", *plan.varied]
    parts = [{name: np.zeros(0) for name in names}]
    highest, worst = -np.inf, parts[0]
    for columns in columns_of(cube, plan, [*names, *required_names(plan)]):
        rows = is_done(columns["status"]) & (rng.random(len(columns["status"])) < share)
        parts.append({name: columns[name][rows] for name in names})
        scores = np.where(columns["status"] == Status.OK, violation(plan, columns), -np.inf)
        if scores.max() > highest:
            highest, row = scores.max(), scores.argmax()
            worst = parts[0] if rows[row] else {name: columns[name][[row]] for name in names}
    return {name: np.concatenate([part[name] for part in (*parts, worst)]) for name in names}

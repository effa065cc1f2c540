"""Opening a store, and counting what is in it."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.errors import RunError, StudyError, quoted
from robust.store.arrays import read_json
from robust.store.cube import Cube, Status, is_done, stored_plan
from robust.store.preparing import faulty_arrays, faulty_coordinates
from robust.store.selection import normalised
from robust.study.plan import Plan

if TYPE_CHECKING:
    import xarray as xr


def open(store: str | Path) -> xr.Dataset:
    """The cube in a store. Values are read when they are used."""
    import xarray as xr

    cube = Cube.at(store)
    sizes_agree = all(_shape(cube, array.name) == list(array.sizes.values()) for array in cube.arrays)
    if not sizes_agree or any(faulty_coordinates(cube)):
        raise RunError(
            f"{cube.files.name} is half made or damaged. Run its study again: that mends it, and keeps the results."
        )
    options: dict[str, Any] = {"consolidated": False, "chunks": None, "decode_times": False, "decode_timedelta": False}
    dataset = xr.open_zarr(Path(cube.files.root) if cube.files.is_local else cube.files.location, **options)
    return dataset[
        [*cube.results, "status", *(name for name in dataset.data_vars if name not in (*cube.results, "status"))]
    ]


def _shape(cube: Cube, name: str) -> Any:
    return read_json(cube.files, f"{name}/zarr.json").get("shape")


def as_cube(cube: xr.Dataset | str | Path, *, one_study: bool = True) -> tuple[xr.Dataset, Plan]:
    """A cube in its normal form, and its study. Every function that takes a cube starts here.

    `cube` is a store's path, a cube, or what xarray has made of one. What comes back keeps these promises:

    - It has `status` as uint8 and `passed` as bool, and at least one cell. Each cell is one scenario: a cube that
      was reduced or multiplied is refused.
    - A cell that `where`, `reindex` or `concat` left empty has the status `selection.MASKED`. It counts nowhere, so
      a total is `selection.is_counted(status).sum()` and never `status.size`.
    - Nothing is stacked. Dimensions may come in any order, be scalar coordinates, or be gone; there may be others.
    - Any other variable or coordinate may be gone. `selection.need(cube, plan, names)` says so clearly: call it with
      the names of a formula, and with `plan.inputs_of(formula)`, before you compute it.
    - With `one_study`, no controller comes twice, and `passed` follows from the plan's requirements. That fails when
      studies with other requirements were joined. Pass False if you use neither the requirements nor the names.

    Values that are not yet read stay so. Dask arrays are checked when they are computed.
    """
    dataset = open(cube) if isinstance(cube, str | Path) else cube
    if not hasattr(dataset, "data_vars"):
        raise StudyError(
            f"expected a cube or a store's path, got {quoted(type(cube).__name__)}. robust.run(study) gives a cube."
        )
    if "status" in dataset.data_vars and "robust_study" not in dataset.attrs:
        raise StudyError(
            "this cube has lost the attributes that hold its study. Put them back with assign_attrs(cube.attrs)."
        )
    plan = stored_plan(dataset.attrs, "this dataset")
    return normalised(dataset, plan, one_study), plan


def check_intact(source: xr.Dataset | str | Path) -> None:
    """Before a store's numbers are passed on: Zarr would read a lost chunk as NaN, without a word."""
    if isinstance(source, str | Path) and (damaged := status(source, verify=True)["damaged"]):
        raise RunError(
            f"{source} has missing or damaged files, such as {damaged[0]}. Running its study again redoes them."
        )


def status(store: str | Path, *, verify: bool = False) -> dict[str, Any]:
    """Counts of scenarios: `total`; `done`, of which `diverged`; and `errors`, with their `causes`.

    With `verify`, every file is read. `damaged` then lists those that are missing or fail their checksum, and their
    scenarios do not count as done. The store is not changed.
    """
    cube = Cube.at(store)
    counts, causes, damaged = np.zeros(256, dtype=int), Counter[str](), []
    present = set(cube.files.list("status"))
    for index in cube.indices():
        cells = cube.status.read(index) if cube.status.key(index) in present else None
        if verify and cube.status.key(index) in present and (cells is None or is_done(cells).any()):
            bad = [array.key(index) for array in (cube.status, *cube.results.values()) if array.read(index) is None]
            damaged += bad
            cells = None if bad else cells
        if cells is not None:
            counts += np.bincount(cells.ravel(), minlength=256)
            if (cells == Status.ERROR).any():
                causes[(cube.files.read(cube.cause_key(index)) or b"unknown").decode(errors="replace")] += 1
    report = {
        "total": cube.plan.total,
        "done": int(counts[Status.OK] + counts[Status.DIVERGED]),
        "diverged": int(counts[Status.DIVERGED]),
        "errors": int(counts[Status.ERROR]),
        "causes": list(causes),
    }
    if verify:
        damaged += [f"{array.name}/zarr.json" for array in faulty_arrays(cube)]
        report["damaged"] = damaged + [f"{name}/c.{block}" for name, block in faulty_coordinates(cube)]
    return report

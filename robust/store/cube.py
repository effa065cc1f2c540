"""Opening a store, and counting what is in it."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.engine import NUMERICS
from robust.errors import RunError, StudyError, quoted
from robust.store.arrays import read_json
from robust.store.corrections import corrections_of_store, notice
from robust.store.files import Files
from robust.store.folders import folded
from robust.store.preparation import faulty_arrays, faulty_coordinates
from robust.store.selection import normalised
from robust.store.snapshot import Snapshot
from robust.store.store import Status, Store, is_done, root_attributes, stored_plan
from robust.study.plan import Plan

if TYPE_CHECKING:
    import xarray as xr


def open(store: str | Path) -> xr.Dataset:
    """Open the cube in a store, as it is at this moment.

    Values are read when they are used. They are always the cube's own: if a file is lost, or the store is replaced,
    reading them raises a RunError. Scenarios that finish later stay "not run" until the store is opened again.

    Parameters
    ----------
    store : path or URL
        A store that `run` made.

    Returns
    -------
    xarray.Dataset
        A variable for each metric, with ``diverged_at``, ``passed`` and ``status``, over ``controller``, the swept
        names and ``sample``.

    Warns
    -----
    UserWarning
        If a correction since the store was computed would change its results.
    """
    return opened(Files(store))


def opened(files: Files, corrections: Sequence[str] | None = None) -> xr.Dataset:
    """`corrections` are those that touch the store, if they are known already."""
    from robust.store.backend import lazy_cube

    attributes = root_attributes(files)
    cube = Store.described(files, attributes)
    labels = _checked_labels(cube)
    if corrections is None:
        corrections = corrections_of_store(cube)
    snapshot = snapshot_of(cube, attributes["robust_study"], corrections)
    dataset = _with_added_arrays(lazy_cube(snapshot, attributes, labels), cube)
    dataset.encoding["corrections"] = tuple(corrections)
    return dataset


def snapshot_of(cube: Store, study: str, corrections: Sequence[str]) -> Snapshot:
    """With the warnings that a reader needs."""
    if corrections:
        warnings.warn(notice(cube.files.name, corrections), stacklevel=4)
    snapshot = Snapshot.of(cube, study, bool(corrections))
    if cube.numerics < NUMERICS:
        _warn_of_lost_statuses(cube, snapshot)
    return snapshot


def _checked_labels(cube: Store) -> dict[str, dict[str, Any]]:
    """The attributes of each array, if all of them belong to the store's study."""
    labels, is_whole = {}, cube.numerics != NUMERICS or cube.is_unchanged()
    for name, array in (cube.variables | cube.coordinates).items():
        metadata = read_json(cube.files, array.metadata_key)
        is_whole = is_whole and metadata.get("shape") == list(array.sizes.values())
        labels[name] = {key: x for key, x in metadata.get("attributes", {}).items() if key != "coordinates"}
    if not is_whole or any(faulty_coordinates(cube)):
        raise RunError(
            f"{cube.files.name} is half made or damaged. Run its study again: that mends it, and keeps the results."
        )
    return labels


def _warn_of_lost_statuses(cube: Store, snapshot: Snapshot) -> None:
    """With no sums, a lost status file looks like a run that was killed just before it wrote one."""
    present = cube.files.keys_in("passed")
    for index in cube.indices():
        if index not in snapshot.statuses and cube.results["passed"].key(index) in present:
            warnings.warn(
                f"{cube.files.name} has results whose {cube.status.key(index)} was lost or not yet written. They count "
                "as not run. Running its study again redoes them.",
                stacklevel=5,
            )
            return


def _with_added_arrays(dataset: xr.Dataset, cube: Store) -> xr.Dataset:
    """Variables that a user has put into the store are left to zarr-python."""
    import xarray as xr

    files, ours = cube.files, [array.folder for array in cube.arrays]
    known = {folded(name) for name in ("zarr.json", *ours)}
    if not any(files.read(f"{key}/zarr.json") for key in files.keys_in() if folded(key) not in known):
        return dataset
    options: dict[str, Any] = {"consolidated": False, "chunks": None, "decode_times": False, "decode_timedelta": False}
    added = xr.open_zarr(Path(files.root) if files.is_local else files.location, drop_variables=ours, **options)
    return dataset.assign({name: added.variables[name] for name in added.data_vars}).assign_coords(added.coords)


def as_cube(cube: xr.Dataset | str | Path, *, one_study: bool = True) -> tuple[xr.Dataset, Plan]:
    """A cube in its normal form, and its study. Every function that takes a cube starts here.

    `cube` is a store's path, a cube, or what xarray has made of one. What comes back keeps these promises:

    - It has `status` as uint8 and `passed` as bool, and at least one cell. Each cell is one scenario: a cube that
      was reduced or multiplied is refused.
    - A cell that `where`, `reindex` or `concat` left empty has the status `selection.MASKED`. It counts nowhere, so
      a total is `selection.is_counted(status).sum()` and never `status.size`.
    - Nothing is stacked. Dimensions may come in any order, be scalar coordinates, or be gone; there may be others.
    - Any other variable or coordinate may be gone. `selection.need(cube, plan, names)` says so clearly: call it with
      the names of a formula, and with `formula.varied`, before you compute it.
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
    """Before work starts that a lost file would only stop halfway, or that reads too little to notice it."""
    if isinstance(source, str | Path) and (damaged := status(source, verify=True)["damaged"]):
        raise RunError(
            f"{source} has missing or damaged files, such as {damaged[0]}. Running its study again redoes them."
        )


def status(store: str | Path, *, verify: bool = False) -> dict[str, Any]:
    """Count a store's scenarios. The store is not changed.

    Parameters
    ----------
    store : path or URL
        A store that `run` made, or is still filling.
    verify : bool
        Whether to read every file.

    Returns
    -------
    dict
        ``total``; ``done``, of which ``diverged``; and ``errors``, with their ``causes``. With `verify`, ``damaged``
        lists the files that are missing or fail their checksum, and their scenarios do not count as done.
    """
    cube = Store.at(store)
    counts, causes, damaged = np.zeros(256, dtype=int), Counter[str](), []
    for index in cube.begun():
        cells = cube.status.read(index)
        if verify and (cells is None or is_done(cells).any()):
            bad = [cube.variables[name].key(index) for name in cube.damaged(index)]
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
        damaged += [array.metadata_key for array in faulty_arrays(cube)]
        report["damaged"] = damaged + [cube.coordinates[name].key((n,)) for name, n in faulty_coordinates(cube)]
    return report

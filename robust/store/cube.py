"""Opening the cube in a store, and taking in what users give as a cube."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robust.engine import NUMERICS
from robust.errors import RunError, StudyError, quoted
from robust.store.arrays import Index, read_json
from robust.store.counts import check_intact
from robust.store.files import Files
from robust.store.folders import folded
from robust.store.outdated import corrections_of_store, notice
from robust.store.preparation import faulty_coordinates
from robust.store.selection import normalised
from robust.store.snapshot import Snapshot
from robust.store.store import Store, root_attributes, stored_plan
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
        names and ``sample``. Each sampled name is a coordinate along ``sample``. ``status`` is 0 for not run, 1 for ok,
        2 for diverged and 3 for an error; the other variables count only where it is 1 or 2.

    Warns
    -----
    UserWarning
        If a correction since the store was computed would change its results.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> dict(robust.open("results/motor.zarr").passed.sizes)
    {'controller': 1, 'J': 13, 'v.delay': 13, 'sample': 4}
    """
    return opened(Files(store))


def opened(files: Files, corrections: Sequence[str] | None = None, *, verify: bool = False) -> xr.Dataset:
    """The cube in these files. `corrections` are those that touch it, if they are known already.

    `verify` reads every file first: for work that a lost one would stop halfway, or that reads too little to notice.
    """
    from robust.store.backend import lazy_cube

    attributes = root_attributes(files)
    store = Store.described(files, attributes)
    labels = _checked_labels(store)
    if corrections is None:
        corrections = corrections_of_store(store)
    snapshot = snapshot_of(store, attributes["robust_study"], corrections)
    if verify:
        check_intact(store)
    cube = _with_added_arrays(lazy_cube(snapshot, attributes, labels), store)
    cube.encoding["corrections"] = tuple(corrections)
    return cube


def snapshot_of(store: Store, study: str, corrections: Sequence[str], among: Sequence[Index] | None = None) -> Snapshot:
    """A snapshot of a store whose plan has the text `study`. Gives the warnings that a reader needs."""
    if corrections:
        warnings.warn(notice(store.files.name, corrections), stacklevel=4)
    snapshot = Snapshot.of(store, study, bool(corrections), among)
    if store.numerics < NUMERICS and among is None:
        _warn_of_lost_statuses(store, snapshot)
    return snapshot


def _checked_labels(store: Store) -> dict[str, dict[str, Any]]:
    """The attributes of each array, if all of them belong to the store's study."""
    labels = {}
    is_whole = store.numerics != NUMERICS or store.is_unchanged()
    for name, array in (store.variables | store.coordinates).items():
        metadata = read_json(store.files, array.metadata_key)
        is_whole = is_whole and metadata.get("shape") == list(array.sizes.values())
        labels[name] = {key: x for key, x in metadata.get("attributes", {}).items() if key != "coordinates"}
    if not is_whole or any(faulty_coordinates(store)):
        raise RunError(
            f"{store.files.name} is half made or damaged. Run its study again: that mends it, and keeps the results."
        )
    return labels


def _warn_of_lost_statuses(store: Store, snapshot: Snapshot) -> None:
    """With no sums, a lost status file looks like a run that was killed just before it wrote one."""
    present = store.files.keys_in("passed")
    for index in store.indices():
        if index not in snapshot.statuses and store.results["passed"].key(index) in present:
            warnings.warn(
                f"{store.files.name} has results whose {store.status.key(index)} was lost or not yet written. "
                "They count as not run. Running its study again redoes them.",
                stacklevel=5,
            )
            return


def _with_added_arrays(cube: xr.Dataset, store: Store) -> xr.Dataset:
    """The cube with the variables that a user has put into its store. Those are left to zarr-python."""
    import xarray as xr

    files = store.files
    ours = [array.folder for array in store.arrays]
    known = {folded(name) for name in ("zarr.json", *ours)}
    if not any(files.read(f"{key}/zarr.json") for key in files.keys_in() if folded(key) not in known):
        return cube
    options: dict[str, Any] = {"consolidated": False, "chunks": None, "decode_times": False, "decode_timedelta": False}
    added = xr.open_zarr(Path(files.root) if files.is_local else files.location, drop_variables=ours, **options)
    return cube.assign({name: added.variables[name] for name in added.data_vars}).assign_coords(added.coords)


def as_cube(cube: xr.Dataset | str | Path, *, one_study: bool = True, verify: bool = False) -> tuple[xr.Dataset, Plan]:
    """A cube in its normal form, and its study. Every function that takes a cube starts here.

    `cube` is a store's path, a cube, or what xarray has made of one. What comes back keeps these promises:

    - It has `status` as uint8 and `passed` as bool, and at least one cell. Each cell is one scenario: a cube that
      was reduced or multiplied is refused.
    - A cell that `where`, `reindex` or `concat` left empty has the status `selection.MASKED`. It counts nowhere, so
      a total is `selection.is_counted(status).sum()` and never `status.size`.
    - Nothing is stacked. Dimensions may come in any order, be scalar coordinates, or be gone; there may be others.
    - Any other variable or coordinate may be gone. `selection.need(cube, plan, names)` says so clearly: call it with
      the `names` and `varied` of a Quantity, before you compute it.
    - With `one_study`, no controller comes twice, and `passed` follows from the plan's requirements. That fails when
      studies with other requirements were joined. Pass False if you use neither the requirements nor the names.

    Values that are not yet read stay so. Dask arrays are checked when they are computed. With `verify`, a store that
    is given by its path is refused if any of its files is damaged.
    """
    dataset = opened(Files(cube), verify=verify) if isinstance(cube, str | Path) else cube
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

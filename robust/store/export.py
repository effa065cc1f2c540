"""A cube as a CSV file."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from robust.disk import replacing
from robust.errors import RunError, StudyError, quoted
from robust.store.cube import as_cube, check_intact
from robust.store.selection import is_counted, slabs
from robust.store.store import is_done
from robust.study.plan import Plan

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_ROWS_AT_ONCE = 200_000


def export(cube: xr.Dataset | str | Path, path: str | Path) -> Path:
    """Write a cube as CSV: one row per scenario, with every digit of every number.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store. Cells that ``where`` has masked get no row.
    path : path
        The file to write, ending in ``.csv``.

    Returns
    -------
    pathlib.Path
        That file.
    """
    dataset, plan = as_cube(cube, one_study=False)
    check_intact(cube)
    total = missing = 0
    with output_file(path, ".csv") as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        for number, slab in enumerate(slabs(dataset, _ROWS_AT_ONCE)):
            frame = _rows(slab, plan)
            frame.to_csv(file, header=number == 0, index=False, lineterminator="\n")
            total += len(frame)
            missing += int((~is_done(frame.status)).sum())
    if missing:
        warnings.warn(f"{missing:,} of {total:,} scenarios have no result yet: see `status`.", stacklevel=2)
    return Path(path)


def _rows(slab: xr.Dataset, plan: Plan) -> pd.DataFrame:
    if others := [name for name in slab.dims if name not in slab.status.dims]:
        raise StudyError(f"a row is a scenario, so {quoted(others[0])} has no place. Remove it with drop_dims.")
    if slab.status.dims:
        frame = slab.to_dataframe(slab.status.dims).reset_index()
    else:
        frame = slab.expand_dims("_").to_dataframe()
    done = is_done(frame.status)
    frame.loc[~done, [name for name in frame if name in plan.metrics]] = math.nan
    frame["passed"] &= done
    first = [name for name in ("controller", *plan.sweep, "sample", *plan.sampled) if name in frame]
    return frame.loc[is_counted(frame.status), [*first, *(name for name in frame if name not in first)]]


def check_output(path: str | Path, *suffixes: str) -> Path:
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise StudyError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise StudyError(f"cannot write {path}: it is a directory. Choose another name.")
    return path


@contextmanager
def output_file(path: str | Path, suffix: str) -> Iterator[Path]:
    """A temporary file that becomes `path` once it is complete."""
    path = check_output(path, suffix)
    try:
        with replacing(path) as temporary:
            yield temporary
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}.") from error

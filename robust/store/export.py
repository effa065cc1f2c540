"""A cube as a CSV file."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from robust.errors import StudyError, quoted
from robust.store.cube import as_cube
from robust.store.outputs import check_output, output_file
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

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> path = robust.export(cube, "motor.csv")
    >>> path.read_text().splitlines()[0]
    'controller,J,v.delay,sample,R,...,passed,status'
    """
    check_output(path, ".csv")
    dataset, plan = as_cube(cube, one_study=False, verify=True)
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

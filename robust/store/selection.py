"""What is left of a cube after xarray has selected from it, masked it, or joined it to another."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.engine import NUMERICS
from robust.errors import StudyError, quoted
from robust.store.store import PASSED_MEANING, Status
from robust.study.plan import Plan
from robust.study.plan_text import plan_text, restore
from robust.study.requirements import passes, required_metrics, required_names

if TYPE_CHECKING:
    import xarray as xr

MASKED = 255  # the status of a cell that is not part of the selection. No store holds it.

_EMPTY = "this part of the cube has no scenarios. Select more of it."
_COMPUTED = "Select with sel, isel or where, and do sums on single variables, as in cube[name].mean()."
_ONE_STUDY = "Take each study's cube by itself, or list all the controllers in one study."


def is_counted(status: Any) -> Any:
    """Whether a cell is a scenario of the selection, be it run or not."""
    return status != MASKED


def count(cube: xr.Dataset) -> int:
    """How many scenarios a cube has."""
    if _is_unread(cube.variables["status"]):
        return cube.status.size
    return int(is_counted(cube.status).sum())


def trimmed(cube: xr.Dataset) -> xr.Dataset:
    """The cube without the labels whose cells are all masked, as `where(..., drop=True)` would leave it."""
    if _is_unread(cube.variables["status"]):
        return cube
    counted = is_counted(cube.variables["status"]).compute()
    if not counted.any():
        raise StudyError(_EMPTY)
    kept = {name: counted.any([other for other in counted.dims if other != name]).values for name in counted.dims}
    return cube.isel({name: flags for name, flags in kept.items() if not flags.all()})


def slabs(cube: xr.Dataset, cells: int = 1_000_000) -> Iterator[xr.Dataset]:
    """Pieces of at most so many cells, in the cube's order."""
    if cube.status.size <= cells:
        yield cube
        return
    name, length = next((name, length) for name, length in cube.status.sizes.items() if length > 1)
    step = max(cells * length // cube.status.size, 1)
    for start in range(0, length, step):
        yield from slabs(cube.isel({name: slice(start, start + step)}), cells)


def normalised(cube: xr.Dataset, plan: Plan, one_study: bool) -> xr.Dataset:
    """The cube as `as_cube` promises it."""
    need(cube, plan, ["status", "passed"])
    if cube.status.size == 0:
        raise StudyError(_EMPTY)
    _check_not_reduced(cube, plan)
    cube = _unstacked(cube, plan)
    if one_study:
        check_controllers_differ(cube)
        if len(plan.require) > 1 and is_joined(cube, plan):
            warnings.warn(
                "this cube joins several studies, and names the requirements of only the first.", stacklevel=4
            )
    names = [name for name in ("status", "passed", "diverged_at") if name in cube.variables]
    if all(_is_unread(cube.variables[name]) for name in (*names, *plan.metrics) if name in cube.variables):
        return cube
    is_our_verdict = cube.passed.attrs.get("long_name") == PASSED_MEANING  # a user may have assigned their own
    judge = one_study and is_our_verdict and all(name in cube.variables for name in _judged_names(plan))
    if judge:
        names += _judged_names(plan)
    study = plan_text(plan) if judge else None
    current = cube.attrs.get("numerics_version") == NUMERICS
    return _with_checked_verdicts(cube, names, partial(_checked, study, current, names))


def need(cube: xr.Dataset, plan: Plan, names: Iterable[str]) -> None:
    """Raises a StudyError if a variable or coordinate among `names` is gone.

    Other names are the study's fixed constants. Those get a warning if the cube joins several studies.
    """
    for name in names:
        if name in cube.variables:
            continue
        if name in ("status", "passed", "diverged_at", *plan.metrics):
            raise StudyError(
                f"this part of the cube has no variable {quoted(name)}, which is needed here. "
                'Keep it when you choose variables, with "status" and "passed".'
            )
        if name in (*plan.sizes, *plan.sampled):
            raise StudyError(
                f"this part of the cube no longer says which {quoted(name)} it is. Select without drop=True."
            )
        if is_joined(cube, plan):
            warnings.warn(
                f"this cube joins several studies, and {quoted(name)} has the value that the first gives it.",
                stacklevel=3,
            )


def is_joined(cube: xr.Dataset, plan: Plan) -> bool:
    """Whether the labels show cells that the study in the attributes does not have."""
    if any(name not in plan.sizes and name in cube.indexes and name not in plan.sampled for name in cube.status.dims):
        return True
    if any(name in cube.coords and cube[name].ndim > 1 for name in plan.sampled):
        return True
    known = {"controller": plan.controllers, **plan.sweep}
    return any(
        not set(cube[name].values.ravel().tolist()) <= set(values)
        for name, values in known.items()
        if name in cube.coords
    )


def check_controllers_differ(cube: xr.Dataset) -> None:
    if "controller" in cube.indexes and not cube.indexes["controller"].is_unique:
        labels = cube.indexes["controller"]
        raise StudyError(
            f"this cube has the controller {quoted(labels[labels.duplicated()][0])} twice. "
            "Tell them apart first, with assign_coords(controller=[...])."
        )


def _check_not_reduced(cube: xr.Dataset, plan: Plan) -> None:
    """Refuses a cube whose cells are no longer scenarios.

    A selection with drop=True loses a coordinate, and so does a reduction. Only a selection keeps the encoding.
    """
    lost = [name for name in plan.sizes if name not in cube.coords]
    if lost and not cube.status.encoding:
        raise StudyError(
            f"this cube has lost {quoted(lost[0])}, so its cells may no longer be single scenarios. "
            "Do not reduce a cube first, and select without drop=True."
        )
    if "sample" in cube.coords and cube["sample"].dtype.kind == "f" and (cube["sample"].values % 1 > 0).any():
        raise StudyError(f"this cube's cells are no longer single samples. {_COMPUTED}")


def _unstacked(cube: xr.Dataset, plan: Plan) -> xr.Dataset:
    """The cube with nothing stacked, and its draws along `sample` alone if stacking or joining only spread them."""
    import pandas as pd

    stacked = [name for name in cube.status.dims if isinstance(cube.indexes.get(name), pd.MultiIndex)]
    if stacked:
        if not all(cube.indexes[name].is_unique for name in stacked):
            raise StudyError("this stacked cube has a scenario twice. Select before you stack.")
        cube = cube.unstack(stacked)
        cube = cube.transpose(*(name for name in plan.sizes if name in cube.dims), ...)
    for name in plan.sampled:
        if name not in cube.coords:
            continue
        draws = cube.variables[name]
        others = [dimension for dimension in draws.dims if dimension in plan.sizes and dimension != "sample"]
        if others:
            highest = draws.reduce(np.fmax.reduce, others, keep_attrs=True)
            if highest.equals(draws.reduce(np.fmin.reduce, others)):
                cube = cube.assign_coords({name: highest})
    return cube


def _judged_names(plan: Plan) -> list[str]:
    names = required_names(plan)
    return [name for name in dict.fromkeys(names) if name in (*plan.metrics, *plan.varied, "sample")]


def _is_unread(variable: xr.Variable) -> bool:
    from robust.store.backend import is_unread

    return is_unread(variable)


def _with_checked_verdicts(cube: xr.Dataset, names: list[str], check: partial) -> xr.Dataset:
    """The cube with `status` and `passed` as `check` makes them from the variables `names`.

    Dask arrays are checked as they are computed. Others are checked at once, a slab at a time.
    """
    import xarray as xr

    def verdicts(part: xr.Dataset) -> dict[Hashable, xr.Variable]:
        results = xr.apply_ufunc(
            check,
            *(part.variables[name].to_base_variable() for name in names),
            output_core_dims=[[], []],
            dask="parallelized",
            output_dtypes=[np.uint8, bool],
            dask_gufunc_kwargs={"allow_rechunk": True},
        )
        for name, result in zip(("status", "passed"), results, strict=True):
            result.attrs, result.encoding = part[name].attrs, part[name].encoding
        return dict(zip(("status", "passed"), results, strict=True))

    is_dask = any(cube.variables[name].chunks is not None for name in names)
    if is_dask or (cube.status.dtype, cube.passed.dtype) != (np.uint8, bool):
        return cube.assign(verdicts(cube))
    for slab in slabs(cube):
        verdicts(slab)
    return cube


def _checked(study: str | None, current: bool, names: list[str], *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`status` and `passed` in their own types. With a `study`, `passed` must follow from its requirements."""
    try:
        floats = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in arrays))
    except (TypeError, ValueError):
        raise StudyError(f"this cube's variables are no longer numbers. {_COMPUTED}") from None
    values = dict(zip(names, floats, strict=True))
    status = np.where(np.isnan(values["status"]) | np.isnan(values["passed"]), MASKED, values["status"])
    passed = values["passed"] == 1
    diverged = status == Status.DIVERGED
    sound = np.isin(status, [*Status, MASKED]) & (passed | (values["passed"] == 0) | (status == MASKED))
    if "diverged_at" in values:
        sound &= ~(diverged & np.isnan(values["diverged_at"]))
    if not sound.all():
        raise StudyError(f'arithmetic has changed this cube\'s "status" or "passed". {_COMPUTED}')
    if study is not None:
        _check_verdicts(restore(study), current, values, status == Status.OK)
    return status.astype(np.uint8), passed & (status != MASKED)


def _check_verdicts(plan: Plan, current: bool, values: Mapping[str, np.ndarray], ended: np.ndarray) -> None:
    cells = {name: x[ended] for name, x in values.items()}
    differs = passes(plan, cells | {"diverged_at": np.full(ended.sum(), np.nan)}) != cells["passed"]
    if not current:  # other numerics may judge a metric with no value otherwise
        for name in required_metrics(plan):
            differs &= ~np.isnan(cells[name])
    if differs.any():
        raise StudyError(
            'this cube\'s "passed" does not follow from its metrics and the requirements of its study. Its values '
            f"were changed, or it joins studies with other requirements, of which it keeps only the first. {_ONE_STUDY}"
        )

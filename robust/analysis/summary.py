"""How each controller did: counts, pass rates and quantiles. A large cube is read lazily, a piece at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.analysis.intervals import Samples
from robust.errors import StudyError, quoted, suggestion
from robust.execution.quantiles import sorted_quantiles
from robust.language.parser import parse
from robust.model import printer
from robust.model.expression import Expr
from robust.store.cube import as_cube
from robust.store.selection import is_counted, need
from robust.store.store import Status, has_passed, is_done
from robust.study.plan import Plan
from robust.study.plan_text import plan_text, restore
from robust.study.requirements import quantity, requirements

if TYPE_CHECKING:
    import xarray as xr

_CELLS_AT_ONCE = 1_000_000
_SMALL = 100_000  # cells


def summary(
    cube: xr.Dataset | str | Path,
    by: str | Sequence[str] = "controller",
    *,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    confidence: float = 0.95,
) -> xr.Dataset:
    """Count and summarise the scenarios of a cube, for each cell of the dimensions `by`.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store.
    by : str or sequence of str
        The dimensions to keep. All others are pooled.
    quantiles : sequence of float
        The levels, from 0 to 1, at which to give each metric.
    confidence : float
        Of the interval of the pass rate.

    Returns
    -------
    xarray.Dataset
        Over the dimensions `by`. Lazy, if the cube has over 100,000 scenarios or is a Dask one.
        The counts ``total``, ``done``, ``passed``, ``diverged`` and ``errors``, and along ``requirement`` how
        many are ``failing`` each. ``pass_rate`` is passed / done, so a diverged run is a failure. Its interval, from
        ``pass_low`` to ``pass_high``, counts each sample once, however many sweep cells and controllers share it;
        where nothing was drawn at random it is 0 to 1. Along ``quantile``, each metric has its quantiles over the
        runs that reached their end and have a value for it.

    Examples
    --------
    >>> import robust
    >>> study = robust.Study(
    ...     plant={
    ...         "parameters": {"d": 0},
    ...         "inputs": {"u": {}},
    ...         "states": {"x": {"rate": "u + d"}},
    ...         "outputs": {"x": {}},
    ...     },
    ...     controller={"soft": {"commands": {"u": "-x"}}, "firm": {"commands": {"u": "-4*x"}}},
    ...     time={"duration": 10, "step": 0.01},
    ...     uncertain={"d": {"uniform": [0, 2]}},
    ...     sampling={"samples": 64},
    ...     require={"near": "x.final < 1"},
    ... )
    >>> cube = robust.run(study, progress=False)
    >>> robust.summary(cube).pass_rate.to_series().to_dict()
    {'soft': 0.5, 'firm': 1.0}
    """
    import xarray as xr

    stored, plan = as_cube(cube)
    cube = in_pieces(stored)
    over = other_dimensions(stored, by)
    if not all(0 <= level <= 1 for level in quantiles):
        raise StudyError(f"quantiles must be from 0 to 1, not {quoted(list(quantiles))}.")
    flags = counted_flags(cube.status, cube.passed)
    result = xr.Dataset({name: flag.sum(over) for name, flag in flags.items()}, attrs={"title": plan.title})
    result["pass_rate"] = result.passed / result.done.where(result.done > 0)
    samples = Samples(cube, plan, over)
    result["pass_low"], result["pass_high"] = samples.share_interval(flags["passed"], flags["done"], confidence)
    ended = cube.status == int(Status.OK)
    failing = [(ended & (evaluated(cube, plan, condition) != 1)).sum(over) for condition in plan.require.values()]
    # With no requirements the dimension is empty, but concat needs something to take the other dimensions from.
    stacked = xr.concat(failing or [result.done], "requirement", coords="minimal", compat="override")
    result["failing"] = stacked[: len(failing)]
    for variable in result.data_vars.values():
        variable.attrs = {}
    metrics = {name: _quantiles(stored[name], stored.status, quantiles, over) for name in plan.metrics if name in cube}
    taken = {*result, "requirement", "quantile"}
    renamed = {f"{name}.quantiles" if name in taken else name: values for name, values in metrics.items()}
    return result.assign(renamed).assign_coords(requirement=np.array(list(requirements(plan)), dtype=object))


def counted_flags(status: Any, passed: Any) -> dict[str, Any]:
    """For each of the counts of a summary, which scenarios are in it. Takes NumPy's arrays or xarray's."""
    return {
        "total": is_counted(status),
        "done": is_done(status),
        "passed": has_passed(status, passed),
        "diverged": status == int(Status.DIVERGED),
        "errors": status == int(Status.ERROR),
    }


def _is_small(status: xr.DataArray) -> bool:
    """Whether computing it at once takes less time than describing the work to Dask."""
    return status.chunks is None and status.size <= _SMALL


def in_pieces(cube: xr.Dataset) -> xr.Dataset:
    """The cube as Dask arrays, in whole chunks of its store and about a million cells at a time; unless it is small."""
    if cube.status.chunks is not None or _is_small(cube.status):
        return cube
    stored = cube.status.encoding.get("preferred_chunks", {})
    chunks = {name: min(stored.get(name, size), size) for name, size in cube.status.sizes.items()}
    for name in reversed([name for name in chunks if name != "controller"]):
        factor = max(_CELLS_AT_ONCE // math.prod(chunks.values()), 1)
        chunks[name] = min(chunks[name] * factor, cube.sizes[name])
    return cube.chunk(chunks)


def other_dimensions(cube: xr.Dataset, by: str | Sequence[str]) -> list[str]:
    """The cube's dimensions that are not among `by`, and so are pooled."""
    by = [by] if isinstance(by, str) else list(by)
    dimensions = list(map(str, cube.status.dims))
    for name in by:
        if name not in dimensions and not (name in cube.coords and cube[name].ndim == 0):
            raise StudyError(f"{quoted(name)} is not a dimension of the cube. {suggestion(str(name), dimensions)}")
    return [name for name in dimensions if name not in by]


def evaluated(cube: xr.Dataset, plan: Plan, value: Expr) -> xr.DataArray:
    """An expression of metrics and constants, in every cell."""
    import xarray as xr

    measured = quantity(plan, value)
    used = dict.fromkeys([*measured.names, *measured.varied])
    need(cube, plan, used)
    names = [name for name in used if name in cube.variables]
    compute = partial(_compute, plan_text(plan), printer.text(value), names)  # text is quick for Dask to hash and send
    arrays = [cube.status, *(cube[name] for name in names)]
    return xr.apply_ufunc(compute, *arrays, dask="parallelized", output_dtypes=[float], keep_attrs=False)


def _compute(study: str, text: str, names: list[str], status: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
    plan = restore(study)
    values = quantity(plan, parse(text))(dict(zip(names, arrays, strict=True)))
    return np.broadcast_to(values, status.shape).astype(float)


def _quantiles(
    values: xr.DataArray, status: xr.DataArray, levels: Sequence[float], over: Sequence[str]
) -> xr.DataArray:
    """A metric's exact quantiles. The values that one cell of the result summarises must fit in memory."""
    import xarray as xr

    def compute(block: np.ndarray, status: np.ndarray) -> np.ndarray:
        ordered = np.where(status == Status.OK, block, np.nan).reshape(*block.shape[: block.ndim - len(over)], -1)
        ordered.sort(axis=-1)  # NaN goes last
        return sorted_quantiles(ordered, levels)

    whole, status = values.reset_coords(drop=True), status.reset_coords(drop=True)
    if whole.chunks is not None or not _is_small(status):
        kept = {name: 1 if name == "controller" else "32MB" for name in values.dims if name not in over}
        # Read in this shape from the start: regrouping other chunks makes Dask hold many metrics at once.
        whole = whole.chunk({**dict.fromkeys(over, -1), **kept})
        status = status.chunk(whole.chunksizes)
    result = xr.apply_ufunc(
        compute,
        whole,
        status,
        input_core_dims=[list(over)] * 2,
        output_core_dims=[["quantile"]],
        dask="parallelized",
        keep_attrs=False,
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"quantile": len(levels)}},
    )
    return result.assign_coords(quantile=list(levels)).assign_attrs(values.attrs)

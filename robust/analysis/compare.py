"""Two controllers, scenario by scenario. They met the same plants and noise, so their differences are paired."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from robust.analysis.intervals import Samples
from robust.analysis.summary import evaluated, in_pieces, other_dimensions
from robust.errors import StudyError, quoted
from robust.language.readers import read_choice, read_expression
from robust.store.cube import as_cube
from robust.store.store import Status, has_passed, is_done
from robust.study.plan import Plan

if TYPE_CHECKING:
    import xarray as xr


def compare(
    cube: xr.Dataset | str | Path, first: str, second: str, metric: str | None = None, *, by: str | Sequence[str] = ()
) -> xr.Dataset:
    """Compare two controllers on the scenarios that both have run.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store.
    first, second : str
        The controllers.
    metric : str, optional
        A metric, or an expression of metrics, to compare as well.
    by : str or sequence of str
        The dimensions to keep. All others are pooled.

    Returns
    -------
    xarray.Dataset
        Over the dimensions `by`, and lazy if the cube is large, as for `summary`.
        The number of ``pairs``, and of those in which ``both``, ``only_first``, ``only_second`` or ``neither``
        passed; ``p_value`` is McNemar's test that the two are alike. With a `metric`, ``difference`` is the mean of
        first minus second, with a 95% interval from ``low`` to ``high``, and ``first_lower`` a share. Those leave out
        the pairs in which a run has no value, as after a divergence; ``left_out`` counts them.

    Notes
    -----
    The test and the interval count each sample once, however many sweep cells share it. Where nothing was drawn at
    random, ``p_value`` is 1 and the interval is NaN.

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
    >>> pairs = robust.compare(cube, "soft", "firm", "x.final")
    >>> int(pairs.both), int(pairs.only_first), int(pairs.only_second)
    (32, 0, 32)
    >>> round(float(pairs.difference), 2)
    0.75
    """
    import xarray as xr

    cube, plan = as_cube(cube)
    if "controller" not in cube.dims:
        raise StudyError("this part of the cube has only one controller. Compare on the whole cube.")
    cube = in_pieces(cube)
    known = [str(name) for name in cube.controller.values]
    a, b = [cube.sel(controller=read_choice(name, known, "a controller here"), drop=True) for name in (first, second)]
    _warn_if_unpaired(a, b, plan)
    over = other_dimensions(a, by)
    paired = is_done(a.status) & is_done(b.status)
    passed_a, passed_b = has_passed(a.status, a.passed), has_passed(b.status, b.passed)
    flags = {
        "pairs": True,
        "both": passed_a & passed_b,
        "only_first": passed_a & ~passed_b,
        "only_second": ~passed_a & passed_b,
        "neither": ~passed_a & ~passed_b,
    }
    result = xr.Dataset({name: (paired & flag).sum(over) for name, flag in flags.items()})
    samples = Samples(a, plan, over)
    result["p_value"] = samples.p_value(paired & flags["only_first"], paired & flags["only_second"])
    if metric is not None:
        ended = (a.status == int(Status.OK)) & (b.status == int(Status.OK))
        expression = read_expression(metric)
        gap = (evaluated(a, plan, expression) - evaluated(b, plan, expression)).where(ended)
        count = gap.count(over)
        result["difference"], result["low"], result["high"] = samples.mean_interval(gap)
        result["first_lower"] = (gap < 0).sum(over) / count.where(count > 0)
        result["left_out"] = result.pairs - count
    return result.drop_attrs().assign_attrs(first=first, second=second, **({"metric": metric} if metric else {}))


def _warn_if_unpaired(a: xr.Dataset, b: xr.Dataset, plan: Plan) -> None:
    """Warns if the controllers have other draws, as in a cube that joins studies with other seeds or ranges."""
    for name in plan.sampled:
        if name in a.coords and (abs(a[name].variable - b[name].variable) > 1e-12 * abs(a[name].variable)).any():
            warnings.warn(
                f"the two controllers met other values of {quoted(name)}, so they are not compared on the same plants. "
                "List both in one study, or give both studies the same [uncertain] and [sampling].",
                stacklevel=3,
            )
            return

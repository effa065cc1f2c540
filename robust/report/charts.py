"""Distributions, chattering against error, and sensitivity bars."""

from __future__ import annotations

from itertools import cycle
from pathlib import Path

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from robust.analysis.measures import Measure
from robust.analysis.scans import thinned, with_all_dimensions
from robust.errors import StudyError
from robust.report import style
from robust.store.cube import as_cube
from robust.store.selection import count
from robust.study.plan import Plan

_FRAME = {"frame_width": 560, "frame_height": 260, "legend_position": "right", **style.TOOLS}
_MOST_IN_HISTOGRAM = 200_000  # runs
_MOST_DOTS = 6000
_CROSSES = ("x", "cross", "y")


def _caption(cube: xr.Dataset, frame: pd.DataFrame, shown: pd.DataFrame, most: int) -> str:
    """Says what the figure leaves out."""
    parts = []
    if count(cube) > most:
        parts.append(f"a random {len(frame):,} of the runs")
    if len(shown) < len(frame):
        parts.append(f"{len(frame) - len(shown):,} that diverged or have no value are not shown")
    return "; ".join(parts)


def distribution(cube: xr.Dataset | str | Path, metric: str) -> hv.Overlay:
    """Draw how a metric is distributed.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store.
    metric : str
        A metric, or an expression of metrics and constants.

    Returns
    -------
    holoviews.Overlay
        A histogram for each controller, as shares of all its finished runs.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> robust.plot.distribution(cube, "w.rmse").keys()
    [('Histogram', 'Pid')]
    """
    cube, plan = as_cube(cube, one_study=False)
    cube = with_all_dimensions(cube, plan)
    measure = Measure(plan, metric)
    frame = thinned(cube, [measure], _MOST_IN_HISTOGRAM)
    shown = frame[np.isfinite(frame[metric])]
    values = shown[metric].to_numpy(float)
    log = style.spans_decades(values)
    scaled = np.log(values) if log else values
    edges = _bin_edges(scaled)
    layers = []
    for controller, colour in style.colours(cube.controller.values).items():
        counts, _ = np.histogram(scaled[shown.controller == controller], edges)
        shares = counts / max((frame.controller == controller).sum(), 1)
        bars = hv.Histogram(
            (np.exp(edges) if log else edges, 100 * shares),
            kdims=[metric],
            vdims=[f"share of {metric}"],
            label=controller,
        )
        layers.append(bars.opts(color=colour, line_color=colour, fill_alpha=0.45, tools=["hover"]))
    labels = {"xlabel": style.with_unit(metric, measure.unit), "ylabel": "share of runs (%)"}
    return hv.Overlay(layers).opts(
        **style.scales(log, False),
        title=_caption(cube, frame, shown, _MOST_IN_HISTOGRAM),
        fontsize={"title": 9},
        **labels,
        **_FRAME,
    )


def _bin_edges(values: np.ndarray) -> np.ndarray:
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):  # a single value
        margin = abs(high) / 100 or 0.5
        low, high = low - margin, high + margin
    bins = min(max(int(len(values) ** 0.5), 10), 50)
    return np.linspace(low, high, bins + 1)


def usual_tradeoff(plan: Plan) -> tuple[str | None, str | None]:
    """The chatter of the first input and the error of the first output, if the plant has those."""
    plant = plan.system.plant
    return next((f"{u}.chatter" for u in plant.inputs), None), next((f"{y}.rmse" for y in plant.outputs), None)


def tradeoff(cube: xr.Dataset | str | Path, chatter: str | None = None, error: str | None = None) -> hv.Overlay:
    """Draw each run's chattering against its error.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store.
    chatter, error : str, optional
        The two metrics; by default the first input's chatter and the first output's RMSE.

    Returns
    -------
    holoviews.Overlay
        A colour per controller for the runs that passed. Vermilion crosses are those that failed.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> [dots.label for dots in robust.plot.tradeoff(cube, error="late_error")]
    ['pid, failed', 'pid, passed']
    """
    cube, plan = as_cube(cube, one_study=False)
    usual_chatter, usual_error = usual_tradeoff(plan)
    chatter, error = chatter or usual_chatter, error or usual_error
    if chatter is None or error is None or chatter == error:
        raise StudyError("this figure needs two different metrics. Name them, as `chatter` and `error`.")
    cube = with_all_dimensions(cube, plan)
    x, y = Measure(plan, error), Measure(plan, chatter)
    frame = thinned(cube, [x, y], _MOST_DOTS)
    shown = frame[np.isfinite(frame[error]) & np.isfinite(frame[chatter])]
    layers = []
    for (controller, own), cross in zip(style.colours(cube.controller.values).items(), cycle(_CROSSES)):
        for passed, marker, colour in ((False, cross, style.BAD), (True, "circle", own)):
            runs = shown[(shown.controller == controller) & (shown.passed == passed)]
            if len(runs):
                label = f"{controller}, {'passed' if passed else 'failed'}"
                layers.append(style.dots(runs, error, chatter, label, color=colour, marker=marker, alpha=0.6, size=5))
    return hv.Overlay(layers or [hv.Scatter([])]).opts(
        xlabel=style.with_unit(error, x.unit),
        ylabel=style.with_unit(chatter, y.unit),
        **style.scales(style.spans_decades(shown[error], 1.5), style.spans_decades(shown[chatter], 1.5)),
        title=_caption(cube, frame, shown, _MOST_DOTS),
        fontsize={"title": 9},
        **_FRAME,
    )


def sensitivity(indices: xr.Dataset) -> hv.Layout:
    """Draw sensitivity indices as bars, with their intervals.

    Parameters
    ----------
    indices : xarray.Dataset
        What `robust.sensitivity` returned, or a selection from it.

    Returns
    -------
    holoviews.Layout
        A panel for each controller and sweep cell, of which there may be 12.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0})
    >>> indices = robust.sensitivity(study, "w.rmse", samples=64, progress=False)
    >>> len(robust.plot.sensitivity(indices))
    1
    """
    if not isinstance(indices, xr.Dataset) or "first_low" not in indices or "parameter" not in indices.dims:
        raise StudyError("expected what robust.sensitivity returns.")
    if indices["runs"].size > 12:
        raise StudyError(f"{indices['runs'].size} panels are too many. Choose some with .sel().")
    cases = [str(name) for name in indices.coords if name != "parameter"]
    columns = ["first", "first_low", "first_high", "total", "total_low", "total_high"]
    table = indices[columns].to_dataframe().reset_index()
    groups = table.groupby(cases, sort=False) if cases else [((), table)]
    panels = []
    for labels, rows in groups:
        title = ", ".join(
            x if isinstance(x, str) else f"{name} = {x:.4g}" for name, x in zip(cases, labels, strict=True)
        )
        if rows["total"].isna().all():
            title += ": no indices"
        panels.append(_bars(rows, title, indices.attrs.get("metric", "")))
    return style.side_by_side(panels, 3)


def _bars(rows: pd.DataFrame, title: str, metric: str) -> hv.Overlay:
    place = -np.arange(len(rows))
    layers = []
    for kind, label, shift, colour in (
        ("first", "alone", 0.19, style.COLOURS[0]),
        ("total", "in all", -0.19, style.COLOURS[1]),
    ):
        y = place + shift
        index = rows[kind].to_numpy()
        bars = hv.Rectangles((0 * y, y - 0.17, index, y + 0.17, index), vdims=[kind], label=f"{kind} ({label})")
        layers.append(bars.opts(color=colour, line_width=0, show_legend=True, tools=["hover"], hover_tooltips=[kind]))
        layers.append(
            hv.Segments((rows[f"{kind}_low"], y, rows[f"{kind}_high"], y)).opts(color="black", line_width=1.5)
        )
    return hv.Overlay(layers).opts(
        title=title,
        xlabel=f"share of the variance of {metric}",
        ylabel="",
        xlim=(min(rows["first_low"].fillna(0).min(), 0) - 0.02, max(rows["total_high"].fillna(0).max(), 1) + 0.02),
        ylim=(0.4 - len(rows), 0.6),
        yticks=list(zip(place.tolist(), rows["parameter"], strict=True)),
        frame_width=260,
        frame_height=30 + 38 * len(rows),
        legend_position="bottom",
        **style.TOOLS,
    )

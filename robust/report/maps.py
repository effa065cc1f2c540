"""Robustness maps: a metric or the pass rate over one or two varied names."""

from __future__ import annotations

from pathlib import Path

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.models import NumeralTickFormatter

from robust.report import style
from robust.report.cells import Map, map_of

_COLUMNS = 3  # of panels
_DASHES = ("solid", "dashed", "dotted")


def heatmap(
    cube: xr.Dataset | str | Path,
    metric: str = "passed",
    x: str | None = None,
    y: str | None = None,
    *,
    statistic: str = "mean",
    bins: int | None = None,
) -> hv.Layout:
    """Map the pass rate or a metric over two varied names.

    A solid line borders the cells in which every run passed, and a dotted one those in which most did. A cross marks
    a cell with a diverged run. Hatched cells have no value. Blue is good and vermilion is bad; a required metric
    turns from one to the other at its limit. A metric of which more is neither good nor bad is grey.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store; or what `robust.boundary` returned.
    metric : str
        ``"passed"`` for the pass rate; else a metric, or an expression of metrics and constants.
    x, y : str, optional
        By default the first names that the cube varies, swept ones before sampled ones.
    statistic : {"mean", "max", "min"}
        Of the metric, over the runs in a cell that did not diverge.
    bins : int, optional
        How many cells an axis has. By default a swept name has one for each value.

    Returns
    -------
    holoviews.Layout
        A panel per controller, all on one scale.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> figure = robust.plot.heatmap(cube, "late_error", x="J", y="v.delay", statistic="max")
    >>> len(figure)  # a panel for the one controller
    1
    """
    return as_heatmap(map_of(cube, metric, [x, y], statistic, bins))


def as_heatmap(figure: Map) -> hv.Layout:
    count = len(figure.controllers)
    ends_a_row = [i % _COLUMNS == _COLUMNS - 1 or i == count - 1 for i in range(count)]
    return style.side_by_side([figure.panel(i, with_scale=ends_a_row[i]) for i in range(count)], _COLUMNS)


def profile(
    cube: xr.Dataset | str | Path,
    metric: str = "passed",
    x: str | None = None,
    *,
    statistic: str = "mean",
    bins: int | None = None,
) -> hv.Overlay:
    """Draw the pass rate or a metric over one varied name.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store; or what `robust.boundary` returned.
    metric : str
        ``"passed"`` for the pass rate; else a metric, or an expression of metrics and constants.
    x : str, optional
        By default the first name that the cube varies.
    statistic : {"mean", "max", "min"}
        Of the metric, over the runs in a cell that did not diverge.
    bins : int, optional
        How many cells an axis has. By default a swept name has one for each value.

    Returns
    -------
    holoviews.Overlay
        A line per controller.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> figure = robust.plot.profile(cube, x="v.delay")
    >>> len(figure.Curve.Pid)  # a point for each delay
    13
    """
    return as_profile(map_of(cube, metric, [x], statistic, bins))


def as_profile(figure: Map) -> hv.Overlay:
    metric = figure.metric
    (axis,) = figure.axes
    # The spaces keep a user's names apart from each other, and from the table's own columns.
    place = (axis.name + " ", figure.metric + "  ")
    size = 5 if len(axis.centres) <= 60 else 2
    layers = []
    for i, (controller, colour) in enumerate(style.colours(figure.controllers).items()):
        frame = figure.table(i).rename(columns={"x_centre": place[0], "value": place[1]})
        frame = frame.replace([np.inf, -np.inf], np.nan)
        dash = _DASHES[i % len(_DASHES)]
        layers.append(style.line(frame, *place, controller, hover=False, color=colour, line_dash=dash))
        columns = ["x_text", "text", "passed", "diverged", "done", "total"]
        layers.append(style.dots(frame, *place, controller, columns, figure.hover(), color=colour, size=size))
    values = figure.cells["value"][np.isfinite(figure.cells["value"])]
    rate = {"ylim": (-0.03, 1.03), "yformatter": NumeralTickFormatter(format="0%")} if metric == "passed" else {}
    return hv.Overlay(layers).opts(
        xlabel=figure.labels[0],
        ylabel=figure.label,
        **style.scales(axis.log, metric != "passed" and style.spans_decades(values)),
        frame_width=560,
        frame_height=240,
        legend_position="right",
        **rate,
        **style.TOOLS,
    )

"""Robustness maps: a metric or the pass rate over one or two varied names."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import HoverTool, NumeralTickFormatter

from robust.analysis.measures import Measure
from robust.analysis.scans import STATISTICS, Axis, mapped, with_all_dimensions
from robust.analysis.searches import whole_number
from robust.errors import StudyError
from robust.language.readers import read_choice
from robust.report import style
from robust.store.cube import as_cube
from robust.study.plan import Plan

_COLUMNS = 3  # of panels
_DASHES = ("solid", "dashed", "dotted")


def varying_names(cube: xr.Dataset, plan: Plan) -> list[str]:
    """The names that take more than one value in this cube: swept ones first."""
    present = {name: cube[name].values for name in plan.varied if name in cube.variables}
    return [name for name, values in present.items() if np.nanmax(values) > np.nanmin(values)]


class Map:
    """A statistic of a metric in the cells along one or two axes. `wanted` has their names, or None for any."""

    def __init__(
        self, cube: xr.Dataset | str | Path, metric: str, wanted: list[str | None], statistic: str, bins: int | None
    ) -> None:
        cube, self.plan = as_cube(cube, one_study=False)
        self.cube = with_all_dimensions(cube, self.plan)
        self.measure = Measure(self.plan, metric)
        spare = [name for name in varying_names(self.cube, self.plan) if name not in wanted]
        if wanted.count(None) > len(spare) or (wanted[0] is not None and wanted[0] in wanted[1:]):
            other = " For one, use robust.plot.profile." if len(wanted) > 1 else ""
            raise StudyError(f"this figure needs {len(wanted)} of the names that the cube varies, each once.{other}")
        bins = None if bins is None else whole_number("bins", bins, 2, 500)
        self.axes = [Axis.of(self.cube, self.plan, name or spare.pop(0), bins) for name in wanted]
        statistic = "mean" if metric == "passed" else read_choice(statistic, STATISTICS, "a statistic")
        self.cells = mapped(self.cube, self.axes, self.measure, statistic)
        prefix = f"{statistic} " if self.cells["total"].max() > 1 else ""
        self.label = "pass rate" if metric == "passed" else style.with_unit(prefix + metric, self.measure.unit)
        self.controllers = [str(name) for name in self.cube.controller.values]

    def table(self, controller: int) -> pd.DataFrame:
        """A row per cell, with its edges, its figures, and texts for the hover."""
        frame = pd.DataFrame({name: x[controller].ravel() for name, x in self.cells.items()})
        indices = np.indices(self.cells["value"].shape[1:])
        for letter, axis, index in zip("xy", self.axes, indices, strict=False):
            ranges = [f"{low:.4g} to {high:.4g}" for low, high in zip(axis.edges[:-1], axis.edges[1:], strict=True)]
            texts = np.array([f"{x:.6g}" for x in axis.centres] if axis.exact else ranges)
            columns = {"0": axis.edges[:-1], "1": axis.edges[1:], "_centre": axis.centres, "_text": texts}
            frame = frame.assign(**{letter + suffix: values[index.ravel()] for suffix, values in columns.items()})
        pattern = ".1%" if self.measure.text == "passed" else ".4g"
        reasons = np.select([frame.done > 0, frame.total > 0], ["no value", "not run"], "no scenario")
        frame["text"] = [
            str(reason) if np.isnan(value) else format(value, pattern)
            for value, reason in zip(frame.value, reasons, strict=True)
        ]
        return frame

    def hover(self) -> HoverTool:
        place = [(axis.name, f"@{letter}_text") for letter, axis in zip("xy", self.axes, strict=False)]
        counts = [("passed", "@passed of @done"), ("diverged", "@diverged"), ("done", "@done of @total")]
        return HoverTool(tooltips=[*place, (self.label, "@text"), *counts])

    def panel(self, controller: int, with_scale: bool) -> hv.Overlay:
        """One controller's heatmap: its cells, and over them the hatching, the boundaries and the crosses."""
        x, y = self.axes
        corners = {
            f"{letter}{end}": hv.Dimension(f"{axis.name} {end}", label=style.axis_label(self.plan, axis.name))
            for end in "01"
            for letter, axis in zip("xy", self.axes, strict=True)
        }
        frame = self.table(controller).rename(columns={column: corner.name for column, corner in corners.items()})
        shown = ["value", "text", "x_text", "y_text", "passed", "diverged", "done", "total"]
        cells = hv.Rectangles(frame, [corner.name for corner in corners.values()], shown).opts(
            **self._colour_scale(),
            colorbar=with_scale,
            line_width=0.4,
            line_color="white",
            line_alpha=0.25,
            tools=[self.hover()],
        )
        empty = hv.Rectangles(frame[frame.value.isna()], cells.kdims, [])
        empty = empty.opts(fill_alpha=0, line_width=0, hooks=[_hatch])
        crosses = hv.Points(frame[frame.diverged > 0], ["x_centre", "y_centre"], [])
        cross_size = min(max(200 // max(len(x.centres), len(y.centres)), 3), 9)
        crosses = crosses.opts(marker="x", color=style.VERMILION, size=cross_size)
        return hv.Overlay([cells, empty, *self._boundaries(controller), crosses]).opts(
            title=self.controllers[controller],
            xlabel=corners["x0"].label,
            ylabel=corners["y0"].label,
            **style.scales(x.log, y.log),
            **(style.log_ticks("x", x.edges[0], x.edges[-1]) if x.log else {}),
            **(style.log_ticks("y", y.edges[0], y.edges[-1]) if y.log else {}),
            xlim=(x.edges[0], x.edges[-1]),
            ylim=(y.edges[0], y.edges[-1]),
            frame_width=320 if len(self.controllers) < 3 else 240,
            frame_height=280 if len(self.controllers) < 3 else 220,
            show_legend=False,
            **style.TOOLS,
        )

    def _colour_scale(self) -> dict[str, Any]:
        """The options that colour the cells, which are the same for every controller."""
        values = self.cells["value"][np.isfinite(self.cells["value"])]
        is_rate = self.measure.text == "passed"
        low, high = (0.0, 1.0) if is_rate or not len(values) else (values.min(), values.max())
        return {
            "color": "value",
            "cmap": "cividis" if is_rate else "viridis",
            "clim": (low, high if high > low else low + (abs(low) or 1)),
            "cnorm": "log" if not is_rate and style.spans_decades(values) else "linear",
            "clipping_colors": {"NaN": "white"},
            "clabel": self.label,
            "colorbar_opts": {"formatter": NumeralTickFormatter(format="0%")} if is_rate else {},
        }

    def _boundaries(self, controller: int) -> Iterator[hv.Segments]:
        """Solid lines around the cells in which every run passed, and dotted ones around those in which most did."""
        passed, done = self.cells["passed"][controller], self.cells["done"][controller]
        whole, most = [self._borders(inside, done > 0) for inside in (passed == done, 2 * passed >= done)]
        for lines, dash in ((most - whole, "dotted"), (whole, "solid")):
            for colour, width, pattern in (("white", 3.5, "solid"), ("black", 1.6, dash)):
                yield hv.Segments(sorted(lines)).opts(
                    color=colour, line_width=width, line_dash=pattern, line_cap="butt"
                )

    def _borders(self, inside: np.ndarray, known: np.ndarray) -> set[tuple[float, ...]]:
        """The edges between a cell that is `inside` and one that is not, if both are `known`."""
        x, y = (axis.edges for axis in self.axes)
        upright = np.argwhere((inside[1:] != inside[:-1]) & known[1:] & known[:-1])
        level = np.argwhere((inside[:, 1:] != inside[:, :-1]) & known[:, 1:] & known[:, :-1])
        lines = {(x[i + 1], y[j], x[i + 1], y[j + 1]) for i, j in upright}
        return lines | {(x[i], y[j + 1], x[i + 1], y[j + 1]) for i, j in level}


def _hatch(plot: Any, _: Any) -> None:
    """A HoloViews hook, which is its documented way to reach Bokeh's glyph."""
    plot.handles["glyph"].update(hatch_pattern="/", hatch_color="#aaaaaa", hatch_scale=7, hatch_alpha=1)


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
    a cell with a diverged run. Hatched cells have no value.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store.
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
    figure = Map(cube, metric, [x, y], statistic, bins)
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
        A cube, a selection from one, or its store.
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
    figure = Map(cube, metric, [x], statistic, bins)
    (axis,) = figure.axes
    # The spaces keep a user's names apart from each other, and from the table's own columns.
    place = (axis.name + " ", figure.measure.text + "  ")
    layers = []
    for i, (controller, colour) in enumerate(style.colours(figure.controllers).items()):
        frame = figure.table(i).rename(columns={"x_centre": place[0], "value": place[1]})
        dash = _DASHES[i % len(_DASHES)]
        layers.append(style.line(frame, *place, controller, hover=False, color=colour, line_dash=dash))
        columns = ["x_text", "text", "passed", "diverged", "done", "total"]
        layers.append(style.dots(frame, *place, controller, columns, figure.hover(), color=colour, size=5))
    values = figure.cells["value"][np.isfinite(figure.cells["value"])]
    rate = {"ylim": (-0.03, 1.03), "yformatter": NumeralTickFormatter(format="0%")} if metric == "passed" else {}
    return hv.Overlay(layers).opts(
        xlabel=style.axis_label(figure.plan, axis.name),
        ylabel=figure.label,
        **style.scales(axis.log, metric != "passed" and style.spans_decades(values)),
        frame_width=560,
        frame_height=240,
        legend_position="right",
        **rate,
        **style.TOOLS,
    )

"""A figure for print. Matplotlib draws what Bokeh would, so a figure is styled only once, and needs no browser."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from bokeh import models
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from robust.report.print_layers import POINTS, Layer, dashes, scale_of

_PIXELS = 96  # of Bokeh, in an inch
_SETTINGS = {
    "font.size": 9,
    "text.parse_math": False,  # a dollar in a unit is a dollar
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "robust",
    "legend.frameon": False,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
}
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def write_for_print(model: models.LayoutDOM, path: Path, kind: str) -> None:
    """`kind` is "png", "svg" or "pdf"."""
    places = {(row, column): plot for plot, row, column in _plots(model)}
    rows, columns = (1 + max(place[k] for place in places) for k in (0, 1))
    heights, widths = np.zeros(rows), np.zeros(columns)
    for (row, column), plot in places.items():
        heights[row] = max(heights[row], (plot.frame_height or plot.height or 300) / _PIXELS)
        widths[column] = max(widths[column], (plot.frame_width or plot.width or 300) / _PIXELS)
    with matplotlib.rc_context(_SETTINGS):  # type: ignore[arg-type]
        figure = Figure((1, 1))  # so places are in inches; it is then cut to what it holds
        tops = np.cumsum([_room_below(places, row) + height for row, height in enumerate(heights)][::-1])[::-1]
        lefts = np.r_[0, np.cumsum([_room_beside(places, column) + width for column, width in enumerate(widths)])]
        for (row, column), plot in places.items():
            frame = (lefts[column], tops[row] - heights[row], widths[column], heights[row])
            _draw(plot, figure.add_axes(frame))
        figure.savefig(path, format=kind, dpi=200, bbox_inches="tight", metadata=_UNDATED[kind])


def _plots(model: models.LayoutDOM) -> list[tuple[models.Plot, int, int]]:
    if isinstance(model, models.Plot):
        return [(model, 0, 0)]
    if isinstance(model, models.GridPlot):
        return [(plot, row, column) for child, row, column, *_ in model.children for plot, _, _ in _plots(child)]
    return [place for child in getattr(model, "children", ()) for place in _plots(child)]


def _room_below(places: dict[tuple[int, int], models.Plot], row: int) -> float:
    plots = [plot for place, plot in places.items() if place[0] == row]
    has_legend = any(isinstance(part, models.Legend) for plot in plots for part in plot.below)
    has_title = any(plot.title and plot.title.text for place, plot in places.items() if place[0] == row + 1)
    return 0.35 + 0.2 * any(plot.xaxis[0].axis_label for plot in plots) + 0.25 * has_title + 0.45 * has_legend


def _room_beside(places: dict[tuple[int, int], models.Plot], column: int) -> float:
    parts = [part for place, plot in places.items() if place[1] == column for part in plot.right]
    following = [plot.yaxis[0] for place, plot in places.items() if place[1] == column + 1]
    longest = max((len(str(text)) for axis in following for text in axis.major_label_overrides.values()), default=5)
    room = 0.2 + 0.075 * longest + 0.25 * any(axis.axis_label for axis in following)
    return room + sum(1.0 if isinstance(part, models.ColorBar) else 1.6 for part in parts)


def _draw(plot: models.Plot, axes: Axes) -> None:
    for letter in "xy":
        if isinstance(getattr(plot, f"{letter}_scale"), models.LogScale):
            getattr(axes, f"set_{letter}scale")("log")
    layers = [x for x in plot.renderers if isinstance(x, models.GlyphRenderer) and x.visible]
    handles = {renderer: Layer(renderer, order).draw(axes) for order, renderer in enumerate(layers, 1)}
    for span in plot.select(models.Span):
        rule = axes.axvline if span.dimension == "height" else axes.axhline
        width = POINTS * span.line_width
        rule(span.location, color=span.line_color, linewidth=width, linestyle=dashes(span.line_dash, width), zorder=99)
    axes.autoscale_view()
    _label(plot.xaxis[0], plot.x_range, axes.xaxis, axes.set_xlim)
    _label(plot.yaxis[0], plot.y_range, axes.yaxis, axes.set_ylim)
    if plot.title and plot.title.text:
        axes.set_title(plot.title.text, fontsize=9.5, fontweight="bold")
    for bar in plot.select(models.ColorBar):
        _colour_bar(bar, axes)
    for legend in plot.select(models.Legend):
        items = [(handles.get(item.renderers[0]), item.label.value) for item in legend.items if item.renderers]
        if legend.visible and (items := [(handle, label) for handle, label in items if handle and label]):
            below = {
                "loc": "upper left",
                "bbox_to_anchor": (0, -0.45 * _PIXELS / (plot.frame_height or 300)),
                "ncols": 2,
            }
            place = below if legend in plot.below else {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0)}
            axes.legend(*zip(*items, strict=True), borderaxespad=0, **place)


def _label(given: models.Axis, span: models.Range, axis: Axis, limit: Any) -> None:
    axis.set_label_text(given.axis_label or "")
    if isinstance(given.ticker, models.FixedTicker):
        ticks = list(given.ticker.ticks)
        axis.set_ticks(ticks, [str(given.major_label_overrides.get(tick, f"{tick:g}")) for tick in ticks])
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        _format(given.formatter, axis)
    if np.isfinite([span.start, span.end]).all() and span.start != span.end:
        limit(span.start, span.end)


def _format(formatter: Any, axis: Axis) -> None:
    if "%" in str(getattr(formatter, "format", "")):
        axis.set_major_formatter(ticker.PercentFormatter(1.0, 0))
    elif axis.get_scale() == "log":
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(1, 0.4)))


def _colour_bar(bar: models.ColorBar, axes: Axes) -> None:
    width = axes.get_position().width
    place = axes.inset_axes((1 + 0.12 / width, 0.0, 0.16 / width, 1.0))
    drawn = axes.figure.colorbar(ScalarMappable(*scale_of(bar.color_mapper)), cax=place, label=bar.title or "")
    _format(bar.formatter, drawn.ax.yaxis)

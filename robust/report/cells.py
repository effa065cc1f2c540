"""The cells of a map, from a cube or from a boundary, and how they are drawn."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import HoverTool, NumeralTickFormatter

from robust.analysis.directions import Direction, direction_of
from robust.analysis.measures import Measure
from robust.analysis.scans import STATISTICS, Axis, mapped, usual_bins, varying_names, with_all_dimensions
from robust.analysis.searches import whole_number
from robust.errors import StudyError
from robust.language.readers import read_choice
from robust.report import style
from robust.store.cube import as_cube
from robust.study.plan import Plan

_MOST_DOTTED = 15_000  # cells; along smaller ones a dotted line would look solid


class Map:
    """Cells along one or two `axes`, for each of the `controllers`. `labels` are those of the axes.

    `cells` has their `value`, and the counts `total`, `done`, `passed` and `diverged`.
    """

    metric: str
    label: str
    direction: Direction
    controllers: list[str]
    axes: list[Axis]
    labels: list[str]
    cells: dict[str, np.ndarray]

    def table(self, controller: int) -> pd.DataFrame:
        """A row per cell, with its edges, its figures, and texts for the hover."""
        return self._rows(controller, np.arange(self.cells["value"][controller].size))

    def _rows(self, controller: int, places: np.ndarray) -> pd.DataFrame:
        frame = pd.DataFrame({name: x[controller].ravel()[places] for name, x in self.cells.items()})
        indices = np.unravel_index(places, self.cells["value"].shape[1:])
        for letter, axis, index in zip("xy", self.axes, indices, strict=False):
            ranges = [f"{low:.4g} to {high:.4g}" for low, high in zip(axis.edges[:-1], axis.edges[1:], strict=True)]
            texts = np.array([f"{x:.6g}" for x in axis.centres] if axis.exact else ranges)
            columns = {"0": axis.edges[:-1], "1": axis.edges[1:], "_centre": axis.centres, "_text": texts}
            frame = frame.assign(**{letter + suffix: values[index] for suffix, values in columns.items()})
        pattern = ".1%" if self.metric == "passed" else ".4g"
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
            f"{letter}{end}": hv.Dimension(f"{axis.name} {end}", label=label)
            for end in "01"
            for letter, axis, label in zip("xy", self.axes, self.labels, strict=True)
        }
        frame = self.table(controller).rename(columns={column: corner.name for column, corner in corners.items()})
        scale = self._colour_scale()
        frame["shade"] = frame.value.clip(*scale["clim"])  # a margin may be infinite
        shown = ["value", "shade", "text", "x_text", "y_text", "passed", "diverged", "done", "total"]
        cells = hv.Rectangles(frame, [corner.name for corner in corners.values()], shown).opts(
            **scale,
            **self._look(),
            colorbar=with_scale,
            tools=[self.hover()],
        )
        empty = hv.Rectangles(frame[frame.value.isna()], cells.kdims, [])
        empty = empty.opts(fill_alpha=0, line_width=0, hooks=[_hatch])
        crosses = hv.Points(frame[frame.diverged > 0], ["x_centre", "y_centre"], [])
        cross_size = min(max(200 // max(len(x.centres), len(y.centres)), 3), 9)
        crosses = crosses.opts(marker="x", color="black", size=cross_size)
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

    def _look(self) -> dict[str, Any]:
        return {"line_width": 0.4, "line_color": "white", "line_alpha": 0.25}

    def _colour_scale(self) -> dict[str, Any]:
        """The options that colour the cells, which are the same for every controller."""
        values = self.cells["value"][np.isfinite(self.cells["value"])]
        limit = self.direction.limit
        if limit is not None and np.isinf(self.cells["value"]).any():  # the scale's ends must be on their sides of it
            values = np.append(values, [limit - abs(limit) / 2, limit + (abs(limit) or 1.0)])
        is_rate = self.metric == "passed"
        low, high = (0.0, 1.0) if is_rate or not len(values) else (values.min(), values.max())
        high = high if high > low else low + (abs(low) or 1)
        is_log = not is_rate and style.spans_decades(values)
        return {
            "color": "shade",
            "cmap": style.bad_to_good() if is_rate else _palette(self.direction, low, high, is_log),
            "clim": (low, high),
            "cnorm": "log" if is_log else "linear",
            "clipping_colors": {"NaN": "white"},
            "clabel": self.label,
            "colorbar_opts": {"formatter": NumeralTickFormatter(format="0%")} if is_rate else {},
        }

    def _boundaries(self, controller: int) -> Iterator[hv.Segments]:
        """Solid lines around the cells in which every run passed, and dotted ones around those in which most did."""
        passed, done = self.cells["passed"][controller], self.cells["done"][controller]
        whole, most = [self._borders(inside, done > 0) for inside in (passed == done, 2 * passed >= done)]
        most = most - whole if passed.size < _MOST_DOTTED else set()
        for lines, dash in ((most, "dotted"), (whole, "solid")):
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


def _palette(direction: Direction, low: float, high: float, is_log: bool) -> list[str]:
    """It turns from good to bad at a requirement's limit."""
    if not direction.sign:
        return style.palette(style.NEUTRAL)
    turn = 0.5
    if direction.limit is not None:
        ends = np.array([low, high, direction.limit])
        low, high, limit = np.log(np.maximum(ends, 1e-300)) if is_log else ends
        turn = (limit - low) / (high - low)
    return style.bad_to_good(turn) if direction.sign > 0 else style.bad_to_good(1 - turn)[::-1]


def _hatch(plot: Any, _: Any) -> None:
    """A HoloViews hook, which is its documented way to reach Bokeh's glyph."""
    plot.handles["glyph"].update(hatch_pattern="/", hatch_color="#aaaaaa", hatch_scale=7, hatch_alpha=1)


class CubeMap(Map):
    """A statistic of a metric of a cube. `wanted` has the names of the axes, or None for any."""

    def __init__(
        self, cube: xr.Dataset | str | Path, metric: str, wanted: list[str | None], statistic: str, bins: int | None
    ) -> None:
        cube, self.plan = as_cube(cube, one_study=False)
        self.cube = with_all_dimensions(cube, self.plan)
        self.measure = Measure(self.plan, metric)
        names = _axis_names(varying_names(self.cube, self.plan), wanted)
        bins = None if bins is None else whole_number("bins", bins, 2, 500)
        self.axes = [Axis.of(self.cube, self.plan, name, bins) for name in names]
        statistic = "mean" if metric == "passed" else read_choice(statistic, STATISTICS, "a statistic")
        self.cells = mapped(self.cube, self.axes, self.measure, statistic)
        prefix = f"{statistic} " if self.cells["total"].max() > 1 else ""
        self.label = "pass rate" if metric == "passed" else style.with_unit(prefix + metric, self.measure.unit)
        self.metric = metric
        self.direction = direction_of(self.plan, metric)
        self.labels = [style.axis_label(self.plan, axis.name) for axis in self.axes]
        self.controllers = [str(name) for name in self.cube.controller.values]


class SharpMap(Map):
    """What `boundary` found."""

    def __init__(self, found: xr.Dataset, metric: str, wanted: list[str | None]) -> None:
        if metric not in ("passed", "pass_rate"):
            raise StudyError(f'a boundary has only the pass rate. To map "{metric}", run the study.')
        rates = found["pass_rate"]
        rates = rates if "controller" in rates.dims else rates.expand_dims("controller")
        swept = [str(name) for name in rates.dims if name != "controller" and rates.sizes[name] > 1]
        names = _axis_names(swept, wanted)
        for name in names:
            read_choice(name, swept, "swept here")
        rates = rates.mean([name for name in rates.dims if name not in ("controller", *names)])
        rates = rates.sortby(names).transpose("controller", *names)
        self.metric, self.label, self.direction = "passed", "pass rate", Direction(1)
        self.controllers = [str(name) for name in rates.controller.values]
        self.axes = [Axis.along(name, rates[name].values) for name in names]
        self.labels = [style.with_unit(name, found[name].attrs.get("units", "")) for name in names]
        runs = found.attrs.get("samples", 1) * (found["pass_rate"].size // rates.size)
        total = np.where(np.isnan(rates.values), 0, runs)
        passed = np.rint(np.nan_to_num(rates.values) * runs).astype(int)
        self.cells = {"value": rates.values, "total": total, "done": total, "passed": passed, "diverged": 0 * total}

    def table(self, controller: int) -> pd.DataFrame:
        """In a heatmap, equal cells above each other are one. There are far too many to draw each."""
        if len(self.axes) == 1:
            return super().table(controller)
        values = self.cells["value"][controller]
        starts = np.flatnonzero(np.diff(values, prepend=np.inf) != 0)
        frame = self._rows(controller, starts)
        last = self._rows(controller, np.append(starts[1:], values.size) - 1)
        spans = frame.y_text.where(frame.y_text == last.y_text, frame.y_text + " to " + last.y_text)
        return frame.assign(y1=last.y1, y_text=spans)

    def _look(self) -> dict[str, Any]:
        return {"line_width": 0.6, "line_color": "shade"}  # or the browser leaves seams


class RunsMap(Map):
    """The pass rate of some flat results, each under its label. All are of the same scenarios."""

    def __init__(self, plan: Plan, runs: Mapping[str, Mapping[str, np.ndarray]], names: Sequence[str]) -> None:
        first = next(iter(runs.values()))
        self.metric, self.label, self.direction = "passed", "pass rate", Direction(1)
        self.controllers = list(runs)
        self.labels = [style.axis_label(plan, name) for name in names]
        self.axes = []
        for name in names:
            values = np.unique(first[name])
            bins = usual_bins(len(values), len(np.unique(first["sample"])), name in plan.sweep)
            self.axes.append(Axis.along(name, values, bins))
        shape = [len(axis.centres) for axis in self.axes]
        cell = np.ravel_multi_index([axis.cell_of(first[axis.name]) for axis in self.axes], shape)

        def counted(flags: list[np.ndarray]) -> np.ndarray:
            return np.array([np.bincount(cell[x], minlength=math.prod(shape)).reshape(shape) for x in flags])

        total = counted([np.ones(len(cell), bool)] * len(runs))
        passed = counted([x["passed"] for x in runs.values()])
        diverged = counted([~np.isnan(x["diverged_at"]) for x in runs.values()])
        rates = np.where(total > 0, passed / np.maximum(total, 1), np.nan)
        self.cells = {"value": rates, "total": total, "done": total, "passed": passed, "diverged": diverged}


def map_of(
    source: xr.Dataset | str | Path, metric: str, wanted: list[str | None], statistic: str, bins: int | None
) -> Map:
    if isinstance(source, xr.Dataset) and "pass_rate" in source and "simulated" in source:
        return SharpMap(source, metric, wanted)
    return CubeMap(source, metric, wanted, statistic, bins)


def _axis_names(varying: list[str], wanted: list[str | None]) -> list[str]:
    spare = [name for name in varying if name not in wanted]
    if wanted.count(None) > len(spare) or (wanted[0] is not None and wanted[0] in wanted[1:]):
        other = " For one, use robust.plot.profile." if len(wanted) > 1 else ""
        raise StudyError(f"this figure needs {len(wanted)} of the names that the cube varies, each once.{other}")
    return [name or spare.pop(0) for name in wanted]

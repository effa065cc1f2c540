"""A heatmap to click on, for notebooks."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import holoviews as hv
import panel as pn
import xarray as xr

from robust.analysis.scans import varying_names, with_all_dimensions, worst_scenario
from robust.errors import RunError, StudyError
from robust.execution.replay import replay
from robust.report.cells import CubeMap
from robust.report.trajectories import describe_run, trajectory
from robust.store.cube import as_cube
from robust.store.selection import MASKED


def explorer(cube: xr.Dataset | str | Path) -> pn.Column:
    """Choose a metric and two axes, and click a cell to see its worst scenario replayed.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store.

    Returns
    -------
    panel.Column
        For a notebook to show.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> app = robust.plot.explorer(cube)  # as the last line of a cell, this shows it
    >>> [menu.value for menu in app[0]]
    ['passed', 'J', 'v.delay']
    """
    return _Explorer(cube).layout


class _Explorer:
    def __init__(self, cube: xr.Dataset | str | Path) -> None:
        cube, plan = as_cube(cube)
        self.cube = with_all_dimensions(cube, plan)
        names = varying_names(self.cube, plan)
        if len(names) < 2:
            raise StudyError("the explorer needs a cube that varies two or more names.")
        metrics = [name for name in plan.metrics if name in cube]
        self.metric = pn.widgets.Select(label="metric", options=["passed", *metrics], width=200)
        self.x, self.y = [
            pn.widgets.Select(label=axis, options=names, value=x, width=200)
            for axis, x in zip("xy", names, strict=False)
        ]
        self.caption = pn.pane.Str("Click a cell to replay its worst scenario.")
        self.maps = pn.Row()
        self.run = pn.Column()
        for widget in (self.metric, self.x, self.y):
            widget.param.watch(self._choose, "value")
        self.layout = pn.Column(pn.Row(self.metric, self.x, self.y), self.maps, self.caption, self.run)
        self._draw()

    def _choose(self, event: Any) -> None:
        if self.x.value == self.y.value:  # swaps the axes, which calls this again
            other = self.y if event.obj is self.x else self.x
            other.value = event.old
        else:
            self._draw()

    def _draw(self) -> None:
        figure = CubeMap(self.cube, self.metric.value, [self.x.value, self.y.value], "mean", None)
        panes = []
        self._taps = []
        for index in range(len(figure.controllers)):
            panel = figure.panel(index, with_scale=index == len(figure.controllers) - 1).opts(toolbar=None)
            tap = hv.streams.SingleTap(source=panel)
            tap.add_subscriber(lambda x, y, index=index: self._show(figure, index, (x, y)))
            self._taps.append(tap)
            panes.append(pn.pane.HoloViews(panel, linked_axes=False))
        self.maps.objects = panes

    def _show(self, figure: CubeMap, controller: int, place: tuple[float, float]) -> None:
        cell = figure.cube.isel(controller=[controller])
        for axis, value in zip(figure.axes, place, strict=True):
            if not axis.edges[0] <= value <= axis.edges[-1]:
                return
            inside = cell[axis.name].copy(data=axis.cell_of(cell[axis.name].values) == axis.cell_of(value))
            if inside.ndim == 1:
                cell = cell.isel({inside.dims[0]: inside.values})
            else:  # joined studies, each with draws of its own
                cell = cell.assign(status=cell.status.where(inside, MASKED))
        measure = None if figure.measure.text == "passed" else figure.measure
        self.caption.object = "Replaying..."
        self.run.objects = []
        try:
            at = worst_scenario(cell, figure.plan, measure) if cell.status.size else None
            series = None if at is None else replay(self.cube, at)
        except (StudyError, RunError) as error:  # a notebook would not show what a callback raises
            self.caption.object = str(error)
            return
        if series is None:
            self.caption.object = "No scenario in this cell has been run."
            return
        self.run.objects = [pn.pane.HoloViews(trajectory(series))]
        self.caption.object = describe_run(series)

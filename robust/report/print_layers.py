"""Bokeh's glyphs, drawn by Matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from bokeh import models
from matplotlib import colors
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Patch

from robust.errors import StudyError

POINTS = 0.75  # of a pixel
_MARKERS = {
    "circle": "o",
    "square": "s",
    "star": "*",
    "x": "x",
    "cross": "+",
    "y": "1",
    "diamond": "D",
    "triangle": "^",
    "inverted_triangle": "v",
}


def scale_of(mapper: models.ContinuousColorMapper) -> tuple[colors.Normalize, colors.Colormap]:
    norm = colors.LogNorm if isinstance(mapper, models.LogColorMapper) else colors.Normalize
    return norm(mapper.low, mapper.high), colors.ListedColormap(list(mapper.palette)).with_extremes(bad="white")


class Layer:
    """One renderer. `draw` returns what stands for it in a legend."""

    def __init__(self, renderer: models.GlyphRenderer, order: int) -> None:
        self.glyph = renderer.glyph
        self.data = renderer.data_source.data
        self.order = order

    def draw(self, axes: Axes) -> Artist | None:
        kind = type(self.glyph).__name__
        method = getattr(self, f"_{kind.lower()}", None)
        if method is None:
            raise StudyError(f"this figure has a layer of the kind {kind}, which only .html can hold.")
        return method(axes)

    def _get(self, name: str) -> Any:
        """A property's value, or its column."""
        spec = getattr(self.glyph, name)
        if hasattr(spec, "value"):
            return spec.value
        column = getattr(spec, "field", spec)
        if not isinstance(column, str) or column not in self.data:
            return spec
        values = np.asarray(self.data[column])
        if isinstance(mapper := getattr(spec, "transform", None), models.ContinuousColorMapper):
            norm, palette = scale_of(mapper)
            return palette(norm(np.ma.masked_invalid(values.astype(float))))
        return values

    def _colour(self, part: str) -> Any:
        colour = self._get(f"{part}_color")
        return "none" if colour is None else colors.to_rgba_array(colour, self._get(f"{part}_alpha"))

    def _stroke(self) -> dict[str, Any]:
        width = POINTS * float(np.mean(self._get("line_width")))
        return {"linewidth": width, "linestyle": dashes(self._get("line_dash"), width), "zorder": self.order}

    def _line(self, axes: Axes) -> Artist:
        return axes.plot(self._get("x"), self._get("y"), color=self._colour("line")[0], **self._stroke())[0]

    def _scatter(self, axes: Axes) -> Artist:
        marker = _MARKERS.get(str(self._get("marker")), "o")
        look = (
            {"c": self._colour("line")}
            if marker in "x+1"
            else {"c": self._colour("fill"), "edgecolors": self._colour("line")}
        )
        area = np.square(POINTS * np.asarray(self._get("size")))
        return axes.scatter(
            self._get("x"), self._get("y"), area, marker=marker, linewidths=0.75, zorder=self.order, **look
        )

    def _segment(self, axes: Axes) -> Artist:
        ends = np.array([self._get(name) for name in ("x0", "y0", "x1", "y1")], float).T.reshape(-1, 2, 2)
        return axes.add_collection(LineCollection(list(ends), colors=self._colour("line"), **self._stroke()))

    def _quad(self, axes: Axes) -> Artist:
        left, right, bottom, top = np.broadcast_arrays(*map(self._get, ("left", "right", "bottom", "top")))
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]], float)
        return self._filled(axes, np.moveaxis(corners, -1, 0))

    def _patch(self, axes: Axes) -> Artist:
        return self._filled(axes, np.column_stack([self._get("x"), self._get("y")])[None])

    def _varea(self, axes: Axes) -> Artist:
        x, low, high = map(self._get, ("x", "y1", "y2"))
        return self._filled(axes, np.column_stack([np.r_[x, x[::-1]], np.r_[low, high[::-1]]])[None])

    def _filled(self, axes: Axes, shapes: np.ndarray) -> Artist:
        look = {"facecolors": self._colour("fill"), "zorder": self.order}
        if self._get("hatch_pattern"):
            look |= {"hatch": "////", "edgecolors": self._colour("hatch"), "linewidth": 0}
        elif hasattr(self.glyph, "line_color"):
            look |= {"edgecolors": self._colour("line"), "linewidth": self._stroke()["linewidth"]}
        drawn = axes.add_collection(PolyCollection(list(shapes), **look))
        return Patch(facecolor=next(iter(drawn.get_facecolor()), "none"))  # type: ignore[arg-type]


def dashes(pattern: Any, width: float) -> Any:
    """Matplotlib's style of line for Bokeh's."""
    if isinstance(pattern, str):
        return {"dotdash": "dashdot"}.get(pattern, pattern)
    return (0, tuple(POINTS * length / max(width, 0.5) for length in pattern)) if len(pattern) else "solid"

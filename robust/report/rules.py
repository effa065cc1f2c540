"""The rules of `explain`, as bars."""

from __future__ import annotations

import holoviews as hv
import numpy as np
import xarray as xr

from robust.report import style


def rule_bars(rules: xr.Dataset) -> hv.Layout:
    """A panel for each controller."""
    panels = []
    for controller in rules.controller.values:
        one = rules.sel(controller=controller)
        shown = one.isel(rank=one.rule.values != "")
        place = -np.arange(shown.sizes["rank"])
        layers = []
        for name, label, shift, colour in (
            ("coverage", "of all failures are here", 0.19, "#6f7a86"),
            ("density", "of these runs fail", -0.19, style.BAD),
        ):
            y = place + shift
            bars = hv.Rectangles((0 * y, y - 0.17, 100 * shown[name].values, y + 0.17), label=label)
            layers.append(bars.opts(color=colour, line_width=0, show_legend=True))
        panel = hv.Overlay(layers).opts(
            title=": ".join(filter(None, [str(controller), one.note.item()])),
            fontsize={"title": 9},
            xlabel="%",
            ylabel="",
            xlim=(0, 100),
            ylim=(0.4 - max(len(place), 1), 0.6),
            yticks=list(zip(place.tolist(), shown.rule.values.tolist(), strict=True)) or [(0, "no rule")],
            frame_width=420,
            frame_height=30 + 40 * max(len(place), 1),
            legend_position="right",
            **style.TOOLS,
        )
        panels.append(panel)
    return style.side_by_side(panels, 1).opts(shared_axes=False)

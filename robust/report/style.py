"""Colours and labels that all figures share. Importing this loads HoloViews with its Bokeh backend."""

import math
from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
from bokeh.models import CustomJSTickFormatter

from robust.store.store import coordinate_labels
from robust.study.plan import Plan

# A notebook gets its scripts from the kernel and not from a CDN, which a cluster or a lab may not reach.
hv.extension("bokeh", inline=True, logo=False)

# Okabe and Ito's palette, which colour-blind readers can tell apart
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
# In every figure and page, blue is good and vermilion is bad. What is neither is grey.
GOOD, BAD = "#0072B2", "#D55E00"
_BAD_TO_GOOD = ("#8c3800", BAD, "#f0b183", "#f4f1ec", "#9cc6e0", "#3f92c5", "#005a8e")
NEUTRAL = ("#f0eef2", "#3b3447")
TOOLS = {"default_tools": ["pan", "box_zoom", "reset", "save"], "active_tools": []}


def colours(names: Sequence[str]) -> dict[str, str]:
    return {str(name): COLOURS[i % len(COLOURS)] for i, name in enumerate(names)}


def palette(stops: Sequence[str], places: Any = None) -> list[str]:
    """Colours at these `places` from 0 to 1 along the `stops`; by default 256 even ones."""
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    places = np.linspace(0, 1, 256) if places is None else places
    mixed = np.array([np.interp(places, np.linspace(0, 1, len(stops)), channel) for channel in channels]).T
    return ["#" + bytes(colour).hex() for colour in mixed.round().astype(np.uint8)]


def bad_to_good(turn: float = 0.5) -> list[str]:
    """A scale that is pale at the share `turn` of its length. Beyond 0 or 1, all of it is on one side."""
    shares = np.linspace(0, 1, 256)
    turn = min(max(turn, -0.1), 1.1)
    worse = 0.5 * shares / max(turn, 1e-9)
    better = 1 - 0.5 * (1 - shares) / max(1 - turn, 1e-9)
    return palette(_BAD_TO_GOOD, np.where(shares < turn, worse, better))


def with_unit(name: str, unit: str) -> str:
    """A label such as "J (kg m^2)". Bokeh would read dollars and backslashes in a user's unit as TeX."""
    unit = unit.replace("\\", "/").replace("$$", "$ $")
    return name if unit in ("", "1") else f"{name} ({unit})"


def axis_label(plan: Plan, name: str) -> str:
    return with_unit(name, coordinate_labels(plan, name)["units"])


def spans_decades(values: Any, decades: float = 2) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() > values.min() * 10**decades)


def scales(log_x: bool, log_y: bool) -> dict[str, Any]:
    """The options for linear or log axes. Log axes get plain numbers, which are easier to read than powers of ten."""
    options: dict[str, Any] = {"logx": bool(log_x), "logy": bool(log_y)}
    for axis, is_log in (("x", log_x), ("y", log_y)):
        if is_log:
            options[f"{axis}formatter"] = CustomJSTickFormatter(code="return String(Number(tick.toPrecision(6)))")
    return options


def log_ticks(axis: str, low: float, high: float) -> dict[str, Any]:
    """1, 2, 5, 10 for a short log axis, on which Bokeh would label only a few powers of ten, or only its upper end."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [x for power in decades for x in (float(f"{m}e{power}") for m in (1, 2, 5)) if low <= x <= high]
    return {f"{axis}ticks": ticks} if 3 <= len(ticks) <= (7 if axis == "x" else 9) else {}


def line(frame: pd.DataFrame, x: str, y: str, label: str = "", hover: bool = True, **look: Any) -> hv.Curve:
    curve = hv.Curve(frame, [x], [y], label=label)
    return curve.opts(**{"line_width": 2, "muted_alpha": 0.2, **look}, tools=["hover"] if hover else [])


def dots(
    frame: pd.DataFrame, x: str, y: str, label: str, also: Sequence[str] = (), hover: Any = "hover", **look: Any
) -> hv.Scatter:
    """A scatter plot. `also` are further columns for the `hover`, which is a tool or None."""
    scatter = hv.Scatter(frame, [x], [y, *also], label=label)
    return scatter.opts(**look, muted_alpha=0.2, tools=[hover] if hover else [])


def side_by_side(panels: Sequence[Any], columns: int) -> hv.Layout:
    return hv.Layout(list(panels)).cols(columns).opts(toolbar="right")

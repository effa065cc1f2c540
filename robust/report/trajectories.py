"""Time series of replayed runs."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from robust.errors import StudyError, quoted, suggestion
from robust.report import style
from robust.study.noise_text import is_noise_text

_SLIDING = re.compile(r"\w+\.(s\d*|s_\w+|sigma\d*)")
_BUCKETS = 800


def thin(t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest point of each short stretch. Taking every n-th point could hide chattering altogether."""
    if len(t) <= 4 * _BUCKETS:
        return t, values
    size = -(-len(t) // _BUCKETS)
    stretches = np.pad(np.nan_to_num(values), (0, -len(t) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(stretches)) * size
    lowest, highest = starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)
    last = len(t) - 1
    keep = np.unique(np.minimum(np.r_[0, lowest, highest, last], last))
    return t[keep], values[keep]


def _usual_signals(run: xr.Dataset) -> list[str]:
    """The outputs, or else the states; the inputs; and the controller's sliding variables, under their short names."""
    names = list(map(str, run.data_vars))
    outputs = [name for name in names if f"{name}.error" in names]
    inputs = [name for name in names if f"{name}.applied" in names]
    states = [name.removesuffix(".final") for name in run.attrs.get("metrics", ()) if name.endswith(".final")]
    sliding = [name.partition(".")[2] for name in names if _SLIDING.fullmatch(name)]
    return [*(outputs or states[:6]), *inputs, *sliding]


def _find(run: xr.Dataset, name: str) -> str | None:
    """A signal's full name in this run, which may be that of its controller's own."""
    own = f"{run.attrs.get('at', {}).get('controller')}.{name}"
    return next((candidate for candidate in (name, own) if candidate in run.data_vars), None)


def trajectory(run: xr.Dataset | Mapping[str, xr.Dataset], signals: Sequence[str] | None = None) -> hv.Layout:
    """Draw the signals of a replay over time.

    Parameters
    ----------
    run : xarray.Dataset, or mapping of str to xarray.Dataset
        What `robust.replay` returned; or several such, under their labels.
    signals : sequence of str, optional
        By default the outputs with their references, the inputs, and the sliding variables. Those are a controller's
        lets called ``s``, ``s1``, ``s_level`` and the like.

    Returns
    -------
    holoviews.Layout
        A panel for each signal. A dotted line marks where a run broke a requirement, or diverged.

    Examples
    --------
    >>> import robust
    >>> run = robust.replay(robust.new("motor"), {"J": 0.01, "v.delay": 0, "sample": 0})
    >>> [[line.label for line in panel] for panel in robust.plot.trajectory(run, ["w", "i"])]
    [['w', 'reference'], ['i']]
    """
    runs = {"": run} if isinstance(run, xr.Dataset) else run
    if (
        not isinstance(runs, Mapping)
        or not runs
        or not all(isinstance(x, xr.Dataset) and "t" in x.dims for x in runs.values())
    ):
        raise StudyError("expected what robust.replay returns, or a dict of those.")
    usual = dict.fromkeys(name for x in runs.values() for name in _usual_signals(x))
    names = [signals] if isinstance(signals, str) else list(signals or usual)
    return style.side_by_side([_panel(runs, name, name == names[0], name == names[-1]) for name in names], 1)


def _panel(runs: Mapping[str, xr.Dataset], name: str, is_top: bool, last: bool) -> hv.Overlay:
    full_names = {label: _find(run, name) for label, run in runs.items()}
    having = {label: runs[label][full_name] for label, full_name in full_names.items() if full_name}
    if not having:
        known = map(str, next(iter(runs.values())).data_vars)
        raise StudyError(f"{quoted(name)} is not a signal of this run. {suggestion(name, known)}")
    first_label, first_signal = next(iter(having.items()))
    first = runs[first_label]

    def line(signal: xr.DataArray, label: str, **look: Any) -> hv.Curve:
        t, values = thin(signal.t.values, signal.values)
        frame = pd.DataFrame({"t": t, name: np.where(np.isfinite(values), values, np.nan)})
        return style.line(frame, "t", name, label, **look)

    colours = style.colours(list(runs))
    layers = [
        line(signal, label or name, color=colours[str(label)], line_width=1.2, alpha=0.85)
        for label, signal in having.items()
    ]
    if f"{name}.reference" in first:
        layers.append(line(first[f"{name}.reference"], "reference", color="black", line_dash="dashed", line_width=1))
    if len(runs) == 1 and f"{name}.applied" in first and not first[f"{name}.applied"].equals(first[name]):
        layers.append(line(first[f"{name}.applied"], "delivered", color=style.COLOURS[1], line_width=1, alpha=0.7))
    marks = [mark for label, run in runs.items() for mark in _marks(run, label)]
    lines = [hv.VLine(time).opts(color=style.BAD, line_width=1.5, line_dash="dotted") for time, _ in marks]
    return hv.Overlay([*layers, *lines]).opts(
        xlabel=style.with_unit("t", first.t.attrs.get("units", "")) if last else "",
        ylabel=style.with_unit(name, first_signal.attrs.get("units", "")),
        frame_width=680,
        frame_height=105,
        legend_position="right",
        show_legend=len(layers) > 1,
        title="; ".join(text for _, text in marks[:3]) if is_top else "",
        fontsize={"title": 9},
        **style.TOOLS,
    )


def _marks(run: xr.Dataset, label: str) -> list[tuple[float, str]]:
    """The times at which a run failed, each with what happened."""
    who = f"{label} " if label else ""
    if "cause" in run.attrs:
        time = run.attrs["metrics"]["diverged_at"]
        return [(time, f"{who}diverges at t = {time:.4g}")]
    broken = run.attrs.get("broken", {}).items()
    return [(time, f'{who}breaks "{name}" at t = {time:.4g}') for name, time in broken if time is not None]


def describe_run(series: xr.Dataset) -> str:
    """A replay's scenario and how it ended, in a sentence."""
    at = {name: "of its own" if is_noise_text(x) else x for name, x in series.attrs["at"].items()}
    scenario = ", ".join(f"{name} = {x:.6g}" if isinstance(x, float) else f"{name} = {x}" for name, x in at.items())
    broken = series.attrs.get("broken", {}).items()
    breaks = [f'"{name}"' + ("" if time is None else f" at t = {time:.4g}") for name, time in broken]
    outcome = "passed." if series.attrs["passed"] else f"failed. It broke {', '.join(breaks)}."
    if "cause" in series.attrs:
        outcome = f"diverged {series.attrs['cause']}"
    caveat = f" Note that {series.attrs['caveat']}" if "caveat" in series.attrs else ""
    return f"{scenario}: {outcome}{caveat}"

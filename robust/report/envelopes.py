"""The band of all trajectories, as a figure."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from robust.errors import StudyError
from robust.language.readers import read_choice
from robust.report import style

_GREYS = ("#d5d9de", "#9aa3ad", "#6f7a86")  # of the bands, from the outside in


def envelope(band: xr.Dataset, signals: Sequence[str] | None = None) -> hv.Layout:
    """Draw the band of all runs, with its median, the reference and the worst run.

    Parameters
    ----------
    band : xarray.Dataset
        What `robust.envelope` returned, or a selection from it. Several sweep cells are drawn as one: each band then
        encloses that of every cell, and the median is that of theirs.
    signals : sequence of str, optional
        By default all that it has.

    Returns
    -------
    holoviews.Layout
        A row for each signal, and a column for each controller, whose title counts the runs that diverged.

    Examples
    --------
    >>> import robust
    >>> band = robust.envelope(robust.new("motor"), progress=False)
    >>> top, _ = robust.plot.envelope(band)
    >>> [layer.label for layer in top]
    ['all runs', '5% to 95% of some cell', 'median', 'worst run', 'reference']
    """
    if not isinstance(band, xr.Dataset) or "signals" not in band.attrs or "worst_excess" not in band:
        raise StudyError("expected what robust.envelope returns.")
    band = band.expand_dims([name for name in ("controller", "quantile") if name not in band.dims])
    known = [name for name in band.attrs["signals"] if name in band]
    wanted = [signals] if isinstance(signals, str) else signals or known
    names = [read_choice(name, known, "a signal of this envelope") for name in wanted]
    return side_by_side({str(name): band.sel(controller=name) for name in band.controller.values}, names)


def side_by_side(columns: Mapping[str, xr.Dataset], signals: Sequence[str]) -> hv.Layout:
    """A column for each of these envelopes of one controller."""
    width = {1: 680, 2: 380}.get(len(columns), 260)
    panels = []
    for name in signals:
        for number, (label, band) in enumerate(columns.items(), 1):
            panel = hv.Overlay(list(_layers(band, name))).opts(
                title=_title(label, band) if name == signals[0] else "",
                xlabel=style.with_unit("t", band.t.attrs.get("units", "")) if name == signals[-1] else "",
                ylabel=style.with_unit(name, band[name].attrs.get("units", "")) if number == 1 else "",
                show_legend=number == len(columns) and name == signals[0],
                legend_position="right",
                fontsize={"title": 10},
                frame_width=width,
                frame_height=170,
                **style.TOOLS,
            )
            panels.append(panel)
    return style.side_by_side(panels, len(columns))


def _title(label: str, band: xr.Dataset) -> str:
    runs, diverged = int(band["runs"].sum()), int(band["diverged"].sum())
    text = f"{label}: {runs:,} run{'' if runs == 1 else 's'}"
    return f"{text}; {diverged:,} diverged, not shown" if diverged else text


def _layers(band: xr.Dataset, name: str) -> Iterator[hv.Element]:
    t = band.t.values
    cells = band[name].transpose(..., "quantile", "t").values.reshape(-1, band.sizes["quantile"], len(t))
    levels = band["quantile"].values
    order = np.argsort(levels)
    lower, upper = order[levels[order] < 0.5], order[levels[order] > 0.5][::-1]
    pairs = list(zip(lower, upper, strict=False))
    for number, (low, high) in enumerate(pairs):
        label = "all runs" if levels[high] - levels[low] == 1 else f"{100 * levels[low]:g}% to {100 * levels[high]:g}%"
        label += " of some cell" if len(cells) > 1 and label != "all runs" else ""
        colour = _GREYS[min(number, len(_GREYS) - 1)]
        yield _area(t, np.fmin.reduce(cells[:, low]), np.fmax.reduce(cells[:, high]), name, label, colour)
    for row in sorted(set(order) - {row for pair in pairs for row in pair}):
        with warnings.catch_warnings(action="ignore"):  # of times at which no run has a value
            values = np.nanmedian(cells[:, row], axis=0)
        label = "median" if levels[row] == 0.5 else f"{100 * levels[row]:g}%"
        yield _line(t, values, name, label, color="#303840", line_width=1.5)

    excess = band["worst_excess"]
    if excess.notnull().any():
        worst = band.isel(excess.fillna(-np.inf).argmax(...)) if excess.ndim else band
        colour = style.BAD if worst["worst_excess"] >= 0 and band.attrs.get("is_judged") else style.GOOD
        low, _, high = worst[f"{name}.worst"].transpose("part", "t").values
        yield _line(*_to_and_fro(t, low, high), name, "worst run", color=colour, line_width=1, alpha=0.9)
        if f"{name}.reference" in band and "quantile" not in band[f"{name}.reference"].dims:
            reference = worst[f"{name}.reference"].values
            yield _line(t, reference, name, "reference", color="black", line_dash="dashed", line_width=1)


def _to_and_fro(t: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line through the lowest and the highest value of each stretch, in the order that the trend suggests."""
    falls = np.gradient(np.nan_to_num(low + high)) < 0 if len(t) > 1 else np.zeros(1, bool)
    half = np.diff(t).min(initial=np.ptp(t)) / 4
    times = np.clip(np.column_stack([t - half, t + half]), t[0], t[-1])
    return times.ravel(), np.column_stack([np.where(falls, high, low), np.where(falls, low, high)]).ravel()


def _area(t: np.ndarray, low: np.ndarray, high: np.ndarray, name: str, label: str, colour: str) -> hv.Area:
    known = np.isfinite(low) & np.isfinite(high)
    area = hv.Area((t[known], low[known], high[known]), ["t"], [name, f"{name} above"], label=label)
    return area.opts(color=colour, line_color=colour, line_width=0.5, muted_alpha=0.2)


def _line(t: np.ndarray, values: np.ndarray, name: str, label: str, **look: object) -> hv.Curve:
    frame = pd.DataFrame({"t": t, name: np.where(np.isfinite(values), values, np.nan)})
    return style.line(frame, "t", name, label, True, **look)

"""The figures of a tuning: its front, its gains along that, and its convergence."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from robust.errors import StudyError
from robust.language.readers import read_choice
from robust.report import style
from robust.tuning.common_scale import on_one_scale
from robust.tuning.front import undominated
from robust.tuning.result import Point, Tuning

_FRAME = {"frame_width": 560, "frame_height": 380, "legend_position": "right", **style.TOOLS}


def _objectives(tuning: Tuning) -> list[str]:
    """The names of a tuning's objectives. Refuses what is no tuning."""
    if not isinstance(tuning, Tuning):
        raise StudyError("expected what robust.tune returns.")
    return list(tuning.baseline.objectives)


def front(tuning: Tuning | Mapping[str, Tuning], x: str | None = None, y: str | None = None) -> hv.Overlay:
    """Draw the trials of a tuning, with the front, the default gains and the recommended ones.

    Parameters
    ----------
    tuning : Tuning, or mapping of str to Tuning
        What `robust.tune` returned. Several that have the same objectives are overlaid under their labels, each as its
        front on fresh scenarios. Default objectives are then multiples of what the first one's default gains give.
    x, y : str, optional
        Two of its objectives. With only one objective, `y` is the pass rate.

    Returns
    -------
    holoviews.Overlay
        A dot for each feasible trial, or for each trial if none is feasible.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0, "tune.trials": 16})
    >>> tuning = robust.tune(study, progress=False)
    >>> [dots.label for dots in robust.plot.front(tuning, x="error", y="chatter")]
    ['feasible trials', 'front', 'front, validated', 'default gains', 'recommended']
    """
    if isinstance(tuning, Mapping):
        return _overlaid(tuning, x, y)
    x, y = _axes(tuning, x, y)
    trials = pd.concat([tuning.trials["objectives"], tuning.trials["outcome"]["pass_rate"].rename("pass rate")], axis=1)
    feasible = tuning.trials["outcome"]["feasible"]
    shown = trials[feasible if feasible.any() else np.isfinite(trials[x]) & np.isfinite(trials[y])]

    label = "feasible trials" if feasible.any() else "trials"
    layers = [style.dots(shown, x, y, label, hover=None, color="#bbbbbb", size=3.5)]

    def mark(rows: pd.DataFrame, label: str, **look: Any) -> None:
        layers.append(style.dots(rows, x, y, label, [name for name in rows if name not in (x, y)], **look))

    chosen_label, chosen = chosen_of(tuning)
    if tuning.front:
        mark(_table(tuning.front), "front", color=style.COLOURS[4], size=6)
        mark(_table(tuning.front, validated=True), "front, validated", color=style.COLOURS[1], marker="+", size=8)
        focus = _table([*tuning.front, tuning.baseline, chosen])
    else:
        focus = pd.concat([shown, _table([tuning.baseline])])
    mark(_table([tuning.baseline]), "default gains", color="black", marker="square", size=9.5)
    mark(_table([chosen]), chosen_label, color=style.GOOD if tuning.recommended else style.BAD, marker="star", size=16)
    log_x, log_y = [style.spans_decades(focus[name].dropna(), 1) and shown[name].min() > 0 for name in (x, y)]
    limits = _limits("x", focus[x], log_x) | _limits("y", focus[y], log_y)
    return hv.Overlay(layers).opts(xlabel=x, ylabel=y, **limits, **style.scales(log_x, log_y), **_FRAME)


def _axes(tuning: Tuning, x: str | None, y: str | None) -> tuple[str, str]:
    names = _objectives(tuning)
    x = read_choice(x or next((name for name in reversed(names) if name != y), names[0]), names, "an objective")
    return x, read_choice(y, names, "an objective") if y else next((name for name in names if name != x), "pass rate")


def _overlaid(tunings: Mapping[str, Tuning], x: str | None, y: str | None) -> hv.Overlay:
    if not tunings or not all(map(_objectives, tunings.values())):
        raise StudyError("expected what robust.tune returns, or a dict of those.")
    first = next(iter(tunings))
    x, y = _axes(tunings[first], x, y)
    layers, shown = [], []
    for (label, (default, *points)), colour in zip(
        on_one_scale(tunings).items(), style.colours(list(tunings)).values(), strict=True
    ):
        rows = _table(points, validated=True).dropna(subset=[x, y]) if points else _table([default], True)[:0]
        settings = tunings[label]._plan.tune
        holds = rows["pass rate"] >= (settings.pass_rate if settings else 0) - 1e-12
        short, rows = rows[~holds], rows[holds]
        best = rows.iloc[undominated(rows[[x, y]].to_numpy())] if len(rows) and y != "pass rate" else rows
        name = label if points else f"{label}: no feasible trial"
        others = [column for column in rows if column not in (x, y)]
        layers.append(style.line(best, x, y, name, hover=False, color=colour, line_width=1.2))
        layers.append(style.dots(rows, x, y, name, others, color=colour, size=5))
        if len(short):
            layers.append(
                style.dots(short, x, y, f"{label}, fails too often", others, color=colour, size=5, fill_alpha=0)
            )
        square: dict[str, Any] = {"color": colour, "marker": "square", "size": 10, "fill_alpha": 0.2}
        layers.append(style.dots(_table([default], validated=True), x, y, f"{label}, default gains", **square))
        shown += [rows, short, _table([default], validated=True)]
    focus = pd.concat(shown)[[x, y]].dropna()
    log_x, log_y = [style.spans_decades(focus[name], 1) for name in (x, y)]
    plan = tunings[first]._plan
    unit = "" if plan.tune and plan.tune.minimize else f"over that of {first}'s default gains"
    return hv.Overlay(layers).opts(
        xlabel=style.with_unit(x, unit),
        ylabel=y if y == "pass rate" else style.with_unit(y, unit),
        **_limits("x", focus[x], log_x),
        **_limits("y", focus[y], log_y),
        **style.scales(log_x, log_y),
        **_FRAME,
    )


def gains_along_front(tuning: Tuning) -> hv.Layout:
    """A panel for each gain, over its whole range, against the last objective."""
    assert tuning._plan.tune is not None
    x, _ = _axes(tuning, None, None)
    rows, chosen = _table(tuning.front), _table([chosen_of(tuning)[1]])
    panels = []
    for name, span in tuning._plan.tune.gains.items():
        is_log = span.kind == "loguniform"
        ends = pd.Series([min(span.values), max(span.values)])
        layers = [
            style.dots(rows, x, name, "", color=style.COLOURS[4], size=5),
            style.dots(
                chosen, x, name, "", color=style.GOOD if tuning.recommended else style.BAD, marker="star", size=13
            ),
            *(hv.HLine(end).opts(color="#999999", line_width=1, line_dash="dotted") for end in ends),
        ]
        look = {"frame_width": 240, "frame_height": 150, "show_legend": False, **style.TOOLS}
        scales = style.scales(style.spans_decades(rows[x], 1), is_log)
        panels.append(hv.Overlay(layers).opts(**_limits("y", ends, is_log), **scales, **look))
    return style.side_by_side(panels, 3)


def chosen_of(tuning: Tuning) -> tuple[str, Point]:
    """The gains to set against the default ones, and what they are called."""
    if tuning.recommended:
        return "recommended", tuning.recommended
    return "nearest miss", tuning.nearest_miss or tuning.baseline


def _table(points: Sequence[Point], validated: bool = False) -> pd.DataFrame:
    """A row for each point: its gains, objectives and pass rate."""
    if validated:
        rows = [{**point.gains, **point.validated, "pass rate": point.validated_pass_rate} for point in points]
    else:
        rows = [{**point.gains, **point.objectives, "pass rate": point.pass_rate} for point in points]
    return pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)


def _limits(axis: str, values: pd.Series, log: bool) -> dict[str, Any]:
    """The options that frame an axis around the front: the poor trials would otherwise squeeze it into a corner."""
    low, high = np.log([values.min(), values.max()]) if log else (values.min(), values.max())
    span = high - low or abs(high) or 1.0
    ends = (low - 0.08 * span, high + 0.15 * span)
    ends = (float(np.exp(ends[0])), float(np.exp(ends[1]))) if log else ends
    return {f"{axis}lim": ends} | (style.log_ticks(axis, *ends) if log and np.isfinite(ends).all() else {})


def convergence(tuning: Tuning) -> hv.Layout:
    """Draw how a tuning improved from trial to trial.

    Parameters
    ----------
    tuning : Tuning
        What `robust.tune` returned.

    Returns
    -------
    holoviews.Layout
        A panel for each objective, with its lowest value in a feasible trial so far; and one for the pass rate.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0, "tune.trials": 16})
    >>> tuning = robust.tune(study, progress=False)
    >>> [panel.vdims[0].name for panel in robust.plot.convergence(tuning)]
    ['lowest chatter', 'lowest error', 'highest pass rate (%)']
    """
    names = _objectives(tuning)
    outcome = tuning.trials["outcome"]
    best = {
        f"lowest {name}": tuning.trials["objectives"][name].where(outcome["feasible"]).cummin().ffill()
        for name in names
    }
    best["highest pass rate (%)"] = 100 * outcome["pass_rate"].mask(outcome["dropped"]).cummax().ffill()
    frame: dict[str, Any] = {"frame_width": 240, "frame_height": 160, **style.TOOLS}
    panels = [
        style.line(values.rename(label).reset_index(), "trial", label, color=style.COLOURS[0], **frame)
        for label, values in best.items()
    ]
    panels[-1].opts(ylim=(-3, 103))
    return style.side_by_side(panels, 3)

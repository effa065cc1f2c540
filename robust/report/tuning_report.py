"""The figures and the report of a tuning."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd

from robust.errors import StudyError
from robust.execution.replay import record
from robust.language.readers import read_choice
from robust.report import style
from robust.report.cube_report import study_text
from robust.report.pages import Block, write_page
from robust.report.trajectories import trajectory
from robust.tuning.result import Point, Tuning


def _objectives(tuning: Tuning) -> list[str]:
    """The names of a tuning's objectives. Refuses what is no tuning."""
    if not isinstance(tuning, Tuning):
        raise StudyError("expected what robust.tune returns.")
    return list(tuning.baseline.objectives)


def front(tuning: Tuning, x: str | None = None, y: str | None = None) -> hv.Overlay:
    """Draw the trials of a tuning, with the front, the default gains and the recommended ones.

    Parameters
    ----------
    tuning : Tuning
        What `robust.tune` returned.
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
    names = _objectives(tuning)
    x = read_choice(x or next(name for name in reversed(names) if name != y), names, "an objective")
    y = read_choice(y, names, "an objective") if y else next((name for name in names if name != x), "pass rate")
    trials = pd.concat([tuning.trials["objectives"], tuning.trials["outcome"]["pass_rate"].rename("pass rate")], axis=1)
    feasible = tuning.trials["outcome"]["feasible"]
    shown = trials[feasible if feasible.any() else np.isfinite(trials[x]) & np.isfinite(trials[y])]

    label = "feasible trials" if feasible.any() else "trials"
    layers = [style.dots(shown, x, y, label, hover=None, color="#bbbbbb", size=3.5)]

    def mark(rows: pd.DataFrame, label: str, **look: Any) -> None:
        layers.append(style.dots(rows, x, y, label, [name for name in rows if name not in (x, y)], **look))

    chosen_label, chosen = _chosen(tuning)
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
    frame = {"frame_width": 560, "frame_height": 380, "legend_position": "right"}
    return hv.Overlay(layers).opts(xlabel=x, ylabel=y, **limits, **style.scales(log_x, log_y), **frame, **style.TOOLS)


def _chosen(tuning: Tuning) -> tuple[str, Point]:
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
    best["highest pass rate (%)"] = 100 * outcome["pass_rate"].cummax()
    frame: dict[str, Any] = {"frame_width": 240, "frame_height": 160, **style.TOOLS}
    panels = [
        style.line(values.rename(label).reset_index(), "trial", label, color=style.COLOURS[0], **frame)
        for label, values in best.items()
    ]
    panels[-1].opts(ylim=(-3, 103))
    return style.side_by_side(panels, 3)


def write_tuning_report(tuning: Tuning, path: Path) -> Path:
    plan = tuning._plan
    chosen_label, chosen = _chosen(tuning)
    at = {"controller": plan.controllers[0], **tuning._worst}
    points = {"default": tuning.baseline, chosen_label: chosen}
    runs = {label: record(plan, at | point.gains) for label, point in points.items()}
    scenario = ", ".join(f"{name} = {value:.4g}" for name, value in tuning._worst.items())
    rows = [
        [*(f"{x:.4g}" for x in (*p.validated.values(), *p.gains.values())), f"{p.validated_pass_rate:.1%}"]
        for p in tuning.front
    ]
    blocks = [
        Block(table=tuning._table()),
        Block(text="Figures are over the study's scenarios, and in brackets over fresh scenarios and noise."),
        Block("The front", figure=front(tuning)),
        Block("Convergence", figure=convergence(tuning)),
        Block(
            "Before and after",
            f"In the scenario on which the default gains do worst: {scenario}.",
            figure=trajectory(runs),
        ),
    ]
    if rows:
        blocks.append(Block("The front, validated", table=[[*chosen.objectives, *chosen.gains, "pass rate"], *rows]))
    blocks.append(Block("The study", code=study_text(plan)))
    assert plan.tune is not None
    good = tuning.recommended is not None and chosen.validated_pass_rate >= plan.tune.pass_rate
    return write_page(path, plan.title or "Gain tuning", [(good, tuning.verdict)], blocks)

"""What a tuning returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from robust.language.descriptions import html_table
from robust.study.plan import Plan
from robust.study.tune import Objective
from robust.tuning.shares import interval_text, share_text

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Point:
    """One set of gains, and how it did.

    Attributes
    ----------
    gains : dict of str to float
        The value of each tuned name.
    objectives : dict of str to float
        Each objective over the study's scenarios. Lower is better.
    pass_rate : float
        The share of the study's scenarios that passed.
    failing : dict of str to int
        How many of them "diverged", and how many broke each requirement. Counts of 0 are left out.
    validated : dict of str to float
        The objectives on fresh scenarios and noise, which had no part in choosing it.
    validated_pass_rate : float
        The pass rate on those.
    pass_low, pass_high : float
        The interval of that rate, at the tuning's ``confidence`` or else 95%. Sweep cells of one sample count as one.
    samples : int
        How many fresh samples it rests on.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0, "tune.trials": 8})
    >>> point = robust.tune(study, progress=False).baseline
    >>> point.gains
    {'pid.kp': 2.0, 'pid.ki': 8.0, 'pid.kd': 0.01}
    >>> point.pass_rate, point.failing
    (1.0, {})
    """

    gains: dict[str, float]
    objectives: dict[str, float]
    pass_rate: float
    failing: dict[str, int]
    validated: dict[str, float]
    validated_pass_rate: float
    pass_low: float = 0.0
    pass_high: float = 1.0
    samples: int = 0


class BeforeAndAfter(NamedTuple):
    """The results of the default gains and of the chosen ones, on some scenarios of a fresh plan."""

    plan: Plan
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]


@dataclass(frozen=True)
class Tuning:
    """What `tune` found. A notebook shows it as a table, and `report` makes a page of it.

    Attributes
    ----------
    baseline : Point
        The default gains.
    recommended : Point or None
        The point of the front to use. None if no trial is feasible, or none reaches the ``confidence``.
    front : list of Point
        Up to 64 feasible trials that no other beats in every objective. If none of those is safe enough on fresh
        scenarios, the best of the trials with more room to their requirements join them, or take their place.
    nearest_miss : Point or None
        If none is recommended, the one that comes nearest.
    verdict : str
        What was chosen and why, in words.
    directory : Path
        Where the tuning's files are.
    study_file : Path or None
        The study with the recommended gains.
    trials : pandas.DataFrame
        A row for each trial. Its columns are grouped under "gains", "objectives" and "outcome", which has
        "pass_rate", "feasible" and "dropped". A dropped trial has the figures of the scenarios that it ran.
    cases : list of dict
        The scenarios that ``worst_case`` added, each with the value of every varied name.
    warnings : list of str
        One for each recommended gain that sits at an end of its range.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0, "tune.trials": 8})
    >>> tuning = robust.tune(study, progress=False)
    >>> tuning.recommended in tuning.front
    True
    >>> tuning.trials["gains"].shape
    (8, 3)
    """

    baseline: Point
    recommended: Point | None
    front: list[Point]
    nearest_miss: Point | None
    verdict: str
    directory: Path
    study_file: Path | None
    trials: pd.DataFrame = field(repr=False, compare=False)
    cases: list[dict[str, float]]
    warnings: list[str]
    _plan: Plan = field(repr=False, compare=False)
    _objectives: Mapping[str, Objective] = field(repr=False, compare=False)
    _runs: BeforeAndAfter = field(repr=False, compare=False)

    def _repr_html_(self) -> str:
        return html_table(self._table(), " ".join([self.verdict, *self.warnings, "In brackets: on fresh scenarios."]))

    def _table(self) -> list[list[Any]]:
        """The default gains beside the recommended ones, or the nearest miss."""
        points = {"default": self.baseline, "recommended": self.recommended, "nearest miss": self.nearest_miss}
        shown = {label: point for label, point in points.items() if point}
        rows = [["", *shown]]
        for name in self.baseline.gains:
            rows.append([name, *(f"{x.gains[name]:.6g}" for x in shown.values())])
        for name in self.baseline.objectives:
            rows.append([name, *(f"{x.objectives[name]:.4g} ({x.validated[name]:.4g})" for x in shown.values())])
        rates = [f"{share_text(x.pass_rate)} ({share_text(x.validated_pass_rate)})" for x in shown.values()]
        rows.append(["pass rate", *rates])
        return [*rows, ["its interval", *(f"({interval_text(x.pass_low, x.pass_high)})" for x in shown.values())]]

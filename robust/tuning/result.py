"""What a tuning returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from robust.language.descriptions import html_table
from robust.study.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Point:
    """One set of gains. `failing` counts the scenarios that diverged or broke each requirement.

    `objectives` and `pass_rate` are over the study's scenarios; the `validated` ones over fresh scenarios and noise.
    """

    gains: dict[str, float]
    objectives: dict[str, float]
    pass_rate: float
    failing: dict[str, int]
    validated: dict[str, float]
    validated_pass_rate: float


@dataclass(frozen=True)
class Tuning:
    """`baseline` has the default gains. If nothing is feasible, `recommended` is None and there is a `nearest_miss`.

    `verdict` says in words what was chosen and why. `trials` has a row for each trial, and `study_file` is a study
    with the recommended gains.
    """

    baseline: Point
    recommended: Point | None
    front: list[Point]
    nearest_miss: Point | None
    verdict: str
    directory: Path
    study_file: Path | None
    trials: pd.DataFrame = field(repr=False, compare=False)
    _plan: Plan = field(repr=False, compare=False)
    _worst: dict[str, Any] = field(repr=False, compare=False)  # the scenario on which the default gains do worst

    def _repr_html_(self) -> str:
        return html_table(self._table(), f"{self.verdict} Figures in brackets are on fresh scenarios.")

    def _table(self) -> list[list[Any]]:
        """The default gains beside the recommended ones, or the nearest miss."""
        points = {"default": self.baseline, "recommended": self.recommended, "nearest miss": self.nearest_miss}
        shown = {label: point for label, point in points.items() if point}
        rows = [
            ["", *shown],
            *([name, *(f"{x.gains[name]:.6g}" for x in shown.values())] for name in self.baseline.gains),
        ]
        for name in self.baseline.objectives:
            rows.append([name, *(f"{x.objectives[name]:.4g} ({x.validated[name]:.4g})" for x in shown.values())])
        return [*rows, ["pass rate", *(f"{x.pass_rate:.1%} ({x.validated_pass_rate:.1%})" for x in shown.values())]]

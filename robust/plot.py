"""Figures, each in one call. They are HoloViews objects: a notebook shows them, and `.opts()` restyles them."""

from robust.report.charts import distribution, sensitivity, tradeoff
from robust.report.explorer import explorer
from robust.report.maps import heatmap, profile
from robust.report.trajectories import trajectory
from robust.report.tuning_report import convergence, front

__all__ = [
    "convergence",
    "distribution",
    "explorer",
    "front",
    "heatmap",
    "profile",
    "sensitivity",
    "tradeoff",
    "trajectory",
]

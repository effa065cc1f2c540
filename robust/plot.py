"""Figures, each in one call. They are HoloViews objects: a notebook shows them, and `.opts()` restyles them."""

from robust.report.charts import distribution, sensitivity, tradeoff
from robust.report.envelopes import envelope
from robust.report.explorer import explorer
from robust.report.fronts import convergence, front
from robust.report.maps import heatmap, profile
from robust.report.save import save
from robust.report.trajectories import trajectory

__all__ = [
    "convergence",
    "distribution",
    "envelope",
    "explorer",
    "front",
    "heatmap",
    "profile",
    "save",
    "sensitivity",
    "tradeoff",
    "trajectory",
]

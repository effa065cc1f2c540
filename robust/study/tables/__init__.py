"""Tables as instruments and spreadsheets write them: logged signals, curves and maps, and scenarios."""

from robust.study.tables.grids import read_curve, read_map
from robust.study.tables.logs import LogOptions, read_log
from robust.study.tables.scenarios import read_scenarios

__all__ = ["LogOptions", "read_curve", "read_log", "read_map", "read_scenarios"]

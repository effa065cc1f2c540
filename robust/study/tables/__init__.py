"""Tables as instruments and spreadsheets write them: logged signals, and scenarios."""

from robust.study.tables.logs import LogOptions, read_log
from robust.study.tables.scenarios import read_scenarios

__all__ = ["LogOptions", "read_log", "read_scenarios"]

"""The calls in a study's equations that name a file: reads those, and checks that logs cover its runs."""

import math
import warnings
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Any

from robust.engine import Formula, Grid, Tables
from robust.errors import StudyError
from robust.model import printer
from robust.model.expression import ONE, Expr, TableKey, Text, function_of, literal_of, lookups_in, names_in, tables_in
from robust.model.names import definitions, equations
from robust.study.extremes import extremes
from robust.study.loops import compiled
from robust.study.names import signal_names
from robust.study.plan import Plan
from robust.study.tables import LogOptions, read_curve, read_log, read_map

_SPREADSHEET_DAYS = (32_000, 55_000)  # since 1900: the years 1987 to 2050


def read_logs(plan: Plan, directory: Path) -> Tables:
    """The times and values for each `table` call of the plan."""
    keys = {key for expression, _ in equations(plan.system) for key in tables_in(expression)}
    if not keys:
        return {}
    model_names = {*signal_names(plan), *plan.system.plant.parameters}
    return {
        key: read_log(directory / key[0], key[1], _options(key, plan), plan.system.time.unit, model_names)
        for key in sorted(keys, key=lambda key: (key[0], str(key[1]), printer.table_options(key)))
    }


def read_lookups(plan: Plan, directory: Path) -> dict[TableKey, Grid]:
    """The points for each `lookup` call of the plan that names a file."""
    keys = {key for expression, _ in equations(plan.system) for key in lookups_in(expression)}
    return {
        key: read_curve(directory / key[0], *key[1:]) if key[1:] else read_map(directory / key[0])
        for key in sorted(keys, key=repr)
    }


def _options(key: TableKey, plan: Plan) -> LogOptions:
    options: dict[str, Any] = {}
    for option in key[2:]:
        name, value = option.function, option.arguments[0]
        if isinstance(value, Text):
            options[name] = value.text
        elif name in ("start", "scale"):
            options[name] = _fixed_value(value, plan, f"{name}= of {printer.table_call(key)}")
        elif name == "time":
            options[name] = literal_of(value)
        else:
            options[name] = value == ONE
    if options.get("scale", 1) <= 0:
        raise StudyError(f"scale= of {printer.table_call(key)} is {options['scale']:g}. It must be above 0.")
    return LogOptions(**options)


def _fixed_value(expression: Expr, plan: Plan, place: str, within: tuple[str, ...] = ()) -> float:
    """The number that a log's start or scale is. A log is put on the study's time once, for all scenarios."""
    known = definitions(plan.system)
    values = {}
    for name in names_in(expression):
        if name in plan.varied or name in plan.ranges:
            raise StudyError(f'{place} cannot be varied, but "{name}" is. Fix it, and run the study for each value.')
        definition = known[name].value if name in known else None
        if definition is None or name in within:
            raise StudyError(f'{place} needs a fixed number, and "{name}" is none. Give it one under [set].')
        values[name] = _fixed_value(definition, plan, place, (*within, name))
    value = float(Formula(expression, list(values))(values))
    if not math.isfinite(value):
        raise StudyError(f"{place} is {value}. It must be a finite number.")
    return value


def warn_of_short_logs(plan: Plan) -> None:
    """Warns of each log that does not reach over the longest run, or that is far too slow for it."""
    if not plan.tables:
        return
    clock = compiled(plan, plan.controllers[0]).clock
    (durations,) = extremes(plan, [clock["time.duration"]])
    duration = float(durations.max())
    for key, (times, _) in plan.tables.items():
        first, last = times[0], times[-1]
        second = times[min(bisect_right(times, first), len(times) - 1)]
        last_gap = last - times[max(bisect_left(times, last) - 1, 0)]
        is_held = any(function_of(option) == "hold" for option in key[2:])
        # N rows cover N intervals: to be one row short is no fault, if that is little or the row is held.
        early = min(second - first, duration / 100)
        late = last_gap if is_held else min(last_gap, duration / 100)
        span = f"{printer.table_call(key)} has times from {first:g} to {last:g}"
        remedy = "If its clock has another origin or unit, give table() a start= or a scale=."
        if first > duration and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
            remedy += f" For a spreadsheet's day numbers and a study in seconds: start={first!r}, scale=86400."
        if first > early + 1e-9 * duration or last < duration - late - 1e-9 * duration:
            problem = f"so it does not cover the run from 0 to {duration:g}; beyond its ends it stays level"
            warnings.warn(f"{span}, {problem}. {remedy}", stacklevel=1)
        elif first >= 0 and second > 10 * duration and last > second:
            warnings.warn(
                f"{span}, and the run ends at {duration:g}, long before its second row. {remedy}", stacklevel=1
            )

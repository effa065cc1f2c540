"""A log: one column of a file, against its clock."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from robust.errors import quoted
from robust.study.tables import headings, stamps
from robust.study.tables.clock_column import ClockSearch
from robust.study.tables.clocks import DECIMAL_REMEDY, Clock, read_clock, study_times
from robust.study.tables.layout import clean
from robust.study.tables.numbers import has_digit, is_gap, is_number
from robust.study.tables.sheet import Sheet

# What instruments write in place of a gap
_NO_READING = (-999.0, -999.25, -999.9, -9999.0, -9999.9, -99999.0, 9999.0, 99999.0, 9.9e37, -9.9e37, 9.91e37)


@dataclass(frozen=True)
class LogOptions:
    """The optional arguments of `table`."""

    time: str | int | None = None
    start: float | str | None = None
    scale: float | None = None
    hold: bool = False
    decimal: str | None = None
    dayfirst: bool | None = None


_DEFAULTS = LogOptions()


def read_log(
    path: Path, column: str | int, options: LogOptions = _DEFAULTS, unit: str = "", model_names: Collection[str] = ()
) -> tuple[list[float], list[float]]:
    """The times, in the study's `unit`, and the values of `column`. Two rows at one time make a jump.

    A column that is called as one of `model_names` is probably not the clock.
    """
    names = [clean(name) for name in (column, options.time) if isinstance(name, str)]
    sheet = Sheet(path, names[:1], options.decimal)  # the first of them is enough to find the header
    index = sheet.find(column)
    if options.time is None:
        clock = ClockSearch(sheet, index, options.dayfirst, unit, model_names).find()
    else:
        clock = read_clock(sheet, sheet.find(options.time), options.dayfirst)
    values = sheet.numbers(index, DECIMAL_REMEDY)
    rows = _usable_rows(sheet, clock, index, values)
    sheet.warn_of_short_rows(rows, index, isinstance(column, str))
    _check_later_headers(sheet, clock, index, rows)
    times, values = study_times(sheet, clock, unit, options.start, options.scale)[rows], values[rows]
    if not np.isfinite(times).all():
        raise sheet.error(sheet.lines[rows[-1]], "the time is too large. The limit is 1e308; check scale=.")
    _warn_of_odd_rows(sheet, rows, clock, times, values)
    if options.hold:
        times, values = np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]
    return times.tolist(), values.tolist()


def _usable_rows(sheet: Sheet, clock: Clock, index: int, values: np.ndarray) -> np.ndarray:
    """The rows with a time and a value, in the order of time. Gaps, remarks and a footer are passed over."""
    timed = ~np.isnan(clock.readings)
    valued = ~np.isnan(values)
    sheet.check_widths(timed)
    _check_values(sheet, index, np.flatnonzero(timed & ~valued))
    rows = np.flatnonzero(timed & valued)
    cells = sheet.cells(clock.index)
    for row in np.flatnonzero(valued & ~timed):
        in_footer = len(rows) > 0 and row > rows[-1]
        if is_gap(cells[row]) or (in_footer and not has_digit(cells[row])):
            continue
        problem = f"the cell under {sheet.label(clock.index)} holds {quoted(cells[row])}, which is no time."
        remedy = "Write a number or a time such as 2021-03-04 10:00:00, or give table() the clock's column as time=."
        raise sheet.error(sheet.lines[row], f"{problem} {remedy}")
    if not len(rows):
        raise sheet.not_a_number(int(timed.argmax()), index)
    readings = clock.readings[rows]
    backwards = readings[1:] < readings[:-1]
    if clock.stamped and stamps.has_date(cells[rows[0]]) and backwards.any() and (np.diff(readings) <= 0).all():
        return rows[::-1]  # a historian lists the newest first
    if backwards.any():
        earlier, later = rows[backwards.argmax() :][:2]
        raise sheet.error(
            sheet.lines[later],
            f"time runs backwards, from {cells[earlier]} to {cells[later]}. Sort the rows by time; or if "
            f"{sheet.label(clock.index)} is not the clock, give table() the clock's column as time=.",
        )
    return rows


def _check_later_headers(sheet: Sheet, clock: Clock, index: int, rows: np.ndarray) -> None:
    """Warns of a header between the `rows` that is no repeat of the first, and so may begin another table."""
    above = [row.cells for row in (sheet.layout.header, *sheet.layout.notes) if row]
    untimed = rows.min() + np.flatnonzero(np.isnan(clock.readings[rows.min() : rows.max()]))
    clocks = sheet.cells(clock.index)
    for row in (row for row in untimed.tolist() if not is_gap(clocks[row])):
        cells = sheet.row(row)
        if len(cells) <= max(index, clock.index) or not cells[index] or any(map(is_number, cells)):
            continue
        if any(all(old[at : at + 1] == cells[at : at + 1] for at in (index, clock.index)) for old in above):
            continue
        if sheet.layout.delimiter == " " and " ".join(cells) in map(" ".join, above):
            continue
        line = sheet.lines[row]
        time = cells[clock.index]
        is_header = any(map(headings.is_time, cells)) or headings.is_clock(time) or headings.seconds_in(time)
        is_set_apart = line - sheet.lines[row - 1] > 1 or (row - 1 in untimed and line - sheet.lines[row - 2] > 2)
        if len(cells) == len(sheet.headings) and (is_header or is_set_apart):
            sheet.warn(
                f"line {line}: this looks like the header of another table, but the rows below it are read as "
                f"{sheet.label(clock.index)} and {sheet.label(index)} too. If it is one, give it a file of its own."
            )
            return


def _check_values(sheet: Sheet, index: int, rows: np.ndarray) -> None:
    """Checks the `rows` with a time and no number: a mistyped number is refused, and a word such as Bad is a gap."""
    cells = sheet.cells(index)
    odd = {cell for cell in {cells[row] for row in rows.tolist()} if not is_gap(cell)}
    words = [row for row in rows.tolist() if cells[row] in odd]
    for row in words:
        if has_digit(cells[row]) and not cells[row].startswith("#"):
            raise sheet.not_a_number(row, index)
    if words and sheet.has_numbers(index):
        sheet.warn(
            f"line {sheet.lines[words[0]]}: {quoted(cells[words[0]])} under {sheet.label(index)} is no number. "
            f"Rows like it are skipped ({len(words):,} in all)."
        )


def _warn_of_odd_rows(sheet: Sheet, rows: np.ndarray, clock: Clock, times: np.ndarray, values: np.ndarray) -> None:
    coded = np.isin(values, _NO_READING)
    if coded.any() and (values.min() in _NO_READING or values.max() in _NO_READING):
        value = values[coded.argmax()]
        if np.abs(values[~coded]).max(initial=0) < abs(value) / 2:
            line = sheet.lines[rows[coded.argmax()]]
            sheet.warn(f"line {line}: {value:g} is read as a value. If it stands for no reading, empty those cells.")
    lost = (times[2:] == times[:-2]) & (values[1:-1] != values[2:]) & (values[1:-1] != values[:-2])
    if lost.any():
        sheet.warn(
            f"line {sheet.lines[rows[lost.argmax()]]}: three or more rows have one time under "
            f"{sheet.label(clock.index)}, and only the first and the last of them count. If another column is a finer "
            "clock, give it to table() as time=."
        )
    elif (clock.absolute or len(sheet.headings) > 2) and _is_in_pairs(times, values):
        sheet.warn(
            f"the rows come in pairs with one time under {sheet.label(clock.index)}, and each pair makes a jump. If "
            "another column is a finer clock, give it to table() as time=; if they are two signals, part them."
        )


def _is_in_pairs(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether the rows come in pairs with one time. A staircase does too, but it is level between them."""
    same_time = times[1:] == times[:-1]
    moves = values[1:] != values[:-1]
    is_paired = same_time.sum() >= max(2, 0.45 * len(times))
    return bool(is_paired and moves[same_time].any() and 2 * moves[~same_time].sum() > (~same_time).sum())

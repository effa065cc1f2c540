"""One column of a log as a clock, and its readings in the study's time."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from robust.errors import StudyError, quoted
from robust.study.tables import headings, stamps
from robust.study.tables.numbers import has_digit, is_number, number
from robust.study.tables.sheet import Sheet

DECIMAL_REMEDY = ' Or give table() the decimal mark, as decimal="," or decimal=".".'
_UNIX_SECONDS = (6e8, 4.2e9)  # the years 1989 to 2103; LabVIEW's count from 1904 is within these too
_UNIT_IN_PREAMBLE = re.compile(
    r"(?:\b(?:time|horizontal|x)[ _]?units?\W+|^\W*(?:all )?times? (?:is |are )?in )(\w+)", re.IGNORECASE | re.MULTILINE
)


@dataclass(frozen=True)
class Clock:
    """The `readings` of a column, with NaN for a row that has none.

    Those of a column of dates or times are microseconds, and it is `stamped`. `unit` is the unit as the file states
    it, and `seconds` its length. An `absolute` clock counts from its first row.
    """

    index: int
    readings: np.ndarray
    unit: str = ""
    seconds: Fraction | None = None
    absolute: bool = False
    stamped: bool = False
    dayfirst: bool = True
    in_digits: bool = False  # dates and times such as 2021030422, whose readings are seconds since 1970

    @property
    def known(self) -> np.ndarray:
        return self.readings[~np.isnan(self.readings)]

    @property
    def advances(self) -> bool:
        known = self.known
        return len(known) > 0 and bool((known[1:] >= known[:-1]).all()) and (len(known) == 1 or known[-1] > known[0])


def read_clock(sheet: Sheet, index: int, dayfirst: bool | None) -> Clock:
    """The column `index` as a clock, with the column of dates or times that belongs to it."""
    if stamps.is_stamp(sheet.sample(index)):
        return _stamped(sheet, index, dayfirst)
    readings = sheet.numbers(index, DECIMAL_REMEDY)
    if base := time_base(sheet, index):
        start, increment = base
        return Clock(index, start + readings * increment, "s", Fraction(1))
    unit = stated_unit(sheet, index)
    seconds = None if headings.seconds_in(unit) else stamps.seconds_from_digits(readings)
    if seconds is not None:
        return Clock(index, seconds, "s", Fraction(1), absolute=True, in_digits=True)
    clock = Clock(index, readings, unit, headings.seconds_in(unit))
    known = clock.known
    if not len(known):
        return clock
    for per_second in (1, 10**3, 10**6, 10**9):
        if _UNIX_SECONDS[0] < known[0] / per_second < _UNIX_SECONDS[1] and known[-1] < 1.5 * known[0]:
            return Clock(index, readings, unit, clock.seconds or Fraction(1, per_second), absolute=True)
    return clock


def stated_unit(sheet: Sheet, index: int) -> str:
    """A column's unit, from its heading, a row of units or the preamble. A unit of time comes before any other."""
    heading = sheet.headings[index]
    stated = [headings.split_unit(heading)[1], *sheet.notes(index)]
    noted = map(headings.split_unit, sheet.notes(index))
    implied = [unit for name, unit in noted if not name or headings.mentions_time(name)]  # but not the s of L/s
    if headings.is_clock(heading) or heading in ("s", "min"):
        implied.append(heading)
    implied += headings.units_within(heading)
    if headings.mentions_time(heading):
        implied += _units_nearby(sheet, index)
    if index == 0 or headings.is_clock(heading):
        implied += _UNIT_IN_PREAMBLE.findall(sheet.preamble)
    return next(filter(headings.seconds_in, stated + implied), next(filter(None, stated), ""))


def _units_nearby(sheet: Sheet, index: int) -> list[str]:
    """Units of time for a column, from a row above the header, or one below it whose empty cells are only spaces."""
    layout = sheet.layout
    width = len(sheet.headings)
    units = []
    if layout.delimiter == " ":
        for row in layout.notes:
            units += row.cells[max(index - width + len(row.cells), 0) : index]
    if layout.header and layout.header.line > 1:
        line = sheet.preamble.split("\n")[layout.header.line - 2]
        cells = line.lstrip("#% ").split(layout.delimiter.strip(" ") or None)
        if len(cells) == width and not any(map(is_number, map(str.strip, cells))):
            units.append(cells[index].strip('" '))
    return [unit for unit in units if 0 < (headings.seconds_in(unit) or 0) <= 3600]


def time_base(sheet: Sheet, index: int) -> tuple[float, float] | None:
    """The start and the increment in seconds, where an oscilloscope numbers its rows and gives those above them."""
    if sheet.notes(index) != ["Sequence"] or not {"Start", "Increment"} <= set(sheet.headings):
        return None
    cells = [cell for name in ("Start", "Increment") for cell in sheet.notes(sheet.headings.index(name))]
    if len(cells) != 2 or not all(map(is_number, cells)):
        return None
    return number(cells[0], "."), number(cells[1], ".")


def partner(sheet: Sheet, index: int) -> int | None:
    """The column of dates beside one of times of day, or the reverse."""

    def parts(index: int) -> tuple[bool, bool]:
        return stamps.has_date(sheet.sample(index)), stamps.has_time(sheet.sample(index))

    dated, timed = parts(index)
    if dated == timed:
        return None
    nearest = sorted(range(len(sheet.headings)), key=lambda other: abs(other - index))
    return next((other for other in nearest if parts(other) == (timed, dated)), None)


def _stamped(sheet: Sheet, index: int, dayfirst: bool | None) -> Clock:
    cells = _stamp_cells(sheet, index)
    sample = sheet.sample(index)
    other = partner(sheet, index)
    if other is not None:
        others = _stamp_cells(sheet, other)
        days, times = (cells, others) if stamps.has_date(sample) else (others, cells)
        cells = _joined(days, times)
        sample = next(filter(has_digit, days))
    if not stamps.has_date(sample):
        return Clock(index, _times_of_day(sheet, index), "s", Fraction(1), absolute=True, stamped=True)
    cells = stamps.with_centuries(cells)
    orders = stamps.day_orders(next(filter(stamps.has_date, cells), sample)) if dayfirst is None else [dayfirst]
    clocks = [
        Clock(index, stamps.microseconds(cells, order), "s", Fraction(1), absolute=True, stamped=True, dayfirst=order)
        for order in orders
    ]
    clocks.sort(key=_plausibility, reverse=True)
    best, rival = clocks[0], clocks[-1]
    if len(best.known) and _plausibility(best) == _plausibility(rival):
        differ = np.flatnonzero(best.known - best.known[0] != rival.known - rival.known[0])
        if len(differ):
            row = np.flatnonzero(~np.isnan(best.readings))[differ[0]]
            remedy = "Give table() dayfirst=true or dayfirst=false."
            raise sheet.error(sheet.lines[row], f"{quoted(cells[row])} may begin with the day or the month. {remedy}")
    return best


def _stamp_cells(sheet: Sheet, index: int) -> list[str]:
    """A column's cells, with the AM or PM of the next column; or under mm:ss:cc, with a point before the fraction."""
    cells = sheet.cells(index)
    if index + 1 < len(sheet.headings) and sheet.row(0)[index + 1 : index + 2] in (["AM"], ["PM"], ["am"], ["pm"]):
        return [cell and f"{cell} {half}".strip() for cell, half in zip(cells, sheet.cells(index + 1), strict=True)]
    if re.search(r"(?<![:\w])m(m|in):s(s|ec)?:\w", _pattern(sheet, index)):
        return [re.sub(r"^(\d+:\d+):(\d\d)$", r"\1.\2", cell) for cell in cells]
    return cells


def _joined(days: list[str], times: list[str]) -> list[str]:
    """Each time with its date. Some loggers write the date only when it changes."""
    cells = []
    latest = ""
    for day, time in zip(days, times, strict=True):
        latest = day or latest
        cells.append(f"{latest or '?'} {time}" if time else "")
    return cells


def _plausibility(clock: Clock) -> tuple[int, bool]:
    steps = np.diff(clock.known)
    return len(clock.known), bool((steps >= 0).all() or (steps <= 0).all())


def _times_of_day(sheet: Sheet, index: int) -> np.ndarray:
    """Microseconds since the first midnight. A clock that falls back by over half its round has begun another."""
    cells = _stamp_cells(sheet, index)
    readings = stamps.microseconds(cells, dayfirst=True)
    sample = next(filter(has_digit, cells))
    period = stamps.HOUR if stamps.lacks_hours(sample) else stamps.DAY
    if _is_in_minutes(sheet, index):
        readings, period = readings / 60, stamps.HOUR
    rows = np.flatnonzero(~np.isnan(readings))
    readings[rows[1:]] += period * np.cumsum(np.diff(readings[rows]) < -period / 2)
    return readings


def _pattern(sheet: Sheet, index: int) -> str:
    """A column's heading and notes, where a form such as mm:ss may be stated."""
    return " ".join([sheet.headings[index], *sheet.notes(index)]).lower()


def _is_in_minutes(sheet: Sheet, index: int) -> bool:
    return stamps.has_two_parts(sheet.sample(index)) and bool(re.search(r"m(in)?:s", _pattern(sheet, index)))


def study_times(sheet: Sheet, clock: Clock, unit: str, start: float | str | None, scale: float | None) -> np.ndarray:
    """The time of each row in the study's `unit`. `start` and `scale` are the arguments of `table`."""
    times = clock.readings
    origin = _origin(sheet, clock, start)
    if clock.stamped:
        times = (times - origin) / stamps.SECOND
    elif origin:
        # 1700000000.1 is held to 1e-7 only. Digits beyond that are noise, which would move a row past its step.
        digits = math.floor(-math.log10(2 * np.spacing(max(abs(origin), np.abs(clock.known).max()))))
        times = np.round(times - origin, min(digits, 22))
    factor = _factor(sheet, clock, unit, scale)
    return times if factor == 1 else times * float(factor.numerator) / float(factor.denominator)


def _origin(sheet: Sheet, clock: Clock, start: float | str | None) -> float:
    """The clock's reading at t = 0."""
    first = float(clock.known.min())
    if start is None:
        return first if clock.absolute else 0.0
    if not isinstance(start, str):
        if clock.in_digits:
            seconds = stamps.seconds_from_digits(np.array([start]))
            return first + start if seconds is None else float(seconds[0])
        return first + start * stamps.SECOND if clock.stamped else start
    origin = float(stamps.microseconds([start.strip()], clock.dayfirst)[0])
    dated = any(stamps.has_date(sheet.sample(index)) for index in (clock.index, partner(sheet, clock.index) or 0))
    if math.isnan(origin) or not clock.absolute or (stamps.has_date(start.strip()) and clock.stamped and not dated):
        example = quoted(sheet.sample(clock.index)) if clock.stamped else sheet.sample(clock.index)
        problem = f"start={quoted(start)} is no reading of {sheet.label(clock.index)}. Write it like start={example}."
        raise StudyError(problem, file=sheet.path)
    if clock.stamped and stamps.zone(start.strip()) is None:  # it is in the zone of the log
        samples = [sheet.sample(index) for index in (clock.index, partner(sheet, clock.index)) if index is not None]
        origin -= sum(stamps.zone(sample) or 0.0 for sample in samples)
    per_reading = 1.0 if clock.stamped else stamps.SECOND * float(clock.seconds or 1)
    if _is_in_minutes(sheet, clock.index) and stamps.has_two_parts(start):
        origin /= 60
    if not stamps.has_date(start.strip()):  # that time of day: within the log if it is there, or else the nearest
        origin += math.ceil((first * per_reading - origin) / stamps.DAY) * stamps.DAY
        last = clock.known.max() * per_reading
        if origin - last > first * per_reading - (origin - stamps.DAY):
            origin -= stamps.DAY
    return origin / per_reading


def _counts_in_sixties(readings: np.ndarray) -> bool:
    """Whether readings go like 105959, 110000: read as hhmmss, their steps are even where they otherwise jump."""
    hours, minutes, seconds = readings // 10_000, readings // 100 % 100, readings % 100
    if len(readings) < 3 or readings.min() < 0 or hours.max() > 23 or max(minutes.max(), seconds.max()) >= 60:
        return False
    steps, plain_steps = np.diff(3600 * hours + 60 * minutes + seconds), np.diff(readings)
    return bool(np.ptp(plain_steps) >= 40 and np.ptp(steps) < 0.1 * np.median(steps))


def _factor(sheet: Sheet, clock: Clock, unit: str, scale: float | None) -> Fraction:
    """What multiplies the clock. A clock whose unit, or whose study's unit, is unknown stays as it is written."""
    label = sheet.label(clock.index)
    wanted = headings.seconds_in(unit)
    conversion = clock.seconds / wanted if clock.seconds and wanted else None
    if scale is not None:
        if conversion not in (None, 1) and scale != 1 and not math.isclose(scale, conversion or 1):
            sheet.warn(f"scale={scale:g} replaces the factor {float(conversion or 1):g} that takes {label} to {unit}.")
        simple = Fraction(scale).limit_denominator(10**9)  # so that 9 * 0.001 is the float 0.009
        return simple if float(simple) == scale else Fraction(scale)
    _warn_of_unclear_readings(sheet, clock, conversion)
    if conversion is not None:
        return conversion
    lack = f"time.unit = {quoted(unit)} is no unit of time that is known here" if unit else "the study has no time.unit"
    if clock.absolute:
        sheet.warn(f'{label} is counted in seconds, as {lack}. Add unit = "s" under [time], or give table() a scale=.')
        return clock.seconds or Fraction(1)
    if clock.seconds and (unit or clock.seconds != 1):
        sheet.warn(
            f"{label} is in {quoted(clock.unit)} and is not converted, as {lack}. "
            "Give the unit under [time], or give table() a scale=."
        )
    elif clock.unit and unit and clock.unit.strip("()[] ").lower() != unit.lower():
        sheet.warn(
            f"the unit {quoted(clock.unit)} of {label} is no unit of time that is known here, so it is taken for "
            f"{quoted(unit)}. Give table() the scale= that converts it."
        )
    return Fraction(1)


def _warn_of_unclear_readings(sheet: Sheet, clock: Clock, conversion: Fraction | None) -> None:
    label = sheet.label(clock.index)
    sample = sheet.sample(clock.index)
    is_explained = re.search(r"h:m|m(in)?:s", _pattern(sheet, clock.index)) or partner(sheet, clock.index) is not None
    if clock.stamped and stamps.has_two_parts(sample) and not is_explained:
        factor = float(conversion or 1)
        sheet.warn(
            f"{quoted(sample)} under {label} is read as hours and minutes. Give table() scale={factor:g} if that is "
            f"right, or scale={factor:g}/60 for minutes and seconds."
        )
    if not clock.seconds and _counts_in_sixties(clock.known):
        sheet.warn(
            f"{label} looks like times of day without their colons, but is read as plain numbers. Write them like "
            "10:59:59, or give table() scale=1 if they are numbers."
        )
    elif not clock.seconds and re.search(r"(?i:time)[ _]?[mM]$", sheet.headings[clock.index]):
        sheet.warn(f"{label} may be in minutes or milliseconds, and is not converted. Give table() the scale= for it.")

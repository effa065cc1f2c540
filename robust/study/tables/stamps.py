"""Dates and times of day, as microseconds. A float holds those exactly until the year 2255."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise

import numpy as np

SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ +)?
    (?P<date> \d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)
            | \d\d?[-/.\ ]*(?:MONTH)[-/.,\ ]*(?:\d{4}|\d\d) | (?:MONTH)\.?\ +\d\d?,?\ +\d{4} | \d{8}(?=[T\ ]) )?
    (?: (?(date)[T_,:\ -]+)
        (?P<first>\d{1,4}) : (?P<second>[0-5]?\d) (?: : (?P<third>[0-5]?\d|60) )?
        (?: (?:[.,]|:(?=\d{3})) (?P<fraction>\d+) )?
        \ * (?P<half>[ap]\.?m\.?)?
        \ * (?: Z | UTC | GMT | (?:UTC|GMT)? (?P<sign>[+-]) (?P<hours>\d\d) :? (?P<minutes>\d\d)? )?
    )?
    """.replace("MONTH", f"(?:{'|'.join(_MONTHS)})[a-z]*"),
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")


def is_stamp(cell: str) -> bool:
    return bool(cell and _STAMP.fullmatch(cell))


def has_date(cell: str) -> bool:
    parts = _STAMP.fullmatch(cell)
    return bool(parts and parts["date"])


def has_time(cell: str) -> bool:
    parts = _STAMP.fullmatch(cell)
    return bool(parts and parts["first"])


def has_two_parts(cell: str) -> bool:
    """Whether the cell is like 10:05, which may be hours and minutes, or minutes and seconds."""
    return bool(re.fullmatch(r"\d+:\d+", cell))


def lacks_hours(cell: str) -> bool:
    """Whether the cell is like 10:05.3, as a spreadsheet shortens a time."""
    return bool(re.fullmatch(r"\d+:\d+[.,]\d+", cell))


def zone(cell: str) -> float | None:
    """How many microseconds its zone is ahead of UTC; None if it states none."""
    parts = _STAMP.fullmatch(cell)
    if parts and parts["sign"]:
        return int(parts["sign"] + "1") * (60 * int(parts["hours"]) + int(parts["minutes"] or 0)) * 60 * SECOND
    return 0.0 if cell.upper().endswith(("Z", "UTC", "GMT")) else None


def seconds_from_digits(readings: np.ndarray) -> np.ndarray | None:
    """Seconds since 1970, if all that are not NaN are dates such as 20210304, with or without hh, hhmm or hhmmss."""
    rows = ~np.isnan(readings)
    known = readings[rows]
    missing = 14 - len(f"{known[0]:.0f}") if len(known) else -1
    if missing not in (0, 2, 4, 6) or (known != known.round()).any():
        return None
    digits = known * 10**missing
    if not ((digits >= 1950e10) & (digits < 2100e10)).all():
        return None
    whole = digits.astype(np.int64)
    month, day, hours, minutes, seconds = (whole // 100**place % 100 for place in (4, 3, 2, 1, 0))
    months = ((whole // 10**10 - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_date = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    if not (is_date & (hours <= 24) & (minutes < 60) & (seconds <= 60)).all():
        return None
    times = readings.copy()
    times[rows] = days.astype(np.int64) * 86_400 + hours * 3600 + minutes * 60 + seconds
    return times


def day_orders(cell: str) -> list[bool]:
    """The values of `dayfirst` that dates like this one may have. Those who write points put the day first."""
    return [True, False] if re.search(r"(?<![\d:/-])\d\d?[-/]\d\d?[-/]\d\d", cell) else [True]


def with_centuries(cells: list[str]) -> list[str]:
    """The cells, with 20 before dates such as 21-03-04 if those begin with the year.

    They do if, in a log with times of day, their last part counts up alone.
    """
    days = [day for day in dict.fromkeys(cell[:9] for cell in cells) if re.fullmatch(r"(\d\d[-/.]){2}\d\d[ T]", day)]
    if any(one[:6] == two[:6] and abs(int(one[6:8]) - int(two[6:8])) == 1 for one, two in pairwise(days)):
        return [cell and "20" + cell for cell in cells]
    return cells


def microseconds(cells: Sequence[str], dayfirst: bool) -> np.ndarray:
    """For each cell the time since 1970, or since midnight if it has no date; NaN if it has neither."""
    values = np.full(len(cells), math.nan)
    if len(cells) > 10_000 and _ISO.match(cells[0]):  # worth the import
        import pandas as pd

        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce").tz_localize(None)
        whole = ~stamps.isna() & (np.fromiter(map(len, cells), int) >= len("2021-03-04 10:00"))
        values[whole] = stamps.to_numpy()[whole].astype("datetime64[us]").astype(np.int64)
    rest = np.flatnonzero(np.isnan(values)).tolist()
    values[rest] = [_microseconds(cells[row], dayfirst) for row in rest]
    return values


def _microseconds(cell: str, dayfirst: bool) -> float:
    parts = _STAMP.fullmatch(cell)
    if not cell or not parts:
        return math.nan
    day, first, second, third, fraction, half, sign, zone_hours, zone_minutes = parts.groups()
    total = _midnight(day, dayfirst) if day else 0.0
    if first is None:
        return total
    hours, minutes, seconds = int(first), int(second), int(third or 0)
    if fraction and third is None:
        hours, minutes, seconds = 0, hours, minutes
    if half:
        hours = hours % 12 + (12 if half[0] in "pP" else 0)
    if sign:
        minutes -= int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    return total + (3600 * hours + 60 * minutes + seconds) * SECOND + int((fraction or "")[:6].ljust(6, "0"))


@lru_cache(maxsize=4096)
def _midnight(text: str, dayfirst: bool) -> float:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    if parts[0].isdigit() and len(parts[0]) == 4:
        year, month, day = parts
    elif parts[1].isalpha() or (dayfirst and parts[0].isdigit()):
        day, month, year = parts
    else:
        month, day, year = parts
    if month.isalpha():
        month = str(_MONTHS.index(month[:3]) + 1)
    try:
        full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        return (date(full_year, int(month), int(day)) - date(1970, 1, 1)).days * DAY
    except ValueError:
        return math.nan

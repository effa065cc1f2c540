"""Which column of a log is its clock, when the study does not say."""

from collections.abc import Collection

import numpy as np

from robust.errors import StudyError
from robust.study.tables import headings, stamps
from robust.study.tables.clocks import Clock, partner, read_clock, stated_unit, time_base
from robust.study.tables.sheet import Sheet


def find_clock(sheet: Sheet, column: int, dayfirst: bool | None, model_names: Collection[str]) -> Clock:
    """The clock for the values in `column`. A choice that may be wrong gets a warning."""
    others = [index for index in range(len(sheet.headings)) if index != column and sheet.sample(index)]
    times = [index for index in others if headings.is_time(sheet.headings[index])]
    if times:
        return _best(sheet, times, column, dayfirst)
    clocks = [index for index in others if _looks_like_clock(sheet, index, model_names)]
    if headings.is_time(sheet.headings[column]) and not clocks:
        return read_clock(sheet, column, dayfirst)
    first = next((index for index in others if sheet.headings[index]), others[0] if others else column)
    # A later column is preferred only if it can be the clock: "seconds" may also be how long something took.
    clocks = [index for index in clocks if index == first or _advances(sheet, index, dayfirst, or_stamped=True)]
    if not clocks:
        return _guess(sheet, others, first, column, dayfirst, model_names)
    clock = _best(sheet, clocks, column, dayfirst)
    if first not in clocks and not headings.is_counter(sheet.headings[first]) and _advances(sheet, first, dayfirst):
        _warn_of_rival(sheet, clock, read_clock(sheet, first, dayfirst))
    return clock


def _looks_like_clock(sheet: Sheet, index: int, model_names: Collection[str]) -> bool:
    heading = sheet.headings[index]
    if stamps.is_stamp(sheet.sample(index)) or time_base(sheet, index):
        return True
    if headings.split_unit(heading)[0] in model_names:
        return False
    is_first = all(headings.is_counter(other) for other in sheet.headings[:index])
    has_time_unit = headings.seconds_in(stated_unit(sheet, index)) is not None
    return headings.is_clock(heading) or (is_first and (has_time_unit or headings.mentions_time(heading)))


def _advances(sheet: Sheet, index: int, dayfirst: bool | None, or_stamped: bool = False) -> bool:
    if or_stamped and stamps.has_time(sheet.sample(index)):
        return True
    try:
        return read_clock(sheet, index, dayfirst).advances
    except StudyError:
        return False


def _best(sheet: Sheet, candidates: list[int], column: int, dayfirst: bool | None) -> Clock:
    """The first that advances. Where each channel has a clock of its own, that is the one to the channel's left."""
    left = [index for index in candidates if index < column]
    between = range(left[0], left[-1]) if left else ()
    if any(index not in candidates and sheet.has_numbers(index) for index in between):
        twins = {headings.split_unit(sheet.headings[index])[0].split()[-1:] == ["Time"] for index in left}
        if twins == {True} or len({sheet.headings[index] for index in left}) == 1:
            return read_clock(sheet, left[-1], dayfirst)
    usable = [index for index in candidates if len(candidates) == 1 or _advances(sheet, index, dayfirst)]
    clocks = [read_clock(sheet, index, dayfirst) for index in usable or candidates[:1]]
    # Numbers are often finer than the stamps beside them, but they are of use only with a unit or if they agree.
    numeric = [clock for clock in clocks if not clock.stamped]
    chosen = numeric[0] if numeric and (numeric[0].seconds or numeric[0] is clocks[0]) else clocks[0]
    if numeric and chosen.stamped and _agree(chosen, numeric[0]) and len(np.unique(chosen.known)) < len(chosen.known):
        chosen = Clock(numeric[0].index, numeric[0].readings - numeric[0].known[0], "s", chosen.seconds)
    for index in candidates:
        is_stamp = stamps.is_stamp(sheet.sample(index))
        if index not in (chosen.index, partner(sheet, chosen.index)) and (index in usable or not is_stamp):
            _warn_of_rival(sheet, chosen, read_clock(sheet, index, dayfirst))
    return chosen


def _agree(one: Clock, other: Clock) -> bool:
    """Whether two clocks tell the same time since their first rows, to the second if one is a stamp."""
    both = ~np.isnan(one.readings) & ~np.isnan(other.readings)
    if not both.any():
        return False
    elapsed = []
    for clock in (one, other):
        seconds = 1 / stamps.SECOND if clock.stamped else float(clock.seconds or 1)
        elapsed.append((clock.readings[both] - clock.readings[both][0]) * seconds)
    slack = 1.0 if one.stamped or other.stamped else 0.0
    return bool(np.abs(elapsed[0] - elapsed[1]).max() <= slack + 1e-3 * abs(elapsed[0][-1]))


def _argument(sheet: Sheet, index: int) -> str:
    is_unique = sheet.headings[index] and sheet.headings.count(sheet.headings[index]) == 1
    return f"time={sheet.label(index) if is_unique else index + 1}"


def _warn_of_rival(sheet: Sheet, chosen: Clock, rival: Clock) -> None:
    if not _agree(chosen, rival):
        sheet.warn(
            f"{sheet.label(chosen.index)} is taken for the clock, but {sheet.label(rival.index)} may be it. "
            f"Give table() {_argument(sheet, chosen.index)} or {_argument(sheet, rival.index)}."
        )


def _guess(
    sheet: Sheet, others: list[int], first: int, column: int, dayfirst: bool | None, model_names: Collection[str]
) -> Clock:
    """No column is named like a clock: so a T that rises, or else the first column."""
    capitals = [index for index in others if headings.split_unit(sheet.headings[index])[0].lower() == "t"]
    index = next((index for index in capitals if _advances(sheet, index, dayfirst)), first)
    if index == column or (index > column and index not in capitals):
        remedy = 'Add one called "t", or name it with the argument time= of table().'
        raise sheet.error(sheet.header_line, f"there is no column of times. {remedy}")
    clock, name = read_clock(sheet, index, dayfirst), headings.split_unit(sheet.headings[index])[0]
    remedy = f"If it is the clock, give table() {_argument(sheet, index)}; if another column is, name that one."
    if name in model_names:
        sheet.warn(
            f"{sheet.label(index)} is taken for time, though the model has a {name}. "
            f"A table() follows time only, and does not look up {name}. {remedy}"
        )
    elif sheet.layout.header is not None:
        sheet.warn(f"{sheet.label(index)} is taken for time, though it is not named like a clock. {remedy}")
    elif (np.diff(clock.known) == 1).all() and index + 1 in others and _advances(sheet, index + 1, dayfirst):
        _warn_of_rival(sheet, clock, read_clock(sheet, index + 1, dayfirst))  # the first may number the rows
    return clock

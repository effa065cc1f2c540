"""Which column of a log is its clock, when the study does not say."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robust.errors import StudyError
from robust.study.tables import headings, stamps
from robust.study.tables.clocks import Clock, partner, read_clock, stated_unit, time_base
from robust.study.tables.sheet import Sheet


@dataclass
class ClockSearch:
    """Looks for the clock of the values in `column`. A choice that may be wrong gets a warning.

    `unit` is the study's unit of time. A column that is called as one of `model_names` is probably no clock.
    """

    sheet: Sheet
    column: int
    dayfirst: bool | None
    unit: str
    model_names: Collection[str]

    def __post_init__(self) -> None:
        self._clocks: dict[int, Clock] = {}

    def find(self) -> Clock:
        names = self.sheet.headings
        if times := [index for index in self._others if headings.is_time(names[index])]:
            return self._best(times)
        clocks = [index for index in self._others if self._looks_like_clock(index)]
        if headings.is_time(names[self.column]) and not clocks:
            return self._read(self.column)
        # A column is preferred to the first only if it can be the clock: "seconds" may be how long something took.
        is_day_of_run = self._is_stamped(self._first) and len(self._others) > 1
        fallback = [self._first] if self._first in clocks and not is_day_of_run else []
        clocks = [index for index in clocks if self._advances(index)] or fallback
        if not clocks:
            return self._guess()
        clock = self._best(clocks)
        if self._first in clocks or headings.is_counter(names[self._first]) or not self._advances(self._first):
            return clock
        first = self._read(self._first)
        if clock.stamped and (not self.unit or (first.known[0] == 0 and self._agree(clock, first))):
            clock, first = first, clock  # the time since the start, under a name of its own
        self._warn_of_rival(clock, first)
        return clock

    @cached_property
    def _others(self) -> list[int]:
        return [index for index in range(len(self.sheet.headings)) if index != self.column and self.sheet.sample(index)]

    @cached_property
    def _first(self) -> int:
        """The first other column that has a name. One without may be the index of pandas."""
        named = [index for index in self._others if self.sheet.headings[index]]
        return next(iter(named or self._others), self.column)

    def _read(self, index: int) -> Clock:
        if index not in self._clocks:
            self._clocks[index] = read_clock(self.sheet, index, self.dayfirst)
        return self._clocks[index]

    def _is_stamped(self, index: int) -> bool:
        return stamps.is_stamp(self.sheet.sample(index))

    def _looks_like_clock(self, index: int) -> bool:
        sheet = self.sheet
        heading = sheet.headings[index]
        if self._is_stamped(index) or time_base(sheet, index):
            return True
        if headings.split_unit(heading)[0] in self.model_names:
            return False
        is_first = all(map(headings.is_counter, sheet.headings[:index]))
        has_time_unit = headings.seconds_in(stated_unit(sheet, index)) is not None
        return headings.is_clock(heading) or (is_first and (has_time_unit or headings.mentions_time(heading)))

    def _advances(self, index: int) -> bool:
        """Whether a column runs on as a clock does.

        Stamps that are ambiguous or out of order are a clock all the same, and get their message later.
        """
        try:
            clock = self._read(index)
        except StudyError:
            after_counters = all(map(headings.is_counter, self.sheet.headings[:index]))
            return self._is_stamped(index) and (after_counters or not self.sheet.has_numbers(self._first))
        if clock.stamped:  # but not a date among remarks, or the day of a run
            mostly_distinct = 2 * len(np.unique(clock.known)) > len(clock.readings)
            mostly_filled = 2 * len(clock.known) > len(clock.readings)
            return mostly_distinct or (mostly_filled and stamps.has_time(self.sheet.sample(index)))
        return clock.advances

    def _best(self, candidates: list[int]) -> Clock:
        """The first candidate that advances, unless the column has a clock of its own."""
        own = self._own_clock(candidates)
        if own is not None:
            return self._read(own)
        usable = [index for index in candidates if len(candidates) == 1 or self._advances(index)]
        chosen = self._read((usable or candidates)[0])
        numeric = [self._read(index) for index in usable if not self._is_stamped(index)]
        # Numbers are often finer than the stamps beside them, but they need a unit, or the stamps to agree.
        if chosen.stamped and numeric and (numeric[0].seconds or self._agree(chosen, numeric[0])):
            chosen = numeric[0] if numeric[0].absolute or abs(numeric[0].known[0]) < 1 else chosen
        for index in candidates:
            is_rival = index in usable or not self._is_stamped(index)
            if is_rival and index not in (chosen.index, partner(self.sheet, chosen.index)):
                with suppress(StudyError):  # a column that cannot be read is no rival
                    self._warn_of_rival(chosen, self._read(index))
        return chosen

    def _own_clock(self, candidates: list[int]) -> int | None:
        """In a log of pairs, such as Time, level, Time, flow: the clock to the column's left."""
        left = [index for index in candidates if index < self.column]
        if len(left) < 2 or all(index in candidates for index in range(left[0], left[-1])):
            return None
        last_words = {tuple(headings.split_unit(self.sheet.headings[index])[0].split()[-1:]) for index in left}
        return left[-1] if len(last_words) == 1 else None

    def _agree(self, one: Clock, other: Clock) -> bool:
        """Whether two clocks tell the same time since their first rows, to the second if one is a stamp."""
        both = ~np.isnan(one.readings) & ~np.isnan(other.readings)
        if not both.any():
            return False
        elapsed = []
        for clock in (one, other):
            unit_seconds = clock.seconds or headings.seconds_in(self.unit) or 1
            seconds = 1 / stamps.SECOND if clock.stamped else unit_seconds
            elapsed.append((clock.readings[both] - clock.readings[both][0]) * float(seconds))
        slack = 0.999 if one.stamped or other.stamped else 0.0
        return bool(np.abs(elapsed[0] - elapsed[1]).max() <= slack + 1e-3 * abs(elapsed[0][-1]))

    def _argument(self, index: int) -> str:
        """The argument of `table` that would make this column the clock."""
        heading = self.sheet.headings[index]
        is_unique = heading and self.sheet.headings.count(heading) == 1
        return f"time={self.sheet.label(index) if is_unique else index + 1}"

    def _warn_of_rival(self, chosen: Clock, rival: Clock) -> None:
        if not self._agree(chosen, rival):
            label = self.sheet.label
            self.sheet.warn(
                f"{label(chosen.index)} is taken for the clock, but {label(rival.index)} may be it. "
                f"Give table() {self._argument(chosen.index)} or {self._argument(rival.index)}."
            )

    def _guess(self) -> Clock:
        """The clock where no column is named like one: a T that rises, or else the first column."""
        sheet = self.sheet
        called_t = [index for index in self._others if headings.split_unit(sheet.headings[index])[0].lower() == "t"]
        index = next(filter(self._advances, called_t), self._first)
        if index == self.column or (index > self.column and index not in called_t):
            remedy = 'Add one called "t", or name it with the argument time= of table().'
            raise sheet.error(sheet.header_line, f"there is no column of times. {remedy}")
        clock = self._read(index)
        name = headings.split_unit(sheet.headings[index])[0]
        remedy = f"If it is the clock, give table() {self._argument(index)}; if another column is, name that one."
        if clock.stamped:
            return clock
        if name in self.model_names:
            sheet.warn(
                f'{sheet.label(index)} is taken for time, though the model has a "{name}". '
                f"A table() follows time only, and looks nothing up by it. {remedy}"
            )
        elif sheet.layout.header is not None:
            sheet.warn(f"{sheet.label(index)} is taken for time, though it is not named like a clock. {remedy}")
        elif (np.diff(clock.known) == 1).all() and index + 1 in self._others and self._advances(index + 1):
            self._warn_of_rival(clock, self._read(index + 1))  # the first may number the rows
        return clock

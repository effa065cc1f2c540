"""Finds, from the first lines of a file, what separates its cells and where its header and its data begin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from typing import Any

from robust.model.spelling import plain
from robust.study.tables import headings, stamps
from robust.study.tables.numbers import has_digit, is_gap, is_number

HEAD_LINES = 2000  # a preamble is shorter than this
_HEAD_CHARACTERS = 500_000
_DELIMITERS = "\t;,| "  # of two that fit as well, the earlier one is taken


@dataclass(frozen=True)
class Row:
    """A row that ends on `line`. A comment has lost its mark."""

    line: int
    cells: list[str]
    comment: bool = False

    @cached_property
    def values(self) -> list[int]:
        """Which cells hold a number, a date or a time."""
        if self.comment:
            return []
        return [index for index, cell in enumerate(self.cells) if is_number(cell) or stamps.is_stamp(cell)]

    @property
    def starts_with_value(self) -> bool:
        return bool(self.values) and not any(self.cells[: self.values[0]])

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Layout:
    """`notes` are the rows between the header and the data, such as units. The data begins after the line `skip`."""

    delimiter: str
    header: Row | None
    notes: list[Row]
    skip: int


def reader(text: str, delimiter: str) -> Any:
    """A `csv.reader` of `text`. A space stands for any run of spaces and tabs."""
    lines = io.StringIO(text.replace("\t", " ") if delimiter == " " else text)
    return csv.reader(map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True)


def clean(cell: str) -> str:
    return cell.strip() if cell.isascii() else plain(cell)


def find_layout(text: str, names: Collection[str]) -> Layout | None:
    """The layout whose header has one of `names`; failing that, the one that the numbers suggest."""
    head = "".join(islice(io.StringIO(text[:_HEAD_CHARACTERS]), HEAD_LINES))
    delimiters = [mark for mark in _DELIMITERS if mark == "\t" or mark in head]
    rows = {delimiter: list(_rows(head, delimiter)) for delimiter in delimiters}
    ranked = []
    for delimiter in delimiters:
        if header := _named_header(rows[delimiter], names):
            below = [row for row in rows[delimiter] if row.line > header.line]
            solid = len(header.cells) > 1 and any(len(row.values) > 1 for row in below)
            if solid or delimiter not in "| ":
                rank = (solid, delimiter not in "| ", len(header.cells))
                ranked.append((rank, _below(header, below, delimiter)))
    if ranked:
        return max(ranked, key=lambda entry: entry[0])[1]
    scores = {delimiter: _tidiness(rows[delimiter]) for delimiter in delimiters}
    rare = [delimiter for delimiter in delimiters if delimiter in "\t;|" and scores[delimiter] > 0]
    delimiter = max(rare or delimiters, key=scores.__getitem__)
    return _from_numbers(rows[delimiter], delimiter)


def from_top_row(text: str, layout: Layout) -> Layout:
    """The layout of a map, whose data begins with the numbers of its header, also if empty lines follow those."""
    rows = [row for row in _rows(text[:_HEAD_CHARACTERS], layout.delimiter) if row.values]
    above = [row for row in rows if row.line <= layout.skip]
    below = rows[len(above) :]
    if above and below and len(above[-1].values) > 1 and len(above[-1].cells) >= len(below[0].cells):
        return Layout(layout.delimiter, None, [], above[-1].line - 1)
    return layout


def _rows(head: str, delimiter: str) -> Iterator[Row]:
    lines = head.split("\n")
    source = reader(head, delimiter)
    with suppress(csv.Error):  # reading the whole file reports it
        for written in source:
            cells = [clean(cell) for cell in written]
            comment = bool(cells) and bool(re.match(r"#|%( |$)|//", cells[0])) and not is_gap(cells[0])
            if comment:
                cells[0] = cells[0].lstrip("#%/ ")
            if delimiter == " ":
                cells = _phrases(cells, lines[source.line_num - 1])
            if any(cells):
                yield Row(source.line_num, cells, comment and not is_labelled(written, delimiter))


def is_labelled(cells: list[str], delimiter: str) -> bool:
    """Whether a row that begins like a comment is data, with a label such as #12 or %."""
    label = clean(cells[0])
    is_remark = label.startswith("# ") or (delimiter == " " and not label.strip("#%/"))
    return not is_remark and any(is_number(clean(cell)) for cell in cells[1:])


def _phrases(words: list[str], line: str) -> list[str]:
    """The cells of a line with spaces between them. A unit in brackets belongs to the name before it."""
    cells: list[str] = []
    for word in filter(None, words):
        if cells and word[0] in "([" and cells[-1][-1] not in ")]":
            cells[-1] += " " + word
        else:
            cells.append(word)
    aligned = re.split(r"\s{2,}|\t", line.strip("#% \t"))
    if 1 < len(aligned) < len(cells) and '"' not in line and not any(map(is_number, cells)):
        return [clean(cell) for cell in aligned]
    return cells


def _named_header(rows: list[Row], names: Collection[str]) -> Row | None:
    """The last row before the data that has one of `names`. A preamble may name them too, beside its numbers."""
    header: Row | None = None
    rival = None
    numbers_seen = False
    for row in rows:
        fits = any(headings.name_in(cell, names) for cell in row.cells[:1000] if cell)
        below_title = header and fits and len(header.cells) == 1 and len(row.values) < row.filled
        if header and row.starts_with_value and not below_title:
            return rival or header
        if fits and numbers_seen and not row.values:
            if header:
                rival = row
            else:
                header = row
        elif fits and not numbers_seen and not (header and _gives_units(row, header)):
            header = row
        elif row.values and (header or len(row.values) == row.filled):
            numbers_seen = True
    return header


def _gives_units(row: Row, header: Row) -> bool:
    """Whether a row has the units of `header`. The unit V must not make a header for the column v."""
    return header.filled >= row.filled and any(
        headings.seconds_in(unit) and headings.mentions_time(heading)
        for unit, heading in zip(row.cells, header.cells, strict=False)
    )


def _below(header: Row, below: list[Row], delimiter: str) -> Layout:
    """The layout with this header: which of the rows `below` it are notes, and where the data begins."""

    def is_note(row: Row) -> bool:
        if row.values:  # an oscilloscope puts its time base among the units, and 1 is a unit too
            only_ones = all(row.cells[index] == "1" for index in row.values)
            is_unit = row.cells[0] == "Sequence" or (only_ones and headings.seconds_in(row.cells[0]))
            return bool(is_unit) and any(later.values[:1] == [0] for later in below[:5])
        mistyped = any(re.match(r"[+-]?\d(?!/)", cell) for cell in row.cells)
        return row.comment or not (mistyped or all(is_gap(cell) for cell in row.cells if cell.strip("-")))

    def is_rule(row: Row) -> bool:
        return all(re.fullmatch(r"[-=+: ]*", cell) for cell in row.cells)

    notes = list(takewhile(lambda row: is_note(row) or is_rule(row), below))
    return Layout(delimiter, header, notes, (notes[-1] if notes else header).line)


def _tidiness(rows: list[Row]) -> float:
    """How many values a delimiter finds, less the cells that it leaves half cut."""
    score = 0.0
    for row in rows:
        whole = sum(not row.cells[index].endswith(",") for index in row.values)
        if whole > 1:
            score += whole - (sum(map(has_digit, row.cells)) - whole) / 2
    return score


def _from_numbers(rows: list[Row], delimiter: str) -> Layout | None:
    """The layout that the numbers suggest, where no row has a name that is looked for.

    The data begins where the first of its columns does, but a stray row of numbers above a header is not data.
    """
    data = [row for row in rows if len(row.values) > 1] or [row for row in rows if row.values]
    if not data:
        return None
    counts = Counter(index for row in data for index in row.values)
    key = min(index for index, count in counts.items() if 2 * count > max(counts.values()) or index == 0)
    width = Counter(len(row.cells) for row in reversed(data)).most_common(1)[0][0]
    starts = [at for at, row in enumerate(rows) if key in row.values and len(row.cells) >= min(width, 2)]
    if not starts:
        return None
    start = starts[0]
    for at in starts[1:4]:
        above = rows[at - 1]
        if not above.values and not above.comment and any(map(headings.is_clock, above.cells)):
            start = start if any(row.cells == above.cells for row in rows[:start]) else at
    above_data = [row for row in rows[max(start - 4, 0) : start] if len(row.cells) >= min(width, 2)]
    named = [row for row in above_data if any(headings.is_clock(x) and not headings.seconds_in(x) for x in row.cells)]
    named = [row for row in named if not any(map(stamps.is_stamp, row.cells))]
    wide = [row for row in above_data[-1:] if len(row.cells) == width and row is rows[start - 1]]
    wide = [row for row in wide if not row.values or row.line + 1 == rows[start].line]
    for header in [*reversed(named), *wide]:
        if len(header.cells) >= width - 1:
            notes = [row for row in rows[:start] if row.line > header.line]
            return Layout(delimiter, header, notes, rows[start - 1].line)
    return Layout(delimiter, None, [], rows[start - 1].line if start else 0)

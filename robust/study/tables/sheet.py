"""A file of rows and columns, cut into cells."""

import csv
import re
import warnings
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np

from robust.errors import StudyError, quoted, suggestion
from robust.study.tables import alignment, headings, numbers, stamps
from robust.study.tables.layout import HEAD_LINES, clean, find_layout, from_top_row, is_labelled, reader
from robust.study.text import read_file

MAX_MEGABYTES = 64
MAX_ROWS = 1_000_000


class Sheet:
    """The rows of data in a file whose header has one of `names`, or that has no header. Comments are left out.

    `lines` has the line of each row. `decimal` is the decimal mark, if the user gave it. The header of a map
    holds numbers, and is its first row.
    """

    def __init__(self, path: Path, names: Collection[str], decimal: str | None = None, is_map: bool = False) -> None:
        self.path, self.decimal = path, decimal
        text = read_file(path, MAX_MEGABYTES, names)
        if text.count("\n") > MAX_ROWS + HEAD_LINES:
            raise StudyError(f"the table has more than {MAX_ROWS:,} rows. Shorten it.", file=path)
        layout = find_layout(text, names)
        if layout is None:
            raise self.lacks_rows()
        layout = from_top_row(text, layout) if is_map else layout
        *above, body = text.split("\n", layout.skip)
        self.layout = layout
        self.preamble = "\n".join(above)
        self._cut(body.rstrip() if len(above) == layout.skip else "")
        self._columns: dict[int, tuple[list[str], str]] = {}
        self._drop_comments()
        if not len(self.lines):
            raise self.lacks_rows()
        self.header_line = layout.header.line if layout.header else int(self.lines[0])
        self.headings = self._headings()
        if layout.delimiter == " ":
            self._place_short_rows(body)

    def lacks_rows(self) -> StudyError:
        return StudyError("the table needs a row of column names, and rows of numbers below it.", file=self.path)

    def error(self, line: int, problem: str) -> StudyError:
        return StudyError(f"line {line}: {problem}", file=self.path)

    def warn(self, problem: str) -> None:
        warnings.warn(f"{self.path}: {problem}", stacklevel=1)

    def _cut(self, body: str) -> None:
        """Puts all cells into one array. A list for each row would take several times as long."""
        delimiter = self.layout.delimiter
        if delimiter != " " and _quotes_are_idle(body, delimiter):
            body = body.replace('"', "")
            codes = np.frombuffer(f"{body}\n".encode(errors="replace"), np.uint8)
            separators = codes[(codes == ord("\n")) | (codes == ord(delimiter))]
            ends = np.flatnonzero(separators == ord("\n")) + 1
            cells = body.replace("\n", delimiter).split(delimiter)
            self.lines = self.layout.skip + 1 + np.arange(len(ends))
        else:
            cells, counts, lines = [], [], []
            source = reader(body, delimiter)
            try:
                for row in source:
                    cells += row or [""]
                    counts.append(len(cells))
                    lines.append(source.line_num)
            except csv.Error as error:
                raise self.error(self.layout.skip + source.line_num, f"{error}. Check its quotes.") from None
            ends = np.array(counts, int)
            self.lines = self.layout.skip + np.array(lines, int)
            self._check_quotes(cells, ends)
        cells.append("")  # what a short row has in the columns that it lacks
        self._cells = np.fromiter(cells, object, len(cells))
        self._widths = np.diff(ends, prepend=0)
        self._starts = ends - self._widths

    def _check_quotes(self, cells: list[str], ends: np.ndarray) -> None:
        """Warns of a quote that is left open, and swallows the rows below it. A remark may have several lines."""
        spans = np.diff(self.lines, prepend=self.layout.skip)
        for row in np.flatnonzero(spans > 1):
            text = "".join(cells[ends[row - 1] if row else 0 : ends[row]])
            if re.search(rf"\n[\d.:/ T+-]+[{self.layout.delimiter}] *[\d.+-]", text):
                line = self.lines[row] - spans[row] + 1
                self.warn(f"line {line}: a quote runs on to line {self.lines[row]}, so the rows between are not read.")

    def _drop_comments(self) -> None:
        def is_empty_or_comment(cells: list[str]) -> bool:
            is_comment = cells[0].startswith("#") and not is_labelled(cells, self.layout.delimiter)
            return not any(cells) or (is_comment and not numbers.is_gap(cells[0]))

        cells, lines = self._column(0)
        if "#" not in lines and "\n\n" not in f"\n{lines}\n":
            return
        doubtful = [row for row, cell in enumerate(cells) if not cell or cell[0] == "#"]
        dropped = [row for row in doubtful if is_empty_or_comment(self.row(row))]
        self.lines, self._starts, self._widths = (
            np.delete(array, dropped) for array in (self.lines, self._starts, self._widths)
        )
        self._columns.clear()

    def _headings(self) -> list[str]:
        if self.layout.header is None:
            return [""] * int(self._widths[:HEAD_LINES].max())
        names = list(self.layout.header.cells)
        first = self.row(0)
        if self.layout.delimiter == " " and len(first) == len(names) + 1:
            for index, cell in enumerate(first[:-1]):  # a date and a time under one heading
                if stamps.has_date(cell) and stamps.has_time(first[index + 1]):
                    return [*names[:index], "", *names[index:]]
        if self.layout.delimiter == " ":
            return alignment.joined_headings(names, int(self._widths[:HEAD_LINES].max()))
        return names

    def _place_short_rows(self, body: str) -> None:
        """Puts the cells of each short row under their columns, where those line up."""
        width = len(self.headings)
        short = np.flatnonzero(self._widths < width)
        if not len(short):
            return
        lines = body.split("\n")
        places = self.lines - self.layout.skip - 1
        extents = alignment.column_extents([lines[at] for at in places[self._widths == width][:HEAD_LINES]], width)
        if not extents:
            return
        added: list[str] = []
        for row in short:
            if cells := alignment.placed(lines[places[row]], extents):
                self._starts[row] = len(self._cells) + len(added)
                self._widths[row] = width
                added += cells
        self._cells = np.concatenate([self._cells, np.array([*added, ""], object)])
        self._columns.clear()

    def warn_of_short_rows(self, rows: np.ndarray, index: int, by_heading: bool) -> None:
        """Warns of short `rows` that the column `index` is read from. With spaces, any cell may be the empty one."""
        short = rows[self._widths[rows] < len(self.headings)]
        if self.layout.delimiter != " " or not len(short) or not index:
            return
        if len(short) == len(rows) and by_heading:
            self.warn(
                f"line {self.header_line}: there are more headings than cells, and {self.label(index)} is taken for "
                f"column {index + 1}. If a heading has several words, put it in quotes, or give table() the column's "
                "number."
            )
        elif any(map(self.has_numbers, range(int(self._widths[short].min()), len(self.headings)))):
            self.warn(
                f"line {self.lines[short[0]]}: a cell is missing, and is taken to be the last one. If it is another, "
                f"{self.label(index)} may be read from the wrong cell. Write NaN in each gap."
            )

    def row(self, row: int) -> list[str]:
        return [clean(cell) for cell in self._cells[self._starts[row] :][: self._widths[row]]]

    def _column(self, index: int) -> tuple[list[str], str]:
        """The clean cells, and the same as the lines of one text, which can be searched at once."""
        if index not in self._columns:
            cells = self._cells[np.where(self._widths > index, self._starts + index, -1)].tolist()
            self._columns[index] = _cleaned(cells)
        return self._columns[index]

    def cells(self, index: int) -> list[str]:
        return self._column(index)[0]

    def sample(self, index: int) -> str:
        """The first cell of a column that has a digit."""
        starts = self._starts[self._widths > index][:HEAD_LINES]
        return next(filter(numbers.has_digit, map(clean, self._cells[starts + index])), "")

    def label(self, index: int) -> str:
        """A column, for a message."""
        return quoted(self.headings[index]) if self.headings[index] else f"column {index + 1}"

    def notes(self, index: int) -> list[str]:
        """What stands between a column's heading and its data."""
        rows = [row.cells for row in self.layout.notes if index < len(row.cells)]
        return [cells[index] for cells in rows if cells[index].strip("-=")]

    def find(self, column: str | int) -> int:
        """The index of a column that is given by its name, or by its number from 1."""
        if isinstance(column, int):
            if column > len(self.headings):
                raise self.error(self.header_line, f"there is no column {column}; the table has {len(self.headings)}.")
            return column - 1
        column = clean(column)
        if self.layout.header is None:
            remedy = "The table has no header, so give the column's number, counted from 1."
            raise self.error(self.header_line, f"the column {quoted(column)} is missing. {remedy}")
        heading = headings.match(column, self.headings)
        found = [index for index, other in enumerate(self.headings) if other == heading]
        found = found or [index for index, other in enumerate(self.headings) if headings.name_in(other, [column])]
        if len(found) == 1:
            return found[0]
        if found:
            problem = f"is there twice. Keep one, or give its number: {' or '.join(str(index + 1) for index in found)}."
        else:
            problem = f"is missing. {suggestion(column, filter(None, self.headings))}"
        raise self.error(self.header_line, f"the column {quoted(column)} {problem}")

    def check_widths(self, rows: np.ndarray) -> None:
        """Refuses those of `rows`, a mask, that have cells beyond the header. Decimal commas may have split them."""
        width = len(self.headings)
        for index in range(width, int(self._widths[rows].max(initial=0))):
            cells = self.cells(index)
            filled = rows & np.fromiter(map(bool, cells), bool, len(cells))
            if filled.any():
                problem = "there are more cells than column names. With decimal commas, separate cells by ;."
                raise self.error(self.lines[filled.argmax()], problem)

    def has_numbers(self, index: int) -> bool:
        return any(map(numbers.is_number, self.cells(index)))

    def numbers(self, index: int, remedy: str = "") -> np.ndarray:
        """A column, with NaN where a cell is no number. `remedy` is another way to settle the decimal mark."""
        cells, lines = self._column(index)
        decimal = self.decimal or self._decimal_mark(index, remedy)
        values = numbers.numbers(cells, lines, decimal)
        if np.isinf(values).any():
            row = np.isinf(values).argmax()
            problem = f"{quoted(cells[row])} under {self.label(index)} is too large. The limit is 1e308."
            raise self.error(self.lines[row], problem)
        return values

    def _decimal_mark(self, index: int, remedy: str) -> str:
        """What settles a cell such as 1,250: the column's other cells, or else the table's."""
        cells, lines = self._column(index)
        own = numbers.decimal_marks(lines)
        own |= numbers.marks_after_groups(lines, whole_too=not own)
        if len(own) == 1:
            return own.pop()
        twofold = numbers.twofold_marks(lines)
        if not twofold:
            return "."
        others, after_groups = self._table_marks
        if not own and len(after_groups) == 1 and others <= after_groups:
            return min(after_groups)
        if not own and len(twofold) == 1 and others == twofold:
            return twofold.pop()
        row = next(row for row, cell in enumerate(cells) if numbers.is_twofold(cell))
        cell = cells[row]
        whole = re.sub("[.,]", "", cell)
        fraction = cell.replace(",", ".") + "0"
        doubt = f"{quoted(cell)} under {self.label(index)} could mean two numbers"
        if others or twofold != {"."}:
            raise self.error(self.lines[row], f"{doubt}. Write {whole} or {fraction}.{remedy}")
        # Spreadsheets write semicolons where the point marks thousands; and 980 is more likely beside 1020 than 1.02.
        if self.layout.delimiter == ";" or re.search(r"^[+-]?[1-9]\d\d$", lines, re.MULTILINE):
            self.warn(
                f"line {self.lines[row]}: {doubt}, and is read as {fraction}. If it is {whole}, write that.{remedy}"
            )
        return "."

    @cached_property
    def _table_marks(self) -> tuple[set[str], set[str]]:
        lines = "\n".join(self._column(index)[1] for index in range(len(self.headings)))
        return numbers.decimal_marks(lines), numbers.marks_after_groups(lines)

    def not_a_number(self, row: int, index: int) -> StudyError:
        cell = self.cells(index)[row]
        found = f"holds {quoted(cell)}" if cell else "is empty"
        problem = f"the cell under {self.label(index)} {found}. Write a plain number, such as 1234.5."
        return self.error(self.lines[row], problem)


def _quotes_are_idle(body: str, delimiter: str) -> bool:
    """Whether each pair of quotes opens a cell and holds no separator, so that the cells are the same without them."""
    if '"' not in body:
        return True
    codes = np.frombuffer(f"\n{body}\n".encode(errors="replace"), np.uint8)
    is_quote = codes == ord('"')
    is_separator = (codes == ord("\n")) | (codes == ord(delimiter))
    inside = np.logical_xor.accumulate(is_quote)
    opens_late = (is_quote & inside)[1:] & ~is_separator[:-1]
    return not (inside & is_separator).any() and not opens_late.any()


def _cleaned(cells: list[str]) -> tuple[list[str], str]:
    lines = "\n".join(cells)
    if not lines.isascii() or lines.count("\n") >= len(cells):
        cells = [clean(cell).replace("\n", " ") for cell in cells]
    elif " " in lines or "\t" in lines:
        cells = list(map(str.strip, cells))
    else:
        return cells, lines
    return cells, "\n".join(cells)

"""The files of `lookup`: a curve, which is one column against another; and a map, with breakpoints on two sides."""

from pathlib import Path

import numpy as np

from robust.engine import Grid
from robust.study.tables.layout import clean
from robust.study.tables.numbers import has_digit, is_gap
from robust.study.tables.sheet import Sheet

_MAP = "A map has breakpoints in its first row and column. For a curve, name its column, or give by= too."


def read_curve(path: Path, column: str | int, by: str | int) -> Grid:
    """Rows in which one of the two cells is empty are passed over, as are remarks and a footer."""
    sheet = Sheet(path, [clean(name) for name in (column, by) if isinstance(name, str)][:1])
    indices = sheet.find(by), sheet.find(column)
    if indices[0] == indices[1]:
        problem = (
            f"{sheet.label(indices[0])} would be looked up by itself. Name the column of the breakpoints with by=."
        )
        raise sheet.error(sheet.header_line, problem)
    if sheet.layout.header and not sheet.headings[indices[0]] and len(sheet.headings) > 2:
        problem = "the first column has no name, and may just count the rows. Name the breakpoints' column with by=."
        raise sheet.error(sheet.header_line, problem)
    places, values = map(sheet.numbers, indices)
    sheet.check_widths(~np.isnan(places))
    is_whole = ~np.isnan(places) & ~np.isnan(values)
    for index, own, other in zip(indices, (places, values), (values, places), strict=True):
        for row in np.flatnonzero(np.isnan(own) & ~np.isnan(other)).tolist():
            cell = sheet.cells(index)[row]
            is_footer = not is_whole[row:].any() and not has_digit(cell)
            if not is_gap(cell) and not is_footer:
                raise sheet.not_a_number(row, index)
    rows = np.flatnonzero(is_whole)
    sheet.warn_of_short_rows(rows, indices[1], isinstance(column, str))
    order = _rising(sheet, places[rows], sheet.lines[rows], f"under {sheet.label(indices[0])}")
    return Grid((tuple(places[rows][order].tolist()),), tuple(values[rows][order].tolist()))


def read_map(path: Path) -> Grid:
    """The cell in its corner may hold anything. Every other one needs a number."""
    sheet = Sheet(path, (), is_map=True)
    if sheet.layout.header or len(sheet.headings) < 3:
        raise sheet.error(sheet.header_line, f"this is no map. {_MAP}")
    sheet.check_widths(np.full(len(sheet.lines), True))
    cells = np.column_stack([sheet.numbers(index) for index in range(len(sheet.headings))])
    rows = np.flatnonzero(~np.isnan(cells).all(axis=1))
    while cells.shape[1] > 3 and not any(sheet.cells(cells.shape[1] - 1)):  # each line ends in a separator
        cells = cells[:, :-1]
    cells = cells[rows]
    cells[0, 0] = 0.0
    for row, index in np.argwhere(np.isnan(cells))[:1].tolist():
        raise sheet.not_a_number(rows[row], index)
    down = _rising(sheet, cells[1:, 0], sheet.lines[rows[1:]], "in the first column")
    across = _rising(sheet, cells[0, 1:], np.full(cells.shape[1], sheet.lines[rows[0]]), "in the first row")
    axes = tuple(cells[1:, 0][down].tolist()), tuple(cells[0, 1:][across].tolist())
    return Grid(axes, tuple(cells[1:, 1:][down, across].ravel().tolist()))


def _rising(sheet: Sheet, places: np.ndarray, lines: np.ndarray, where: str) -> slice:
    """The order in which breakpoints rise. They may fall throughout, as on a curve of discharge."""
    if len(places) < 2 or places.min() == places.max():
        raise sheet.error(sheet.header_line, f"lookup() needs at least two different breakpoints {where}.")
    direction = 1 if places[-1] >= places[0] else -1
    turns = np.flatnonzero(np.diff(places) * direction < 0)
    if len(turns):
        earlier, later = places[turns[0] :][:2]
        problem = f"the breakpoints {where} are out of order: {later:g} follows {earlier:g}. Sort them."
        raise sheet.error(lines[turns[0] + 1], problem)
    return slice(None, None, direction)

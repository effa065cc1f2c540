"""Tables with spaces between their cells. There an empty cell leaves no mark, and a heading may have several words."""

import re
from collections.abc import Sequence

from robust.study.tables import headings

Span = tuple[int, int]


def spans(line: str) -> list[Span]:
    return [word.span() for word in re.finditer(r"\S+", line.expandtabs())]


def column_extents(lines: Sequence[str], width: int) -> list[Span]:
    """Where each column stands in those lines that have all `width` cells; none if the columns do not line up."""
    full = [row for row in map(spans, lines) if len(row) == width]
    extents = [(min(start for start, _ in cells), max(end for _, end in cells)) for cells in zip(*full, strict=True)]
    return extents if all(extents[index][1] < extents[index + 1][0] for index in range(len(extents) - 1)) else []


def placed(line: str, extents: Sequence[Span]) -> list[str] | None:
    """A short line's cells, each under its column; None unless padding shows where they belong."""
    line = line.expandtabs()
    cells = [""] * len(extents)
    for start, end in spans(line):
        under = [index for index, (left, right) in enumerate(extents) if start < right and end > left]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = line[start:end]
    return cells if "  " in line else None


def joined_headings(names: Sequence[str], width: int) -> list[str]:
    """The headings of a header with more words than `width`: "Elapsed time" and "time s" are one each."""
    names = list(names)
    index = 0
    while len(names) > width and index + 1 < len(names):
        left, right = names[index : index + 2]
        has_unit = headings.mentions_time(left) and headings.seconds_in(right) and not headings.split_unit(left)[1]
        if has_unit or (not headings.seconds_in(right) and headings.is_clock(f"{left} {right}")):
            names[index : index + 2] = [f"{left} {right}"]
        else:
            index += 1
    return names

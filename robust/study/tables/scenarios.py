"""A table with a column for each name and a row for each sample."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from robust.errors import quoted, suggestion
from robust.study.tables import headings
from robust.study.tables.sheet import Sheet

_SUMMARY = re.compile(
    r"((grand|sub) ?)?totals?:?|(sum|summe|somme|gesamt|mean|average|mittelwert|moyenne):?", re.IGNORECASE
)


def read_scenarios(
    path: Path, names: Collection[str], columns: Sequence[str] | None = None, units: Mapping[str, str] | None = None
) -> dict[str, list[float]]:
    """The values of each of the study's `names` that the table has, or of just its `columns`.

    Remarks and row numbers are passed over. `units` has the units that the model expects.
    """
    sheet = Sheet(path, columns or names)
    if sheet.layout.header is None:
        raise sheet.lacks_rows()
    sheet.check_widths(np.full(len(sheet.lines), True))
    found = _named_columns(sheet, names) if columns is None else {name: sheet.find(name) for name in columns}
    listed = {}
    for name, index in found.items():
        values = sheet.numbers(index)
        if np.isnan(values).any():
            raise sheet.not_a_number(int(np.isnan(values).argmax()), index)
        _check_unit(sheet, index, name, (units or {}).get(name, ""))
        listed[name] = values.tolist()
    _check_last_row(sheet)
    return listed


def _named_columns(sheet: Sheet, names: Collection[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    spare = []
    for index, heading in enumerate(sheet.headings):
        name = headings.name_in(heading, names)
        if name in found:
            raise sheet.error(sheet.header_line, f"the column {quoted(heading)} is there twice. Keep one.")
        is_row_number = heading.lower() == "sample" or (index == 0 and not heading)
        if name is not None:
            found[name] = index
        elif not is_row_number and sheet.has_numbers(index):
            spare.append(sheet.headings[index])
    unused = [name for name in names if name not in found]
    choice = ", ".join(f'"{name}"' for name in found) or "..."
    remedy = f"name the columns to read, with [sampling] columns = [{choice}]."
    for heading in spare:
        if not found or not heading or _is_misspelt(heading, unused):
            hint = suggestion(heading, unused, "Rename or remove it.")
            problem = f"the column {quoted(heading)} is not a name in this study. {hint} Or {remedy}"
            raise sheet.error(sheet.header_line, problem)
    if spare:
        listing = ", ".join(_with_hint(heading, unused) for heading in spare[:20])
        sheet.warn(
            f"these columns are not names in this study, and are not used: {listing}. If that is meant, {remedy}"
        )
    return found


def _with_hint(heading: str, names: Collection[str]) -> str:
    hint = suggestion(heading, names, "")
    return f"{quoted(heading)} ({hint})" if hint else quoted(heading)


def _is_misspelt(heading: str, names: Collection[str]) -> bool:
    """Whether a heading is so near to a name that to pass over its column would probably run the wrong study."""
    return bool(difflib.get_close_matches(heading.lower()[:100], [name.lower() for name in names], cutoff=0.85))


def _check_last_row(sheet: Sheet) -> None:
    label = next(filter(_SUMMARY.fullmatch, sheet.row(-1)), None)
    if label and len(sheet.lines) > 2:
        sheet.warn(
            f"line {sheet.lines[-1]}: the row {quoted(label)} counts as a scenario. Remove it if it is a summary."
        )


def _check_unit(sheet: Sheet, index: int, name: str, expected: str) -> None:
    stated = [headings.split_unit(sheet.headings[index])[1], *(note.strip("()[]") for note in sheet.notes(index))]
    stated = [unit for unit in stated if unit]
    if stated and expected and expected not in stated:
        sheet.warn(
            f"{sheet.label(index)} is in {quoted(stated[0])}, and the model has {name} in {quoted(expected)}. "
            "Values are used as they are written, so convert them if these differ."
        )

"""Cells to numbers, with either decimal mark and with thousands marks. Each number is the one that `float` gives."""

import math
import re
from collections.abc import Sequence

import numpy as np

_PLAIN = r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_TWOFOLD = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"  # 1,250 is a little over one, or over a thousand
# By decimal mark. India groups by hundreds above the first thousand.
_GROUPED = {
    ".": r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+|(?:,\d\d)+,\d{3}|(?:[ '’]\d{3})+)(?:\.\d*)?",
    ",": r"[+-]?[1-9]\d{0,2}(?:(?:\.\d{3})+|(?:[ '’]\d{3})+)(?:,\d*)?",
}
_IS_PLAIN = re.compile(_PLAIN, re.ASCII).fullmatch
_IS_GROUPED = {mark: re.compile(pattern, re.ASCII).fullmatch for mark, pattern in _GROUPED.items()}
is_twofold = re.compile(_TWOFOLD, re.ASCII).fullmatch

_GAPS = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#na", "#nv", "#n/d", "<na>", "nat", "null", "none", "?"}


def is_number(cell: str) -> bool:
    return bool(_IS_PLAIN(cell) or _IS_GROUPED["."](cell) or _IS_GROUPED[","](cell))


def is_gap(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the usual ways to say so."""
    return cell.lower() in _GAPS or not cell.strip("-")


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _has_line(pattern: str, lines: str) -> bool:
    return bool(re.search(rf"\n{pattern}\n", f"\n{lines}\n", re.ASCII))


def twofold_marks(lines: str) -> set[str]:
    """The marks of those cells that could mean two numbers. `lines` has a cell on each line."""
    return {mark for mark in ".," if mark in lines and _has_line(_TWOFOLD.replace(".,", mark), lines)}


def decimal_marks(lines: str) -> set[str]:
    """The decimal marks of the cells that have no thousands marks, and leave no doubt."""
    clear = rf"(?!{_TWOFOLD}\n)[+-]?(?:\d+MARK\d*|MARK\d+)(?:[eEdD][+-]?\d+)?"
    return {mark for mark in ".," if mark in lines and _has_line(clear.replace("MARK", f"[{mark}]"), lines)}


def marks_after_groups(lines: str, whole_too: bool = False) -> set[str]:
    """The decimal marks that cells such as 1,250.5 show; with `whole_too`, also those that 1,250,000 implies."""
    found = set()
    for mark, other in ((".", ","), (",", ".")):
        if not any(separator in lines for separator in f"{other} '’"):
            continue
        with_decimals = mark in lines and _has_line(rf"(?=[^\n]{{5,}}[{mark}]){_GROUPED[mark]}", lines)
        millions = rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}}){{2,}}"
        if with_decimals or (whole_too and other in lines and _has_line(millions, lines)):
            found.add(mark)
    return found


def number(cell: str, decimal: str | None) -> float:
    """The number in a cell, or NaN. `decimal` is the mark that settles 1,250; without it that is NaN too."""
    if is_twofold(cell):
        if decimal is None:
            return math.nan
        return float(cell.replace(",", ".") if decimal in cell else re.sub("[.,]", "", cell))
    if _IS_PLAIN(cell):
        return float(cell.replace(",", ".").lower().replace("d", "e"))
    for mark, is_grouped in _IS_GROUPED.items():
        if is_grouped(cell):
            return float(re.sub(rf"[^\d+\-{mark}]", "", cell).replace(",", "."))
    return math.nan


def numbers(cells: Sequence[str], lines: str, decimal: str | None) -> np.ndarray:
    """`number` of each of `cells`, which are the `lines`. Most go through `float` alone, which is far quicker."""
    if "_" in lines or ("." in lines and decimal != "."):  # `float` would read 1_0, or take 1.250 for a fraction
        return np.array([number(cell, decimal) for cell in cells])
    pointed = lines.replace(",", ".").split("\n") if decimal == "," else cells
    try:
        values = np.fromiter(map(float, pointed), float, len(cells))
    except ValueError:
        values = np.fromiter(map(_float_or_nan, pointed), float, len(cells))
    doubtful = np.flatnonzero(~np.isfinite(values)).tolist()
    readings = {cell: number(cell, decimal) for cell in {cells[row] for row in doubtful}}
    values[doubtful] = [readings[cells[row]] for row in doubtful]
    return values


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell) if cell else math.nan
    except ValueError:
        return math.nan

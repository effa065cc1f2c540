"""The values along a swept dimension."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from itertools import pairwise
from typing import Any

import numpy as np

from robust.errors import StudyError
from robust.language.readers import read_flag
from robust.language.records import Record, checked, read_record
from robust.study.settings import read_number, read_numbers, whole_in

MAX_POINTS = 100_000


@dataclass(frozen=True)
class _Range(Record):
    start: float = checked(read_number, key="from")
    to: float = checked(read_number)
    points: int = checked(whole_in(2, MAX_POINTS))
    log: bool = checked(read_flag, False)


def is_range(table: Mapping[str, Any]) -> bool:
    """Tells `x = { from = ... }` from `smc.delta = ...`, which is a table too."""
    return any(
        str(key).lower() in ("from", "to", "points") and not isinstance(x, Mapping | list) for key, x in table.items()
    )


def read_sweep(value: Any) -> tuple[float, ...]:
    if isinstance(value, str | int | float):
        raise StudyError(
            "a sweep is a list such as [1, 2, 5], or { from = 1, to = 5, points = 9 }. One value goes under [set]."
        )
    values = _spaced(read_record(_Range, value)) if isinstance(value, Mapping) else read_numbers(value)
    if not 1 <= len(values) <= MAX_POINTS:
        raise StudyError(f"a sweep needs from 1 to {MAX_POINTS:,} values, not {len(values):,}.")
    if len(set(values)) < len(values):
        raise StudyError("a value is there twice. List each once; to repeat runs, raise [sampling] samples.")
    return values


def _spaced(span: _Range) -> tuple[float, ...]:
    """The points of a range, in decimal arithmetic: the same on every CPU, and 0.015 is what a user selects by."""
    if span.start >= span.to:
        raise StudyError(f"the range from {span.start:g} to {span.to:g} is reversed or empty. Put the lower end first.")
    if span.log and span.start <= 0:
        raise StudyError(f"a range with log = true must start above 0, not at {span.start:g}.")
    with localcontext(Context(prec=40)):
        low, high = Decimal(repr(span.start)), Decimal(repr(span.to))
        last = span.points - 1
        if not span.log:
            return tuple(float(low + (high - low) * index / last) for index in range(span.points))
        ratio = ((high / low).ln() / last).exp()
        return tuple(float(low * ratio**index) for index in range(span.points))


def refined(values: Sequence[float], parts: int) -> tuple[float, ...]:
    """Rising `values` with each interval cut into `parts`: evenly, or by equal ratios if the values are spaced so."""
    count = (len(values) - 1) * parts + 1
    is_geometric = len(values) > 2 and values[0] > 0 and np.allclose(np.diff(np.log(values), 2), 0, atol=1e-9)
    whole = _spaced(_Range(values[0], values[-1], count, bool(is_geometric)))
    if whole[::parts] == tuple(values):  # then it is the very grid that a finer sweep has
        return whole
    pieces = [_spaced(_Range(low, high, parts + 1, bool(is_geometric)))[1:-1] for low, high in pairwise(values)]
    return (*(x for low, piece in zip(values, pieces, strict=False) for x in (low, *piece)), values[-1])

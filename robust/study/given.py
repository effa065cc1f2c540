"""The tables of a study, each read and checked by itself."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from robust.errors import StudyError, located
from robust.language.plant import Plant
from robust.language.readers import (
    controller_name,
    metric_name,
    read_dotted,
    read_entries,
    read_expression,
    read_names,
    read_table,
    read_text,
)
from robust.language.records import read_record
from robust.language.system import Controller, Metric, TimeTable
from robust.study.distributions import Distribution, is_distribution
from robust.study.sampling import Sampling
from robust.study.sweeps import is_range, read_sweep
from robust.study.tune import Tune

MAX_CHARACTERS = 1_000_000  # enough for the most operations that a step may have
# Table: how to tell an entry from the first part of a dotted name
DOTTED = {"set": lambda _: False, "sweep": is_range, "uncertain": is_distribution}


def _read_metrics(value: Any) -> dict[str, Any]:
    table = read_table(value, lambda key: "start" if str(key).lower() == "start" else key)
    with located("start"):
        start = {"start": read_expression(table.pop("start"))} if "start" in table else {}
    return {**read_entries(table, Metric._read, metric_name), **start}


_READERS: dict[str, Any] = {
    "title": read_text,
    "plant": Plant._read,
    "controller": lambda value: read_entries(value, Controller._read, controller_name),
    "compare": read_names,
    "time": TimeTable._read,
    "set": lambda value: read_dotted(value, read_expression),
    "sweep": lambda value: read_dotted(value, read_sweep, is_range),
    "uncertain": lambda value: read_dotted(value, Distribution.read, is_distribution),
    "sampling": partial(read_record, Sampling),
    "units": lambda value: read_dotted(value, read_text),
    "metrics": _read_metrics,
    "require": lambda value: read_entries(value, read_expression),
    "tune": partial(read_record, Tune),
}
TABLES = ("system", *_READERS)


def _characters(value: Any, depth: int = 0) -> int:
    if isinstance(value, Mapping) and depth < 8:
        return sum(_characters(entry, depth + 1) for entry in value.values())
    return len(value) if isinstance(value, str) else 0


def read_given(written: Mapping[str, Any]) -> dict[str, Any]:
    """The tables that the study gives, but for `system`."""
    if _characters(written) > MAX_CHARACTERS:
        raise StudyError(
            f"the study has more than {MAX_CHARACTERS:,} characters in quotes. Put long signals in a table()."
        )
    given = {}
    for name, read in _READERS.items():
        with located(name):
            if written.get(name) is not None:
                given[name] = read(written[name])
    return given

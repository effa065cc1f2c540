"""What `--set` does to the tables of a study, before they are read."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from robust.errors import StudyError, located
from robust.language.readers import read_dotted, read_table
from robust.model.spelling import plain
from robust.study.distributions import Distribution
from robust.study.given import DOTTED
from robust.study.settings import read_name_list


def overridden(tables: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """`tables`, changed in place so that each name in `values` is fixed, or each setting replaced."""
    if not values:
        return tables
    for name, is_entry in DOTTED.items():
        with located(name):
            tables[name] = dict(read_dotted(tables.get(name, {}), lambda entry: entry, is_entry))
    with located("set"):
        values = read_dotted(values, lambda entry: entry)
    for name, value in values.items():
        table, _, key = name.partition(".")
        if table in ("sampling", "tune") or name == "time.method":
            with located(table):
                tables[table] = read_table(tables.get(table, {}), lambda key: str(key).lower()) | {key: value}
        else:
            tables["sweep"].pop(name, None)
            tables["set"][name] = value
    _keep_draws(tables, [name for name in values if name in tables["set"]])
    return tables


def _keep_draws(tables: dict[str, Any], names: list[str]) -> None:
    """Lists as `fixed` those of `names` that are sampled, or may be, so that the other names keep their draws."""
    with located("sampling"):
        sampling = read_table(tables.get("sampling") or {}, lambda key: plain(str(key)).lower())
        fixed = list(read_name_list(sampling.get("fixed", ())))
    for name in names:
        distribution = tables["uncertain"].get(name)
        if not _is_valid(distribution):
            tables["uncertain"].pop(name, None)
        if name not in fixed and (name in tables["uncertain"] or "file" in sampling):
            fixed.append(name)
    if fixed:
        tables["sampling"] = sampling | {"fixed": fixed}


def _is_valid(distribution: Any) -> bool:
    with suppress(StudyError):
        return bool(Distribution.read(distribution))
    return False

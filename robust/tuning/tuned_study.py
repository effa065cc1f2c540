"""The study with the recommended gains, as a file."""

import dataclasses
import numbers
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from robust.errors import StudyError
from robust.language.documents import document
from robust.store.outputs import output_file
from robust.study.given import TABLES
from robust.study.names import settable_names
from robust.study.overrides import overridden
from robust.study.plan import Plan
from robust.study.plan_text import plan_document
from robust.study.study import Study, load
from robust.tuning.result import Point

_HEADER = "# Written by `robust tune`: the study with the recommended gains.\n"


def write_study(study: Study, point: Point | None, path: Path) -> Path | None:
    """Write the study with the gains of `point`, or with no point remove the one that an earlier tuning wrote.

    A file of that name that is not an earlier result of ours is left alone.
    """
    while path.exists() and not path.read_bytes().startswith(_HEADER.encode()):
        path = path.with_stem(path.stem + "_new")
    if point is None:
        path.unlink(missing_ok=True)
        return None
    with output_file(path, ".toml") as temporary:
        temporary.write_text(_HEADER + tomli_w.dumps(_tables(study, point, path.parent)), encoding="utf-8")
    _warn_if_unusable(path)
    return path


def _tables(study: Study, point: Point, directory: Path) -> dict[str, Any]:
    plan = study._plan
    assert plan.tune is not None
    written = study._written if study._path else plan_document(_without_idle_settings(plan))
    tables = overridden({name: table for name, table in written.items() if name in TABLES}, point.gains)
    tables["compare"] = [plan.tune.controller]
    # A study may only give values to names that it uses. Dropping an uncertain one would change the others' draws,
    # so [tune] stays if its objectives are the only users of a name.
    if set(settable_names(plan)) == set(settable_names(dataclasses.replace(plan, tune=None))):
        del tables["tune"]
    if (
        plan.system.codes
        or plan.tables
        or plan.lookups
        or plan.listed
        or ".py" in str(tables.get("system", "")).lower()
    ):
        tables["directory"] = Path(os.path.relpath(study._directory.resolve(), directory.resolve())).as_posix()
    return {name: _as_toml(table) for name, table in tables.items() if table}


def _without_idle_settings(plan: Plan) -> Plan:
    """The plan without settings that nothing uses. A System may have those, but a study file may not."""
    settable = settable_names(plan)
    used = {name: value for name, value in plan.system.set.items() if name in settable}
    if len(used) == len(plan.system.set):
        return plan
    return _without_idle_settings(dataclasses.replace(plan, system=dataclasses.replace(plan.system, set=used)))


def _as_toml(value: Any) -> Any:
    """A value in TOML's types. What `load(set=...)` put among a file's tables may be of NumPy's or SymPy's."""
    if isinstance(value, Mapping):
        return {key: _as_toml(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_as_toml(entry) for entry in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, numbers.Real) and not isinstance(value, int | float):
        return float(value)
    return document(value)


def _warn_if_unusable(path: Path) -> None:
    """Loads the file: a study from Python can outgrow what one may hold, and a log can be moved meanwhile."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the study gave them when it was made
            load(path)
    except StudyError as error:
        warnings.warn(f"the study with the recommended gains needs an edit before it runs: {error}", stacklevel=4)

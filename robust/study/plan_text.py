"""A plan as JSON, which is how stores keep it and workers get it."""

import json
from functools import lru_cache
from typing import Any

import pydantic_core

from robust.engine import Grid
from robust.language.documents import document
from robust.language.part import spec_of
from robust.language.readers import read_dotted, read_entries, read_expression, read_text
from robust.language.records import read_record
from robust.language.system import System
from robust.study.distributions import Distribution
from robust.study.plan import Plan, per_plan
from robust.study.sampling import Sampling
from robust.study.stored_log import StoredLog, stored_key
from robust.study.tune import Tune


def plan_document(plan: Plan, labels: bool = True) -> dict[str, Any]:
    """A study file's tables, with every equation spelt out; then what the study took from its sampling file."""
    system = document(plan.system, labels)
    tables: dict[str, Any] = {
        "title": plan.title,
        "compare": system["compare"],
        "plant": system["plant"],
        "controller": system.get("controllers"),
        **{name: system.get(name) for name in ("time", "set", "metrics")},
        "sweep": document(plan.sweep),
        "uncertain": {name: distribution.document() for name, distribution in {**plan.uncertain, **plan.fixed}.items()},
        "sampling": plan.sampling.document(),
        "units": dict(plan.units),
        "require": document(plan.require),
        "tune": plan.tune and plan.tune.document(),
        "listed": {"names": list(plan.listed), "sha256": plan.listed_sha256} if plan.listed else None,
    }
    return {name: table for name, table in tables.items() if table}


@per_plan
def stored_logs(plan: Plan) -> list[StoredLog]:
    return [StoredLog(key, times, values) for key, (times, values) in plan.tables.items()]


def stored_lookups(plan: Plan) -> list[dict[str, Any]]:
    return [
        {"file": file, "columns": columns, "axes": grid.axes, "values": grid.values}
        for (file, *columns), grid in plan.lookups.items()
    ]


@per_plan
def plan_text(plan: Plan) -> str:
    """The document, the logs and the lookups, as JSON."""
    tables = plan_document(plan)
    listed = tables.pop("listed", None)
    parts = [json.dumps(tables, allow_nan=False).removesuffix("}")]
    if plan.tables:
        parts.append(f'"tables": [{", ".join(log.text() for log in stored_logs(plan))}]')
    if plan.lookups:
        parts.append(f'"lookups": {json.dumps(stored_lookups(plan))}')
    if listed:
        parts.append(f'"listed": {json.dumps(listed)}')
    return ", ".join(parts) + "}"


@lru_cache(maxsize=8)
def restore(text: str) -> Plan:
    """The plan whose text this is."""
    tables = _parsed(text)
    sampling = read_record(Sampling, tables["sampling"])
    drawn = {name: Distribution.read(value) for name, value in tables.get("uncertain", {}).items()}
    fixed = {name: drawn.pop(name) for name in sampling.fixed or () if name in drawn}
    shared = {name: tables[name] for name in ("plant", "compare", "time", "set", "metrics") if name in tables}
    listed = tables.get("listed", {"names": [], "sha256": ""})
    return Plan(
        system=spec_of(System(controllers=tables.get("controller", {}), **shared)),
        sweep={name: tuple(map(float, values)) for name, values in tables.get("sweep", {}).items()},
        uncertain=drawn,
        fixed=fixed,
        sampling=sampling,
        require=read_entries(tables.get("require", {}), read_expression),
        tune=read_record(Tune, tables["tune"]) if "tune" in tables else None,
        title=tables.get("title", ""),
        units=read_dotted(tables.get("units", {}), read_text),
        tables={stored_key(table): (table["t"], table["values"]) for table in tables.get("tables", [])},
        lookups={
            (x["file"], *x["columns"]): Grid(tuple(map(tuple, x["axes"])), tuple(x["values"]))
            for x in tables.get("lookups", [])
        },
        listed=dict.fromkeys(listed["names"], ()),
        listed_sha256=listed["sha256"],
    )


def _parsed(text: str) -> Any:
    """`json.loads`, but several times as fast on a long log."""
    try:
        return pydantic_core.from_json(text)
    except ValueError:  # it refuses lone surrogates, which a file's name may have
        return json.loads(text)

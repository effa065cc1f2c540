"""The steps from the tables of a study to its plan."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from robust.model.spelling import plain
from robust.study import validation
from robust.study.external import bound
from robust.study.given import read_given
from robust.study.merging import base_system, merged_system, merged_tune
from robust.study.method import with_method
from robust.study.names import check_names, warn_of_ignored_names
from robust.study.percent import with_percent_ranges
from robust.study.plan import Plan
from robust.study.samples import with_fixed_names, with_samples
from robust.study.sampling import Sampling
from robust.study.table_calls import read_logs, read_lookups, warn_of_short_logs


def resolve(written: Mapping[str, Any], directory: Path) -> Plan:
    """The plan of the tables that a user has `written`. The files that they name are in `directory`."""
    given = read_given(written)
    base = base_system(written.get("system"), given, directory)
    system = bound(merged_system(base, given), directory)
    plan = Plan(
        system=system,
        sweep=given.get("sweep", {}),
        uncertain=given.get("uncertain", {}),
        sampling=given.get("sampling", Sampling()),
        require=given.get("require", {}),
        tune=merged_tune(given["tune"], system) if "tune" in given else None,
        units=given.get("units", {}),
        title=given.get("title", system.title),
    )
    has_samples = any(plain(key).lower() == "samples" for key in written.get("sampling") or ())
    plan = with_fixed_names(plan, given.get("set", {}))
    plan = with_samples(plan, has_samples, directory)
    check_names(plan, given.get("set", {}), written.get("system"))
    plan = with_method(_without_overruled_settings(plan))
    warn_of_ignored_names(plan, base)
    logs, lookups = read_logs(plan, directory), read_lookups(plan, directory)
    plan = dataclasses.replace(plan, tables=logs, lookups=lookups, directory=directory)
    plan = with_percent_ranges(plan, system.set)
    validation.check_plan(plan, list(given.get("controller", ())))
    warn_of_short_logs(plan)
    return plan


def _without_overruled_settings(plan: Plan) -> Plan:
    """A varied name loses what the system set it to."""
    kept = {name: value for name, value in plan.system.set.items() if name not in plan.varied}
    return dataclasses.replace(plan, system=dataclasses.replace(plan.system, set=kept))

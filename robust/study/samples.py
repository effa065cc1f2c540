"""Settles a plan's samples: how many there are, which names a file lists, and which are fixed."""

import dataclasses
import warnings
from collections.abc import Collection
from pathlib import Path

from robust.errors import StudyError, located, suggestion
from robust.language.readers import (
    read_choice,
)
from robust.model.names import definitions
from robust.study import tables
from robust.study.correlation import check_correlation
from robust.study.names import settable_names
from robust.study.plan import Plan
from robust.study.sampling import DEFAULT_SAMPLES, MAX_SCENARIOS, corner_count
from robust.study.stored_log import columns_sha256


def with_fixed_names(plan: Plan, given: Collection[str]) -> Plan:
    """The plan with the uncertain names that [sampling] calls `fixed` set apart. `given` are the names in [set]."""
    with located("sampling", "correlation"):  # while the fixed names are still among the others
        check_correlation(plan.sampling.correlation or (), plan.uncertain, plan.sampling.method)
    names = plan.sampling.fixed or ()
    for name in names:
        if name not in given:
            hint = suggestion(name, given, "Give it its value there.")
            raise StudyError(f'"{name}" is not under [set]. {hint}', ("sampling", "fixed"))
    fixed = {name: distribution for name, distribution in plan.uncertain.items() if name in names}
    uncertain = {name: distribution for name, distribution in plan.uncertain.items() if name not in names}
    if plan.sampling.method == "corners":
        fixed = {name: distribution for name, distribution in fixed.items() if distribution.corners}
    return dataclasses.replace(plan, uncertain=uncertain, fixed=fixed)


def with_samples(plan: Plan, is_stated: bool, directory: Path) -> Plan:
    """The plan with its number of samples and its listed values. `is_stated` says whether that number is given."""
    sampling = plan.sampling
    listed = {}
    stated = sampling.samples if is_stated else None
    samples = stated or (DEFAULT_SAMPLES if plan.uncertain else 1)
    if sampling.file is None and sampling.columns is not None:
        raise StudyError("`columns` picks from a table of scenarios. Name it with `file`.", ("sampling",))
    if sampling.file is not None:
        listed = _listed(plan, directory / sampling.file)
        rows = len(next(iter(listed.values()), ()))
        samples = stated or rows
        if samples > rows or not rows:
            raise StudyError(
                f"{sampling.file} has only {rows} rows of values. Add rows, or leave `samples` out.", ("sampling",)
            )
    fixed = tuple(name for name in sampling.fixed or () if name in plan.fixed or name in listed)
    listed = {name: listed[name][:samples] for name in sorted(listed) if name not in fixed}
    if sampling.method == "corners":
        samples = _corner_samples(plan, stated)
    plan = dataclasses.replace(
        plan,
        sampling=dataclasses.replace(sampling, samples=min(samples, MAX_SCENARIOS), fixed=fixed or None),
        listed=listed,
        listed_sha256=columns_sha256(listed),
    )
    if max(plan.total, samples) > MAX_SCENARIOS:
        raise StudyError(
            f"the study has more than the limit of {MAX_SCENARIOS:,} scenarios. Use fewer points or samples."
        )
    return plan


def _listed(plan: Plan, path: Path) -> dict[str, list[float]]:
    """The values of each name in the table of scenarios."""
    names = settable_names(plan)
    columns = plan.sampling.columns
    with located("sampling", "columns"):
        if columns == ():
            raise StudyError("the list is empty. Name a column, or leave `columns` out.")
        if columns:
            columns = tuple(read_choice(name, names, "a name in this study") for name in columns)
    units = {name: definition.unit for name, definition in definitions(plan.system).items()}
    return tables.read_scenarios(path, names, columns, units | dict(plan.units))


def _corner_samples(plan: Plan, stated: int | None) -> int:
    if plan.sampling.file is not None:
        raise StudyError('a `file` cannot be combined with method = "corners". Keep one.', ("sampling",))
    for name, distribution in plan.uncertain.items():
        if not distribution.corners:
            raise StudyError(
                f"a {distribution.family or distribution.kind} distribution has no corners. "
                "Give a range, both `min` and `max`, or another method.",
                ("uncertain", name),
            )
    whole = corner_count({**plan.uncertain, **plan.fixed})
    count = whole if plan.uncertain else 1
    if stated not in (None, count, whole):
        warnings.warn(f"[sampling] samples = {stated} is not used: there are {count} corners.", stacklevel=1)
    return count

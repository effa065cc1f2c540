"""From the tables of a study to a plan: merges them with the system's defaults, and reads the files that they name."""

import dataclasses
import warnings
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from robust.engine import INTEGRATORS, PREFERRED, UNIVERSAL
from robust.errors import StudyError, located, suggestion
from robust.language.part import spec_of
from robust.language.plant import Plant
from robust.language.readers import (
    controller_name,
    metric_name,
    read_choice,
    read_dotted,
    read_entries,
    read_expression,
    read_names,
    read_table,
    read_text,
)
from robust.language.records import read_record
from robust.language.system import Controller, Metric, System, TimeTable
from robust.model.expression import ONE, Number
from robust.model.names import definitions
from robust.model.spelling import plain
from robust.model.system import SystemSpec, TimeSpec
from robust.study import tables, validation
from robust.study.distributions import Distribution, is_distribution
from robust.study.logged_signals import read_signals, warn_of_short_logs
from robust.study.names import check_names, settable_names, warn_of_ignored_names
from robust.study.plan import Plan
from robust.study.sampling import DEFAULT_SAMPLES, MAX_SCENARIOS, Sampling, corner_count
from robust.study.stored_signal import columns_digest
from robust.study.sweeps import is_range, read_sweep
from robust.study.tune import Tune
from robust.systems import catalogue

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


def resolve(written: Mapping[str, Any], directory: Path) -> Plan:
    if _characters(written) > MAX_CHARACTERS:
        raise StudyError(
            f"the study has more than {MAX_CHARACTERS:,} characters in quotes. Put long signals in a table()."
        )
    given: dict[str, Any] = {}
    for name, read in _READERS.items():
        with located(name):
            if written.get(name) is not None:
                given[name] = read(written[name])
    base = _base(written.get("system"), given, directory)
    system = _merged(base, given)
    plan = Plan(
        system=system,
        sweep=given.get("sweep", {}),
        uncertain=given.get("uncertain", {}),
        sampling=given.get("sampling", Sampling()),
        require=given.get("require", {}),
        tune=_tune(given["tune"], system) if "tune" in given else None,
        units=given.get("units", {}),
        title=given.get("title", system.title),
    )
    has_samples = any(plain(key).lower() == "samples" for key in written.get("sampling") or ())
    plan = _with_samples(_with_fixed_names(plan, given.get("set", {})), has_samples, directory)
    check_names(plan, given.get("set", {}), written.get("system"))
    plan = _with_varied_names(plan)
    warn_of_ignored_names(plan, base)
    plan = dataclasses.replace(plan, tables=read_signals(plan, directory), directory=directory)
    validation.check_plan(plan, list(given.get("controller", ())))
    warn_of_short_logs(plan)
    return plan


def _base(system: Any, given: Mapping[str, Any], directory: Path) -> SystemSpec:
    if (system is None) == ("plant" not in given):
        raise StudyError('a study needs either a system, such as system = "bioreactor", or its own [plant]; not both.')
    if system is None:
        return SystemSpec(plant=given["plant"])
    with located("system"):
        return spec_of(system if isinstance(system, System) else catalogue.find(read_text(system), directory))


def _merged(base: SystemSpec, given: Mapping[str, Any]) -> SystemSpec:
    own, metrics, time = (
        given.get("controller", {}),
        dict(given.get("metrics", {})),
        vars(given.get("time", TimeSpec())),
    )
    controllers = {**base.controllers, **own}
    with located("compare"):
        if given.get("compare") == ():
            raise StudyError("the list is empty. Name a controller, or leave `compare` out.")
        compare = [read_choice(name, [*controllers, "open"], "a controller") for name in given.get("compare", ())]
    start = {"metrics.start": metrics.pop("start")} if "start" in metrics else {}
    time = {name: value for name, value in time.items() if value not in (None, "")}
    inherited = {
        name: value for name, value in base.set.items() if name.removeprefix("time.") not in time or "." not in name
    }
    return dataclasses.replace(
        base,
        controllers=controllers,
        compare=read_names(compare or list(own) or base.compare or list(controllers) or ["open"]),
        time=dataclasses.replace(base.time, **time),
        set={**inherited, **start, **given.get("set", {})},
        metrics={**base.metrics, **metrics},
    )


def _tune(tune: Tune, system: SystemSpec) -> Tune:
    """With its controller named, and its gains under their full names."""
    with located("tune", "controller"):
        controller = read_choice(tune.controller or system.compare[0], list(system.laws), "a controller")
    own = system.laws[controller]
    gains = {
        f"{controller}.{x}" if x in own.parameters or x.split(".")[0] in own.states else x: span
        for x, span in tune.gains.items()
    }
    if not gains or len(gains) < len(tune.gains):
        raise StudyError("name each gain once, as in gains.k = { loguniform = [0.1, 10] }.", ("tune", "gains"))
    return dataclasses.replace(tune, controller=controller, gains=gains)


def _with_fixed_names(plan: Plan, given: Collection[str]) -> Plan:
    """The uncertain names that [sampling] calls `fixed` take their values from [set]."""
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


def _listed(plan: Plan, path: Path) -> dict[str, list[float]]:
    names, columns = settable_names(plan), plan.sampling.columns
    with located("sampling", "columns"):
        if columns == ():
            raise StudyError("the list is empty. Name a column, or leave `columns` out.")
        columns = columns and tuple(read_choice(name, names, "a name in this study") for name in columns)
    units = {name: definition.unit for name, definition in definitions(plan.system).items()}
    return tables.read_scenarios(path, names, columns, units | dict(plan.units))


def _with_samples(plan: Plan, is_stated: bool, directory: Path) -> Plan:
    """`is_stated` says whether the study gives the number of samples."""
    sampling, listed = plan.sampling, {}
    stated = sampling.samples if is_stated else None
    samples = stated or (DEFAULT_SAMPLES if plan.uncertain else 1)
    if sampling.file is None and sampling.columns is not None:
        raise StudyError("`columns` picks from a table of scenarios. Name it with `file`.", ("sampling",))
    if sampling.file is not None:
        listed = _listed(plan, directory / sampling.file)
        rows = len(next(iter(listed.values()), ()))
        if (samples := stated or rows) > rows or not rows:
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
        listed_digest=columns_digest(listed),
    )
    if max(plan.total, samples) > MAX_SCENARIOS:
        raise StudyError(
            f"the study has more than the limit of {MAX_SCENARIOS:,} scenarios. Use fewer points or samples."
        )
    return plan


def _corner_samples(plan: Plan, stated: int | None) -> int:
    if plan.sampling.file is not None:
        raise StudyError('a `file` cannot be combined with method = "corners". Keep one.', ("sampling",))
    for name, distribution in plan.uncertain.items():
        if not distribution.corners:
            raise StudyError(
                f"a {distribution.kind} distribution has no corners. Give a range, or another method.",
                ("uncertain", name),
            )
    whole = corner_count({**plan.uncertain, **plan.fixed})
    count = whole if plan.uncertain else 1
    if stated not in (None, count, whole):
        warnings.warn(f"[sampling] samples = {stated} is not used: there are {count} corners.", stacklevel=1)
    return count


def _with_varied_names(plan: Plan) -> Plan:
    """A varied name loses what the system set it to. The method depends on the orders, and so is settled here."""
    system = dataclasses.replace(plan.system, set={k: x for k, x in plan.system.set.items() if k not in plan.varied})
    time = dataclasses.replace(system.time, method=_method(dataclasses.replace(plan, system=system)))
    return dataclasses.replace(plan, system=dataclasses.replace(system, time=time))


def _method(plan: Plan) -> str | None:
    """That of all scenarios; or None if they may differ, and the engine chooses for each."""
    given = plan.system.time.method
    controllers = [*plan.controllers, *([plan.tune.controller] if plan.tune else [])]
    needs = [list(_special_states(plan, controller)) for controller in controllers]
    if given:
        for name, is_stiff, _ in chain(*needs):
            _check_method(given, name, is_stiff)
        return given
    if not any(needs):
        return PREFERRED.name
    return UNIVERSAL.name if all(any(is_certain for *_, is_certain in states) for states in needs) else None


def _special_states(plan: Plan, controller: str) -> Iterator[tuple[str, bool, bool]]:
    """Each state that is stiff or may be fractional, whether it is stiff, and whether it is either in all scenarios."""
    system, table = plan.system, definitions(plan.system)
    varied = [*plan.varied, *(plan.tune.gains if plan.tune else ())]
    own = {f"{controller}.{name}": x for name, x in system.laws[controller].states.items() if x.rate is not None}
    for name, state in {**system.plant.states, **own}.items():
        order, is_varied = table[f"{name}.order"].value, f"{name}.order" in varied
        if state.stiff or order != ONE or is_varied:
            yield name, state.stiff, state.stiff or (isinstance(order, Number) and not is_varied)


def _check_method(method: str, state: str, is_stiff: bool) -> None:
    able = [name for name, x in INTEGRATORS.items() if (x.takes_stiff if is_stiff else x.takes_fractional)]
    if method not in able:
        problem = f'"{method}" cannot advance the fractional or stiff state {state}. Use "{able[0]}".'
        raise StudyError(problem, ("time", "method"))

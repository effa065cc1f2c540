"""One scenario again, with its time series."""

from __future__ import annotations

import math
import shlex
import warnings
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.errors import StudyError, quoted, suggestion
from robust.language.readers import read_choice, read_table
from robust.model.names import definitions, signal_unit
from robust.model.spelling import plain
from robust.store.cells import caveat, cell_at
from robust.store.cube import as_cube
from robust.store.selection import need
from robust.study.external import with_code
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.requirements import passes
from robust.study.sampling import BLOCK
from robust.study.settings import read_number
from robust.study.study import Study, as_study, load

if TYPE_CHECKING:
    import xarray as xr


def replay(
    source: xr.Dataset | Study | str | Path,
    at: Mapping[str, str | float | xr.DataArray] | None = None,
    *,
    study: Study | str | Path | None = None,
) -> xr.Dataset:
    """Run one scenario again, and keep its signals at every step.

    Parameters
    ----------
    source : xarray.Dataset, Study or path
        A cube, a selection from one, a store, or a study.
    at : mapping, optional
        A value along each dimension that has more than one.
    study : Study or path, optional
        For a cube with external code, which it does not keep: a study that has that code, unchanged.

    Returns
    -------
    xarray.Dataset
        A variable for each signal, over ``t``. The attributes have the scenario's ``at``, ``passed`` and ``metrics``,
        which equal the cube's to the bit; and the ``cause`` if it diverged.

    Warns
    -----
    UserWarning
        If the replay may not be the run that the cube has. The attribute ``caveat`` then says why.

    Examples
    --------
    >>> import robust
    >>> series = robust.replay(robust.new("motor"), {"J": 0.002, "v.delay": 0, "sample": 0})
    >>> series.sizes["t"], round(float(series["w"][-1]))
    (3001, 50)
    >>> series.attrs["passed"]
    True
    """
    if isinstance(source, str | Path) and str(source).lower().endswith(".toml"):
        source = load(source)
    if isinstance(source, Study):
        plan = as_study(source)._plan.for_replay()
        return record(plan, _scenario_of_study(plan, at or {}))
    cube, plan = as_cube(source)
    need(cube, plan, [*plan.sizes, *plan.sampled])
    labels = _cell({name: np.atleast_1d(cube[name].values) for name in plan.sizes}, at or {})
    if study is not None:
        plan = _with_code_of(as_study(study), plan, labels["controller"])
    stored = cell_at(cube, plan, labels)
    series = record(plan, labels | {name: float(stored[name]) for name in plan.sampled})
    if doubt := caveat(cube, plan, stored, series.attrs["metrics"]):
        warnings.warn(doubt, stacklevel=2)
        series.attrs["caveat"] = doubt
    return series


def _with_code_of(study: Study, plan: Plan, controller: str) -> Plan:
    codes = study._plan.system.codes
    for code in (plan.system.plant.fmu, plan.system.laws[controller].code):
        if code and code not in codes:
            raise StudyError(f"the study does not have {code.name} as it was when this cube was computed.")
    return with_code(plan, codes)


def replay_command(
    source: str | Path, at: Mapping[str, object], output: str, fixed: Mapping[str, object] | None = None
) -> str:
    """The shell command that replays a scenario of a store or a study file into `output`. `fixed` is for --set."""
    words = ["robust", "replay", str(source)]
    for flag, values in (("--at", at), ("--set", fixed or {})):
        for name, value in values.items():
            words += [flag, f"{name}={value}"]
    return shlex.join([*words, "-o", output])


def _scenario_of_study(plan: Plan, at: Mapping[str, Any]) -> dict[str, Any]:
    """The labels that `at` chooses, and the values that are drawn for that sample."""
    labels = _cell({"controller": plan.controllers, **plan.sweep, "sample": range(plan.sampling.samples)}, at)
    block, row = divmod(labels["sample"], BLOCK)
    draws = next(islice(plan.draws(), block, None))
    return labels | {name: float(values[row]) for name, values in draws.items()}


def _cell(axes: Mapping[str, Any], at: Mapping[str, Any]) -> dict[str, Any]:
    """The label that `at` chooses along each of the `axes`."""
    at = read_table(at, lambda name: plain(str(name)))
    for name in at:
        if name not in axes:
            raise StudyError(f"{quoted(name)} is not a dimension of the cube. {suggestion(name, axes)}")
    for name, values in axes.items():
        if name not in at and len(values) > 1:
            raise StudyError(f'"{name}" has {len(values)} values. Choose one, as in --at {name}={values[0]}.')
    return {name: _label(name, values, np.asarray(at.get(name, values[0])).item()) for name, values in axes.items()}


def _label(name: str, values: Any, wanted: Any) -> Any:
    if name == "controller":
        return read_choice(wanted, [str(value) for value in values], "a controller here")
    number = read_number(wanted)
    if name == "sample":
        if number != int(number) or int(number) not in values:
            raise StudyError(f"there is no sample {wanted}. They run from {values[0]} to {values[-1]}.")
        return int(number)
    nearest = float(values[np.argmin(np.abs(np.subtract(values, number)))])
    if not math.isclose(nearest, number, rel_tol=1e-5):  # six digits, as tables show them, are enough
        raise StudyError(f"{name} = {number:g} is not in the cube. The nearest value is {nearest!r}.")
    return nearest


def record(plan: Plan, at: Mapping[str, Any]) -> xr.Dataset:
    """The time series of one scenario, as `replay` returns them.

    `at` has the controller, the sample, and a value for each varied name; and for any other name to be changed.
    """
    import xarray as xr

    scenario = {name: value for name, value in at.items() if name != "controller"}
    loop = compiled(plan, at["controller"], [name for name in scenario if name != "sample"])
    signals, metrics, cause = loop.trace(scenario)
    passed = passes(plan, {name: np.array([value]) for name, value in {**scenario, **metrics}.items()})
    t = ("t", signals.pop("t"), {"units": plan.system.time.unit or "1", "long_name": "time"})
    units = {name: definition.unit for name, definition in definitions(plan.system).items()}
    variables = {
        name: ("t", values, {"units": units.get(name) or signal_unit(plan.system, name.partition(".")[0]) or "1"})
        for name, values in signals.items()
    }
    attributes = {"title": plan.title, "at": dict(at), "passed": bool(passed[0]), "metrics": metrics}
    if cause:
        attributes["cause"] = cause
    return xr.Dataset(variables, coords={"t": t}, attrs=attributes)

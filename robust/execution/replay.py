"""One scenario again, with its time series."""

from __future__ import annotations

import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.execution.choice import chosen
from robust.execution.lacks import lack_of_margins
from robust.model.names import definitions, signal_unit
from robust.model.spelling import is_hidden
from robust.study.breaks import times_of_breaks
from robust.study.loops import compiled
from robust.study.noise_text import is_noise_text, read_noise
from robust.study.plan import Plan, per_plan
from robust.study.requirements import passes
from robust.study.study import Study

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
        A cube, a selection from one, a store, or a study. Or what `risk` returned, for the failure that it found.
    at : mapping, optional
        A value along each dimension that has more than one.
    study : Study or path, optional
        For a cube with external code, which it does not keep: a study that has that code, unchanged.

    Returns
    -------
    xarray.Dataset
        A variable for each signal, over ``t``. The attributes have the scenario's ``at``, ``passed`` and ``metrics``,
        which equal the cube's to the bit; and the ``cause`` if it diverged. ``broken`` has each requirement that it
        broke, with the time from which it stays broken.

    Warns
    -----
    UserWarning
        If the replay may not be the run that the cube has. The attribute ``caveat`` then says why.

    Examples
    --------
    >>> import robust
    >>> series = robust.replay(robust.new("motor"), {"J": 0.002, "v.delay": 0, "sample": 0})
    >>> series.sizes["t"], round(float(series["w"][-1]))
    (5001, 50)
    >>> series.attrs["passed"]
    True
    """
    choice = chosen(source, at, study)
    series = record(choice.plan, choice.at)
    if doubt := choice.doubt(series.attrs["metrics"]):
        warnings.warn(doubt, stacklevel=2)
        series.attrs["caveat"] = doubt
    values = {name: np.array([x]) for name, x in (scenario_of(choice.at) | series.attrs["metrics"]).items()}
    varied = [name for name in scenario_of(choice.at) if name != "sample"]
    part = values | {"ended": np.isnan(values["diverged_at"])}
    if lack := lack_of_margins(choice.plan, choice.at["controller"], [part], varied):
        warnings.warn(lack, stacklevel=2)
    return series


def replay_command(
    source: str | Path, at: Mapping[str, object], output: str, fixed: Mapping[str, object] | None = None
) -> str:
    """The shell command that replays a scenario of a store or a study file into `output`. `fixed` is for --set."""
    words = ["robust", "replay", str(source)]
    for flag, values in (("--at", at), ("--set", fixed or {})):
        for name, value in values.items():
            words += [flag, f"{name}={value}"]
    return shlex.join([*words, "-o", output])


def scenario_of(at: Mapping[str, Any]) -> dict[str, Any]:
    """What a loop takes, from the labels of a scenario."""
    scenario = {name: value for name, value in at.items() if name != "controller"}
    return scenario | read_noise(at["sample"]) if is_noise_text(at["sample"]) else scenario


def record(plan: Plan, at: Mapping[str, Any]) -> xr.Dataset:
    """The time series of one scenario, as `replay` returns them.

    `at` has the controller, the sample, and a value for each varied name; and for any other name to be changed.
    """
    import xarray as xr

    scenario = scenario_of(at)
    loop = compiled(plan, at["controller"], [name for name in scenario if name != "sample"])
    signals, metrics, cause = loop.trace(scenario)
    results = {name: np.array([value]) for name, value in {**scenario, **metrics}.items()}
    passed = passes(plan, results)
    broken = {} if cause else times_of_breaks(plan, results, signals)
    t = ("t", signals.pop("t"), {"units": plan.system.time.unit or "1", "long_name": "time"})
    variables = {
        name: ("t", values, {"units": unit_of(plan, name)}) for name, values in signals.items() if not is_hidden(name)
    }
    attributes = {"title": plan.title, "at": dict(at), "passed": bool(passed[0]), "broken": broken, "metrics": metrics}
    if cause:
        attributes["cause"] = cause
    return xr.Dataset(variables, coords={"t": t}, attrs=attributes)


def unit_of(plan: Plan, signal: str) -> str:
    return _declared_units(plan).get(signal) or signal_unit(plan.system, signal.partition(".")[0]) or "1"


@per_plan
def _declared_units(plan: Plan) -> dict[str, str]:
    return {name: definition.unit for name, definition in definitions(plan.system).items()}

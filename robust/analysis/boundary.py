"""A sharp map of where a study passes."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from robust.analysis.outcome import percent
from robust.analysis.refinement import levels_of
from robust.analysis.refinement import refine as refine_grid
from robust.analysis.searches import whole_number
from robust.errors import StudyError, located
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.execution.progress import tracking
from robust.execution.simulator import Arrays, Simulator
from robust.store.store import coordinate_labels
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.requirements import required_names
from robust.study.study import Study, as_study
from robust.study.sweeps import MAX_POINTS, refined
from robust.study.validation import check_plan

if TYPE_CHECKING:
    import xarray as xr

ISLANDS = "An island inside one cell of the study's own sweep can be missed."
_MOST_CELLS = 20_000_000
_RUNS_AT_ONCE = 4_000_000  # of the fine grid, whether they are simulated or not
_USUAL_SHARE = 0.1  # of those, that is simulated
_VARIABLES = ("pass_rate", "simulated", "runs", "verdict")


@shows_compute_options()
def boundary(study: Study | str | Path, *, refine: int = 16, **options: Unpack[ComputeOptions]) -> xr.Dataset:
    """Map the pass rate on a finer sweep, and simulate only where the verdict changes.

    An island that lies inside one cell of the study's own sweep can be missed.

    Parameters
    ----------
    study : Study or path
        It sweeps one or two names. Each of its samples has a boundary of its own, and all are found.
    refine : int
        Into how many parts each interval of a sweep is cut. A control period and a duration stay whole steps.

    Returns
    -------
    xarray.Dataset
        ``pass_rate`` over ``controller`` and the swept names. ``simulated`` says in which cells something was run,
        and ``runs`` how much; the others take the verdict of their neighbours. Each controller has its ``verdict`` in
        words, which for one swept name is its limit.

    Examples
    --------
    x' = -x(t - delay) is stable up to a delay of pi / 2:

    >>> import robust
    >>> study = robust.Study(
    ...     plant={"inputs": {"u": {}}, "states": {"x": {"initial": 1, "rate": "u"}}, "outputs": {"x": {}}},
    ...     controller={"p": {"commands": {"u": "-x"}}},
    ...     time={"duration": 2000, "step": 0.05, "control_period": 0},
    ...     sweep={"u.delay": [0, 1, 2]},
    ...     require={"decays": "abs(x.final) < 0.01"},
    ... )
    >>> print(robust.boundary(study, progress=False).verdict.item())
    passes up to u.delay = 1.5625, and fails at 1.625
    """
    where = read_options("boundary", options)
    study = as_study(study)
    with located(file=study._path):
        plan, coarse = _finer(study._plan, whole_number("refine", refine, 1, 2**20))
    levels = levels_of(coarse)
    shape = [len(places) for places in levels[-1]]
    seconds = _USUAL_SHARE * plan.total * max(seconds_per_scenario(plan, name) for name in plan.controllers)
    passed, runs = np.zeros((2, len(plan.controllers), *shape), int)
    total = len(plan.controllers) * plan.sampling.samples
    with where.pool(seconds) as pool, tracking("Boundaries", total, where.progress) as advance:
        simulate = Simulator(plan, pool, required_names(plan), lambda _: None)
        for row, controller in enumerate(plan.controllers):
            for samples in _samples(plan, max(_RUNS_AT_ONCE // math.prod(shape), 1)):
                judge = partial(_judged, simulate, controller, samples)
                passes, is_run = refine_grid(levels, len(samples["sample"]), judge)
                passed[row] += passes.sum(axis=-1)
                runs[row] += is_run.sum(axis=-1)
                advance(len(samples["sample"]))
    return _labelled(plan, passed / plan.sampling.samples, runs)


def _finer(plan: Plan, parts: int) -> tuple[Plan, list[np.ndarray]]:
    """The plan of the fine grid, and where the study's own values are along each of its sweeps."""
    axes = [name for name, values in plan.sweep.items() if len(values) > 1]
    if not 1 <= len(axes) <= 2:
        remedy = f"Fix the others, as with --set {axes[-1]}={plan.sweep[axes[-1]][0]:g}." if axes else "Sweep one."
        raise StudyError(f"a boundary is over one or two swept names, and there are {len(axes)}. {remedy}", ("sweep",))
    if "time.step" in axes:
        raise StudyError(
            "a step between two of these may not fit the clock. Fix it, as with --set.", ("sweep", "time.step")
        )
    sizes = [(len(plan.sweep[name]) - 1) * parts + 1 for name in axes]
    if math.prod(sizes) > _MOST_CELLS or max(sizes) > MAX_POINTS:
        limits = f"{_MOST_CELLS:,}, and {MAX_POINTS:,} along one name"
        raise StudyError(f"refine = {parts} gives {math.prod(sizes):,} cells; the limit is {limits}. Lower it.")
    sweep = {**plan.sweep, **{name: _finer_values(plan, name, parts) for name in axes}}
    finer = dataclasses.replace(plan, sweep=sweep, tune=None)
    with warnings.catch_warnings(action="ignore"):  # the study gave them when it was made
        check_plan(finer, ())
    return finer, [np.searchsorted(sweep[name], sorted(values)) for name, values in plan.sweep.items()]


def _finer_values(plan: Plan, name: str, parts: int) -> tuple[float, ...]:
    own = sorted(plan.sweep[name])
    values = np.array(refined(own, parts))
    step = compiled(plan, plan.controllers[0]).clock["time.step"].fixed
    if name in ("time.control_period", "time.duration") and step:
        counts = set(np.rint(values / step).tolist()) - set(np.rint(np.divide(own, step)).tolist())
        values = np.array([*own, *(float(f"{count * step:.14g}") for count in counts)])
    return tuple(np.unique(values).tolist())


def _samples(plan: Plan, most: int) -> Iterator[Arrays]:
    for block in plan.samples():
        for start in range(0, len(block["sample"]), most):
            yield {name: values[start : start + most] for name, values in block.items()}


def _judged(
    simulate: Simulator, controller: str, samples: Arrays, places: Sequence[np.ndarray], rows: np.ndarray
) -> np.ndarray:
    sweep = simulate.plan.sweep
    scenarios = {name: np.array(sweep[name])[place] for name, place in zip(sweep, places, strict=True)}
    scenarios |= {name: values[rows] for name, values in samples.items()}
    return simulate([(controller, scenarios)])[0]["passed"]


def _labelled(plan: Plan, rates: np.ndarray, runs: np.ndarray) -> xr.Dataset:
    import xarray as xr

    coordinates: dict[str, Any] = {"controller": list(plan.controllers)}
    for name, values in plan.sweep.items():
        dimension = f"sweep.{name}" if name in _VARIABLES else name
        coordinates[dimension] = (dimension, np.array(values), coordinate_labels(plan, name))
    dimensions = list(coordinates)
    variables = {
        "pass_rate": (dimensions, rates),
        "simulated": (dimensions, runs > 0),
        "runs": (dimensions, runs),
        "verdict": ("controller", [_verdict(plan, rate) for rate in rates]),
    }
    return xr.Dataset(
        variables, coordinates, {"title": plan.title, "samples": plan.sampling.samples, "caveat": ISLANDS}
    )


def _verdict(plan: Plan, rates: np.ndarray) -> str:
    """Where every sample passes."""
    passes = rates.ravel() == 1
    if not passes.any():
        return f"passes nowhere in every sample; at best in {percent(rates.max())}" if rates.any() else "passes nowhere"
    axes = {name: values for name, values in plan.sweep.items() if len(values) > 1}
    if len(axes) == 2:
        return f"passes in {percent(passes.mean())} of the map"
    ((name, values),) = axes.items()
    if passes.all():
        return f"passes throughout, from {name} = {values[0]:.6g} to {values[-1]:.6g}"
    changes = np.flatnonzero(np.diff(passes, prepend=False, append=False)).reshape(-1, 2)
    texts = [_stretch(name, values, first, end) for first, end in changes[:3]]
    return "; ".join(texts) + (f"; and in {len(changes) - 3} more stretches" if len(changes) > 3 else "")


def _stretch(name: str, values: Sequence[float], first: int, end: int) -> str:
    low, high = f"{values[first]:.6g}", f"{values[end - 1]:.6g}"
    if first == 0:
        return f"passes up to {name} = {high}, and fails at {values[end]:.6g}"
    if end == len(values):
        return f"passes from {name} = {low} on, and fails at {values[first - 1]:.6g}"
    return f"passes from {name} = {low} up to {high}, and fails at {values[first - 1]:.6g} and {values[end]:.6g}"

"""The band of all trajectories over time."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from robust.analysis.bands import MOST_RANKED, Bands, Design
from robust.analysis.scans import with_all_dimensions
from robust.analysis.searches import whole_number
from robust.engine import Stretches
from robust.errors import StudyError, quoted, suggestion
from robust.execution.bands import Arrays, own_name
from robust.execution.choice import study_or_cube
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.execution.progress import tracking
from robust.execution.replay import unit_of
from robust.execution.where import Where
from robust.model.spelling import plain
from robust.store.cube import as_cube
from robust.store.outdated import corrections_of_cube
from robust.store.selection import is_counted, is_joined, need
from robust.store.store import coordinate_labels
from robust.study.extremes import extremes, seconds_per_scenario
from robust.study.loops import compiled, is_external
from robust.study.plan import Plan
from robust.study.settings import read_numbers
from robust.study.study import Study, as_study

if TYPE_CHECKING:
    import xarray as xr

LEVELS = (0, 0.05, 0.5, 0.95, 1)
_MOST_BYTES = 8e9  # of the answer


@shows_compute_options()
def envelope(
    source: xr.Dataset | Study | str | Path,
    signals: Sequence[str] | None = None,
    *,
    quantiles: Sequence[float] = LEVELS,
    points: int = 500,
    **options: Unpack[ComputeOptions],
) -> xr.Dataset:
    """Run every scenario, and keep the band that the signals of all samples span over time.

    Each point in time stands for the steps that are nearest to it. Quantiles below the median are of each run's
    lowest value in that stretch, and those above it of its highest. So chattering shows as a band.

    Parameters
    ----------
    source : xarray.Dataset, Study or path
        A study; or a cube, a selection from one or its store, whose scenarios are run again.
    signals : sequence of str, optional
        Any that a replay has. By default the outputs, or else the first states; and the inputs.
    quantiles : sequence of float
        From 0 to 1. Those two are exact. The others are exact for up to 2,048 samples, and else of a random 2,048.
    points : int
        How many points in time. There is at most one for each step.

    Returns
    -------
    xarray.Dataset
        A variable for each signal, over ``controller``, the swept names, ``quantile`` and ``t``. Of each cell's
        ``runs``, those that ``diverged`` are counted and left out. ``worst_sample`` is the one furthest beyond a
        requirement, by ``worst_excess``. For a signal ``y``, ``y.worst`` has that run's lowest, middle and highest
        values along ``part``, and ``y.reference`` its reference.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0})
    >>> band = robust.envelope(study, progress=False)
    >>> dict(band["w"].sizes)
    {'controller': 1, 'quantile': 5, 't': 500}
    >>> band["w"].sel(quantile=[0, 1], t=5).round().values
    array([[50., 50.]])
    """
    where = read_options("envelope", options)
    levels = read_numbers(quantiles)
    if not levels or len(set(levels)) < len(levels) or not all(0 <= level <= 1 for level in levels):
        raise StudyError(f"quantiles must be from 0 to 1, and each given once; not {quoted(list(levels))}.")
    points = whole_number("points", points, 2, 1_000_000)
    source = study_or_cube(source)
    plan, sweep, designs = _of_study(as_study(source)._plan) if isinstance(source, Study) else _of_cube(source)
    return envelope_of(plan, sweep, designs, where, signals, levels, points)


def _cells(sweep: Mapping[str, Any]) -> Arrays:
    grids = np.meshgrid(*sweep.values(), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(sweep, grids, strict=True)}


def _of_study(plan: Plan) -> tuple[Plan, Mapping[str, Any], list[Design]]:
    designs = [Design(name, _cells(plan.sweep), plan.samples, plan.sampling.samples) for name in plan.controllers]
    return plan, plan.sweep, designs


def _of_cube(source: xr.Dataset | str | Path) -> tuple[Plan, Mapping[str, Any], list[Design]]:
    cube, plan = as_cube(source)
    cube = with_all_dimensions(cube, plan)
    need(cube, plan, plan.sampled)
    if is_joined(cube, plan):
        raise StudyError("this cube joins several studies, and keeps only the first. Take each one's envelope.")
    if is_external(plan):
        raise StudyError("a store keeps only the name and a hash of external code. Give its study instead.")
    if corrections := corrections_of_cube(cube, plan):
        reason = "; ".join(corrections)
        warnings.warn(
            f"these runs may differ from the cube's, which are older than a correction: {reason}.", stacklevel=3
        )
    draws = {}
    for name in ("sample", *plan.sampled):
        others = [dimension for dimension in cube[name].dims if dimension != "sample"]
        draws[name] = np.atleast_1d((cube[name].max(others) if others else cube[name]).values)  # masked ones are NaN
    sweep = {name: cube[name].values for name in plan.sweep}
    count = cube.sizes["sample"]
    designs = []
    for name in cube.controller.values:
        counted = is_counted(cube.status.sel(controller=name).values).reshape(-1, count)
        designs.append(Design(str(name), _cells(sweep), lambda: iter([draws]), count, counted))
    return plan, sweep, designs


def envelope_of(
    plan: Plan,
    sweep: Mapping[str, Any],
    designs: Sequence[Design],
    where: Where,
    signals: Sequence[str] | None = None,
    levels: Sequence[float] = LEVELS,
    points: int = 500,
) -> xr.Dataset:
    """The envelope of one design for each controller, whose cells are those of `sweep`."""
    stretches = _stretches(plan, _signals(plan, [design.controller for design in designs], signals), points)
    cells = sum(design.cell_count for design in designs)
    if (size := 8 * cells * (len(levels) + 4) * len(stretches.signals) * stretches.points) > _MOST_BYTES:
        raise StudyError(
            f"the envelopes of {cells:,} cells would take {size / 1e9:.0f} GB. Select some, or ask for fewer points."
        )
    outputs = [name for name in stretches.signals if name in plan.system.plant.outputs]
    references = [f"{y}.reference" for y in outputs if f"{y}.reference" not in stretches.signals]
    total = sum(design.cell_count * design.count for design in designs)
    seconds = total * max(seconds_per_scenario(plan, design.controller) for design in designs)
    bands = [Bands(plan, design, stretches, levels) for design in designs]
    with where.pool(seconds) as pool, tracking("Scenarios", total, where.progress) as advance:
        for band in bands:
            band.gather(pool, advance)
        worst = np.array([band.of_worst(pool, [*stretches.signals, *references]) for band in bands])
    return _labelled(plan, sweep, bands, worst, references)


def _signals(plan: Plan, controllers: Sequence[str], wanted: Sequence[str] | None) -> tuple[str, ...]:
    plant = plan.system.plant
    if wanted is None:
        return (*(plant.outputs or list(plant.states)[:6]), *plant.inputs)
    names = tuple(dict.fromkeys(plain(str(name)) for name in ([wanted] if isinstance(wanted, str) else wanted)))
    if not names:
        raise StudyError("the list of signals is empty. Name one, or leave it out.")
    known = {controller: compiled(plan, controller).signals for controller in controllers}
    for name in names:
        if not any(own_name(signals, controller, name) for controller, signals in known.items()):
            hint = suggestion(name, [signal for signals in known.values() for signal in signals])
            raise StudyError(f"{quoted(name)} is not a signal of this study. {hint}")
    return names


def _stretches(plan: Plan, signals: tuple[str, ...], points: int) -> Stretches:
    """Up to the end of the longest run, and no finer than the longest step."""
    clock = compiled(plan, plan.controllers[0]).clock
    duration, step = extremes(plan, [clock["time.duration"], clock["time.step"]])
    end = float(f"{(np.rint(duration / step) * step).max():.14g}")
    return Stretches(signals, max(min(points, math.floor(end / step.max() + 1e-6) + 1), 2), end)


def _labelled(
    plan: Plan, sweep: Mapping[str, Any], bands: Sequence[Bands], worst: np.ndarray, references: Sequence[str]
) -> xr.Dataset:
    import xarray as xr

    stretches = bands[0].stretches
    counts = {
        "runs": [band.runs for band in bands],
        "diverged": [band.diverged for band in bands],
        "worst_sample": [np.where(band.badness > -np.inf, band.worst["sample"], -1).astype(int) for band in bands],
        "worst_excess": [np.where(band.badness > -np.inf, band.badness, np.nan) for band in bands],
    }
    coordinates: dict[str, Any] = {"controller": [band.design.controller for band in bands]}
    for name, values in sweep.items():
        dimension = f"sweep.{name}" if name in (*counts, "quantile", "part") else name
        coordinates[dimension] = (dimension, np.array(values), coordinate_labels(plan, name))
    outer = list(coordinates)
    shape = (len(bands), *map(len, sweep.values()))
    times = np.linspace(0, stretches.end, stretches.points)
    coordinates["t"] = ("t", times, {"units": plan.system.time.unit or "1", "long_name": "time"})
    coordinates |= {"quantile": np.array(bands[0].levels, float), "part": ["low", "middle", "high"]}

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, -1, 1).reshape(*shape, *values.shape[1:-1])

    variables: dict[str, Any] = {}
    shown = [f"signal.{name}" if name in (*counts, *coordinates) else name for name in stretches.signals]
    for row, (name, label) in enumerate(zip(stretches.signals, shown, strict=True)):
        units = {"units": unit_of(plan, name)}
        variables[label] = ([*outer, "quantile", "t"], by_cell(np.array([x.values[:, row] for x in bands])), units)
        variables[f"{label}.worst"] = ([*outer, "part", "t"], by_cell(worst[:, :, row]), units)
    for row, name in enumerate(references, len(stretches.signals)):
        variables[name] = ([*outer, "t"], by_cell(worst[:, 1, row]), {"units": unit_of(plan, name)})
    variables |= {name: (outer, np.reshape(values, shape)) for name, values in counts.items()}
    ranked = min(bands[0].design.count, MOST_RANKED)
    return xr.Dataset(
        variables,
        coordinates,
        {"title": plan.title, "signals": shown, "ranked": ranked, "is_judged": int(bool(plan.require))},
    )

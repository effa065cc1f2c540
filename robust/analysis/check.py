"""A look at a study before it is run: its cost, and whether its step is small enough."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

from robust.analysis.stiffness import stiffness_notes
from robust.execution.cores import available_cores
from robust.execution.lacks import lack_of_margins
from robust.execution.simulator import Arrays
from robust.execution.step_test import LEAST_EFFORT, lanes_taken, some_scenarios, step_warning
from robust.execution.tasks import simulate
from robust.execution.where import DASK_START, is_small
from robust.store.chunks import CHUNK_SECONDS, chunk_shape
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import clock_names, compiled
from robust.study.plan import Plan
from robust.study.requirements import required_metrics
from robust.study.study import Study, as_study

_START_UP = 1.5  # seconds, for imports and the summary
_LONGEST_TRIAL = 30  # seconds, at the study's step
_USUAL_TEST = 20  # seconds, for all the finer steps


class CheckResult(TypedDict):
    """The dict that `check` returns.

    Attributes
    ----------
    dimensions : dict of str to int
        The size of each dimension of the study's cube.
    runs : int
        How many scenarios it has, for all controllers together.
    chunks : int
        How many pieces it is computed and stored in.
    cores : int
        How many of this machine's cores a run may use.
    seconds : float
        About how long a run would take on those, but for compiling.
    bytes : int
        The size of the store before compression.
    warnings : list of str
        What is in doubt, such as a step that is too large.
    divergences : dict of str to str
        For each controller under which a scenario diverged, why the first did so.

    Examples
    --------
    >>> import robust
    >>> facts = robust.check(robust.Study(plant={"states": {"x": {"rate": 1}}}, time={"duration": 1, "step": 0.1}))
    >>> facts["runs"], facts["warnings"]
    (1, [])
    """

    dimensions: dict[str, int]
    runs: int
    chunks: int
    cores: int
    seconds: float
    bytes: int
    warnings: list[str]
    divergences: dict[str, str]


def check(study: Study | str | Path) -> CheckResult:
    """Run a few of a study's scenarios here, at its step and at finer ones. Nothing is stored.

    Parameters
    ----------
    study : Study or path
        The study to look at.

    Returns
    -------
    CheckResult
        A dict of its ``dimensions``, ``runs`` and ``chunks``; estimates of its ``seconds`` on this machine's ``cores``,
        and of its ``bytes``; ``warnings``, which are also issued; and the cause of any ``divergences``.

    Examples
    --------
    Euler's method is too coarse for a decay that takes five steps:

    >>> import robust
    >>> study = robust.Study(
    ...     plant={"states": {"x": {"initial": 1, "rate": "-2*x"}}},
    ...     time={"duration": 1, "step": 0.1, "method": "euler"},
    ... )
    >>> robust.check(study)["warnings"]
    ['halving the step changes the results of ...: x.final by up to 12% (from 0.1074 to 0.1216), ...']
    """
    plan = as_study(study)._plan
    scenarios = some_scenarios(plan)
    probes = {controller: _probe(plan, controller, scenarios) for controller in plan.controllers}
    notes = [note for probe in probes.values() for note in probe.notes]
    for note in notes:
        warnings.warn(note, stacklevel=2)
    chunks = math.prod(-(-size // chunk) for size, chunk in zip(plan.sizes.values(), chunk_shape(plan), strict=True))
    cores = available_cores()
    seconds_each = float(np.mean([probe.seconds_each for probe in probes.values()]))
    work = (
        seconds_each * max(plan.total, chunks * min(compiled(plan, name).lanes for name in plan.controllers))
        + CHUNK_SECONDS * chunks
    )
    start_up = _START_UP + (0 if is_small(work, min(cores, chunks)) else DASK_START)
    result_bytes = plan.total * (8 * len(plan.metrics) + 10)
    sample_bytes = plan.sampling.samples * 8 * (len(plan.sampled) + 1)
    return {
        "dimensions": plan.sizes,
        "runs": plan.total,
        "chunks": chunks,
        "cores": cores,
        "seconds": start_up + work / min(cores, chunks),
        "bytes": result_bytes + sample_bytes + 100_000,
        "warnings": notes,
        "divergences": {controller: probe.divergence for controller, probe in probes.items() if probe.divergence},
    }


class _Probe(NamedTuple):
    """What a few scenarios show of one controller."""

    seconds_each: float
    notes: list[str]
    divergence: str | None = None


def _probe(plan: Plan, controller: str, scenarios: Arrays) -> _Probe:
    guess = seconds_per_scenario(plan, controller)
    loop = compiled(plan, controller)
    if guess * loop.lanes > _LONGEST_TRIAL and not loop.is_external:
        note = f"runs of {controller} are too long to try. To check the step, set a shorter time.duration."
        return _Probe(guess, [note])
    results = simulate(plan, controller, scenarios)
    diverged = ~np.isnan(results["diverged_at"])
    notes = []
    divergence = None
    if diverged.any():
        first = {name: values[diverged.argmax()] for name, values in scenarios.items()}
        divergence = loop.cause(first, results["diverged_at"][diverged.argmax()])
    if diverged.all():
        notes.append(f"every scenario that was tried diverges under {controller}. The first does so {divergence}")
    lack = lack_of_margins(plan, controller, [{**scenarios, **results, "ended": ~diverged}], plan.varied)
    notes += [lack] if lack else _metrics_without_value(plan, controller, results)
    if loop.is_external and not _repeats(plan, controller, scenarios, results):
        notes.append(
            f"under {controller}, the same scenarios give other results when they are run again. External code keeps "
            "something from one scenario to the next, or is random. Make what it remembers inside make(params)."
        )
    seconds_each = _seconds_each(plan, controller, scenarios, guess)
    guess = seconds_each if loop.is_external else guess
    effort = max(_USUAL_TEST / (guess * lanes_taken(plan, controller, scenarios)), LEAST_EFFORT)
    if warning := step_warning(plan, controller, scenarios, results, effort):
        notes.append(warning)
    notes += stiffness_notes(plan, controller, scenarios, results, in_trouble=bool(warning) or bool(diverged.any()))
    return _Probe(seconds_each, notes, divergence)


def _repeats(plan: Plan, controller: str, scenarios: Arrays, results: Arrays) -> bool:
    again = simulate(plan, controller, scenarios)
    return all(np.allclose(again[name], results[name], rtol=1e-9, atol=0, equal_nan=True) for name in plan.metrics)


def _metrics_without_value(plan: Plan, controller: str, results: Arrays) -> Iterator[str]:
    ended = np.isnan(results["diverged_at"])
    for name in dict.fromkeys(required_metrics(plan)):
        if ended.any() and np.isnan(results[name][ended]).all():
            yield f'"{name}" has no value under {controller}, so its requirement fails. Check it, and its `when`.'


def _seconds_each(plan: Plan, controller: str, scenarios: Arrays, guess: float) -> float:
    """The time of a scenario that is compiled already: on full lanes, and for long enough to drown the call."""
    lanes = compiled(plan, controller).lanes
    distinct = min(len(scenarios["sample"]), 4) if clock_names(plan) else 1
    rows = np.arange(distinct * lanes * max(int(0.05 / guess / lanes / distinct), 1))
    rows %= distinct if clock_names(plan) else len(scenarios["sample"])
    start = time.perf_counter()
    simulate(plan, controller, {name: values[rows] for name, values in scenarios.items()})
    return (time.perf_counter() - start) / len(rows)

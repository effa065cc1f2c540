"""A look at a study before it is run: its cost, and whether its step is small enough."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from robust.execution.cores import available_cores
from robust.execution.simulator import Arrays
from robust.execution.step_test import LEAST_EFFORT, lanes_taken, some_scenarios, step_warning
from robust.execution.tasks import simulate
from robust.execution.where import DASK_START, is_small
from robust.store.chunks import CHUNK_SECONDS, LANES, chunk_shape
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import clock_names, compiled
from robust.study.plan import Plan
from robust.study.requirements import required_metrics
from robust.study.study import Study, as_study

_START_UP = 1.5  # seconds, for imports and the summary
_LONGEST_TRIAL = 30  # seconds, at the study's step
_USUAL_TEST = 20  # seconds, for all the finer steps


def check(study: Study | str | Path) -> dict[str, Any]:
    """Run a few of a study's scenarios here, at its step and at finer ones. Nothing is stored.

    Parameters
    ----------
    study : Study or path
        The study to look at.

    Returns
    -------
    dict
        Its ``dimensions``, ``runs`` and ``chunks``; estimates of its ``seconds`` on this machine's ``cores``, and of
        its ``bytes`` before compression; ``warnings``, which are also issued; and ``divergences``, which says for each
        controller why the first scenario that diverged did so.
    """
    plan = as_study(study)._plan
    scenarios, each, notes, divergences = some_scenarios(plan), [], [], {}
    for controller in plan.controllers:
        each.append(seconds_per_scenario(plan, controller))
        if each[-1] * LANES > _LONGEST_TRIAL:
            notes.append(f"runs of {controller} are too long to try. To check the step, set a shorter time.duration.")
            continue
        effort = max(_USUAL_TEST / (each[-1] * lanes_taken(plan, controller, scenarios)), LEAST_EFFORT)
        results = simulate(plan, controller, scenarios)
        diverged = ~np.isnan(results["diverged_at"])
        if diverged.any():
            first = {name: values[diverged.argmax()] for name, values in scenarios.items()}
            divergences[controller] = compiled(plan, controller).cause(first, results["diverged_at"][diverged.argmax()])
        if diverged.all():
            why = divergences[controller]
            notes.append(f"every scenario that was tried diverges under {controller}. The first does so {why}")
        notes += _metrics_without_value(plan, controller, results)
        each[-1] = _seconds_each(plan, controller, scenarios, each[-1])
        if warning := step_warning(plan, controller, scenarios, results, effort):
            notes.append(warning)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    chunks = math.prod(-(-size // chunk) for size, chunk in zip(plan.sizes.values(), chunk_shape(plan), strict=True))
    cores, work = available_cores(), float(np.mean(each)) * max(plan.total, chunks * LANES)
    work += CHUNK_SECONDS * chunks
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
        "divergences": divergences,
    }


def _metrics_without_value(plan: Plan, controller: str, results: Arrays) -> Iterator[str]:
    ended = np.isnan(results["diverged_at"])
    for name in dict.fromkeys(required_metrics(plan)):
        if ended.any() and np.isnan(results[name][ended]).all():
            yield f'"{name}" has no value under {controller}, so its requirement fails. Check it, and its `when`.'


def _seconds_each(plan: Plan, controller: str, scenarios: Arrays, guess: float) -> float:
    """Timed on full lanes, and for long enough to drown the call itself. It is compiled already."""
    distinct = min(len(scenarios["sample"]), 4) if clock_names(plan) else 1
    rows = np.arange(distinct * LANES * max(int(0.05 / guess / LANES / distinct), 1))
    rows %= distinct if clock_names(plan) else len(scenarios["sample"])
    start = time.perf_counter()
    simulate(plan, controller, {name: values[rows] for name, values in scenarios.items()})
    return (time.perf_counter() - start) / len(rows)

"""Runs one search per controller and sweep cell, side by side, so that together they fill the lanes.

A search is a generator. It yields the scenarios that it wants next, is sent their results, and returns its answer.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from itertools import islice, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.errors import StudyError, quoted
from robust.execution.progress import Advance, tracking
from robust.execution.simulator import Arrays, Simulator
from robust.execution.where import Where
from robust.store.store import coordinate_labels
from robust.study.copula import Copula
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.study import Study, as_study

if TYPE_CHECKING:
    import xarray as xr

Search = Generator[Arrays, Arrays, Any]
_SCENARIOS_AT_ONCE = 500_000


def plan_to_search(study: Study | str | Path, seed: int | None, needs_ranges: bool = True) -> Plan:
    """The study's plan with this `seed`, if a search can choose its scenarios."""
    study = as_study(study)
    plan = study._plan
    if plan.listed:
        raise StudyError(
            "a search draws its own scenarios, so it cannot use a `file`. Give ranges under [uncertain].",
            ("sampling",),
            study._path,
        )
    if needs_ranges and not plan.uncertain:
        raise StudyError(
            "nothing is uncertain. Give a range, as in k = { uniform = [1, 2] }.", ("uncertain",), study._path
        )
    if seed is None:
        return plan
    return dataclasses.replace(plan, sampling=dataclasses.replace(plan.sampling, seed=seed))


def affordable(plan: Plan, seconds: float, fewest: int, most: int, dear: int) -> int:
    """About how many scenarios one core runs in `seconds`. It is counted, not timed, so a default is reproducible.

    External code that takes one scenario at a time may need seconds for each, and gets just `dear` of them.
    """
    if any(compiled(plan, controller).lanes == 1 for controller in plan.controllers):
        return dear
    each = max(seconds_per_scenario(plan, controller) for controller in plan.controllers)
    return int(min(max(seconds / each, fewest), most))


def whole_number(name: str, value: Any, fewest: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not fewest <= value <= most:
        raise StudyError(f"{name} must be a whole number from {fewest:,} to {most:,}, not {quoted(value)}.")
    return int(value)


def search_each_cell(
    plan: Plan,
    search: Callable[[str], Search],
    wanted: Sequence[str],
    *,
    budget: int,
    batch: int,
    where: Where,
) -> list[Any]:
    """The answers, in the cube's order. A search asks for up to `batch` scenarios at a time, and `budget` in all."""
    cells: Iterator[Any] = product(plan.controllers, *plan.sweep.values())
    total = plan.total // plan.sampling.samples * budget
    answers = []
    seconds = total * max(seconds_per_scenario(plan, controller) for controller in plan.controllers)
    with where.pool(seconds) as pool, tracking("Search budget", total, where.progress) as advance:
        simulate = Simulator(plan, pool, wanted, advance)
        while group := list(islice(cells, max(_SCENARIOS_AT_ONCE // batch, 1))):
            answers += _side_by_side(plan, group, [search(cell[0]) for cell in group], simulate, budget, advance)
    return answers


def _side_by_side(
    plan: Plan, cells: list[tuple[Any, ...]], searches: list[Search], simulate: Simulator, budget: int, advance: Advance
) -> list[Any]:
    answers = [None] * len(cells)
    used = [0] * len(cells)
    results: dict[int, Any] = dict.fromkeys(range(len(cells)))
    while results:
        asked = {}
        for i, result in results.items():
            try:
                scenarios = searches[i].send(result)
            except StopIteration as end:
                answers[i] = end.value
                advance(max(budget - used[i], 0))
                continue
            count = len(scenarios["sample"])
            controller, *cell = cells[i]
            swept = {name: np.full(count, value) for name, value in zip(plan.sweep, cell, strict=True)}
            asked[i] = (controller, swept | scenarios)
            used[i] += count
        results = dict(zip(asked, simulate(list(asked.values())), strict=True))
    return answers


def labelled(
    plan: Plan, answers: Sequence[Mapping[str, Any]], parameters: Sequence[str] = (), **attributes: Any
) -> xr.Dataset:
    """The answers as a Dataset, with a variable for each key.

    An array in an answer runs along `parameter`, which has the `parameters`, or else the uncertain names.
    """
    import xarray as xr

    coordinates: dict[str, Any] = {"controller": list(plan.controllers)}
    for name, swept in plan.sweep.items():
        dimension = f"sweep.{name}" if name in (*answers[0], "parameter") else name
        coordinates[dimension] = (dimension, list(swept), coordinate_labels(plan, name))
    outer = list(coordinates)
    shape = [size for name, size in plan.sizes.items() if name != "sample"]
    variables = {}
    for name in answers[0]:
        values = np.array([answer[name] for answer in answers])
        if values.ndim == 1:
            variables[name] = (outer, values.reshape(shape))
        else:
            variables[name] = ([*outer, "parameter"], values.reshape(*shape, -1))
            coordinates["parameter"] = list(parameters or plan.uncertain)
    return xr.Dataset(variables, coordinates, {"title": plan.title, "seed": plan.sampling.seed, **attributes})


def copula_of(plan: Plan) -> Copula:
    """The correlation of the uncertain names, in their order."""
    return Copula(list(plan.uncertain), plan.sampling.correlation)


def scenarios_at(plan: Plan, shares: np.ndarray, samples: np.ndarray) -> Arrays:
    """The scenarios whose k-th uncertain name is at the quantiles in column k of `shares`."""
    shares = np.clip(shares, 2.0**-53, 1 - 2.0**-53)
    return {name: x.quantile(shares[:, k]) for k, (name, x) in enumerate(plan.uncertain.items())} | {"sample": samples}

"""Gathers the band of each cell from the workers, in memory that does not grow with the number of runs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from robust.analysis.measures import violation
from robust.analysis.outcome import headline_metrics
from robust.engine import LANES, Stretches
from robust.errors import RunError
from robust.execution import tasks
from robust.execution.bands import Arrays, Band, Order, order_key, quantiles, run_order
from robust.execution.notes import current_notes
from robust.execution.pool import Pool
from robust.execution.progress import Advance
from robust.store.chunks import task_size
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import compiled
from robust.study.plan import Plan

MOST_RANKED = 2048  # runs of a cell, from which its inner quantiles are taken
_KEPT_ANYWAY, _KEPT_PER_SECOND = 16e6, 5e6  # bytes of notes
_TASK_BYTES = 24_000_000


@dataclass(frozen=True)
class Design:
    """Each of the `cells` with each of `count` runs, under one controller.

    `runs` gives the runs' values and "sample", a block at a time. `counted` is over cells and runs; None for all.
    """

    controller: str
    cells: Mapping[str, np.ndarray]
    runs: Callable[[], Iterator[Arrays]]
    count: int
    counted: np.ndarray | None = None

    @property
    def cell_count(self) -> int:
        return len(next(iter(self.cells.values()), [0]))


class Place(NamedTuple):
    """Of an order: its cells, the numbers of its runs, and whether those are among the ranked ones."""

    cells: slice
    runs: np.ndarray
    is_ranked: bool


class Bands:
    """Those of one design. `values` are over the levels, the signals, the points and the cells.

    `worst` has the scenario of each cell that is furthest beyond a requirement, of those that reached their end.
    """

    def __init__(self, plan: Plan, design: Design, stretches: Stretches, levels: Sequence[float]) -> None:
        self.plan, self.design, self.stretches, self.levels = plan, design, stretches, tuple(levels)
        cells = design.cell_count
        self.values = np.full((len(levels), len(stretches.signals), stretches.points, cells), np.nan)
        self.runs, self.diverged = np.zeros((2, cells), int)
        self.badness = np.full(cells, -np.inf)
        self.worst = {name: np.zeros(cells) for name in ("sample", *plan.varied)}
        self._worst_run = np.zeros(cells, int)
        self._ranking = [] if plan.require else headline_metrics(plan)[:1]
        self._pieces: dict[int, list[np.ndarray]] = {}

    def gather(self, pool: Pool, advance: Advance) -> None:
        for place, order, band in self._completed(pool, self._orders, self.stretches):
            self._add_values(place, order, band)
            self._add_results(place, order, band)
            advance(order.counted.size)

    def of_worst(self, pool: Pool, signals: Sequence[str]) -> np.ndarray:
        """Of each cell's worst run: over lowest, middle and highest, the signals, the points and the cells."""
        stretches = self.stretches._replace(signals=tuple(signals))
        found = np.empty((3, len(signals), stretches.points, len(self.runs)))
        size = self._task_size(stretches)
        orders = []
        for start in range(0, len(self.runs), size):
            cells = slice(start, start + size)
            scenarios = {name: values[cells] for name, values in self.worst.items()}
            has_one = self.badness[cells, None] > -np.inf
            orders.append(
                (Place(cells, np.zeros(1), False), Order(self.design.controller, scenarios, {}, has_one, None))
            )
        for place, _, band in self._completed(pool, orders.copy, stretches):
            found[..., place.cells] = band.values[..., 0]
        return found + 0.0

    def _completed(
        self, pool: Pool, orders: Callable[[], Iterable[tuple[Place, Order]]], stretches: Stretches
    ) -> Iterator[tuple[Place, Order, Band]]:
        """First what the notes of a run that was killed have."""
        study = self.plan if pool.is_here else tasks.parcel(self.plan)
        task = partial(run_order, tasks.release(), study, stretches, self._ranking)
        missing = orders()
        if notes := current_notes():
            key = partial(order_key, notes.study_key(self.plan), stretches, self._ranking)
            recalled = set()
            for number, (place, order) in enumerate(orders()):
                if found := notes.recall(key(order)):
                    recalled.add(number)
                    yield place, order, Band.of(found[0])
            missing = (item for number, item in enumerate(missing) if number not in recalled)
        for (place, order), band in pool.completed(task, missing, window=2 * max(pool.threads, 1) + 2):
            if isinstance(band, BaseException):
                raise RunError(f"a batch of scenarios kept failing: {type(band).__name__}: {band}") from band
            if notes and (notes.size < _KEPT_ANYWAY or self._is_worth_keeping(order, band)):
                notes.add(key(order), 0, band.arrays)
            yield place, order, band

    def _is_worth_keeping(self, order: Order, band: Band) -> bool:
        """Every run's values of a cheap model are simulated about as fast as they are written."""
        seconds = order.counted.size * seconds_per_scenario(self.plan, order.controller)
        is_external = compiled(self.plan, order.controller).is_external
        return order.levels is not None or is_external or band.values.nbytes < _KEPT_PER_SECOND * seconds

    def _task_size(self, stretches: Stretches) -> int:
        design = self.design
        if compiled(self.plan, design.controller).is_external:
            return 4
        usual = task_size(design.cell_count * design.count, seconds_per_scenario(self.plan, design.controller))
        fitting = _TASK_BYTES // (24 * len(stretches.signals) * stretches.points)
        return max(min(usual, fitting) // LANES, 1) * LANES

    def _orders(self) -> Iterator[tuple[Place, Order]]:
        """First the runs that are ranked, a cell after another. Of all others only the extremes are taken."""
        design = self.design
        rng = np.random.default_rng(0)
        ranked = np.sort(rng.choice(design.count, min(design.count, MOST_RANKED), replace=False))
        parts = [{name: x[np.isin(numbers, ranked)] for name, x in runs.items()} for numbers, runs in self._blocks()]
        yield from self._cut(ranked, {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}, True)
        for numbers, runs in self._blocks() if len(ranked) < design.count else ():
            others = ~np.isin(numbers, ranked)
            yield from self._cut(numbers[others], {name: x[others] for name, x in runs.items()}, False)

    def _blocks(self) -> Iterator[tuple[np.ndarray, Arrays]]:
        start = 0
        for runs in self.design.runs():
            yield start + np.arange(len(runs["sample"])), runs
            start += len(runs["sample"])

    def _cut(self, numbers: np.ndarray, runs: Arrays, is_ranked: bool) -> Iterator[tuple[Place, Order]]:
        design = self.design
        size = self._task_size(self.stretches)
        together = max(size // max(len(numbers), 1), 1)
        levels = (0.0, 1.0) if not is_ranked else self.levels if len(numbers) <= size else None
        for first in range(0, design.cell_count, together):
            cells = slice(first, min(first + together, design.cell_count))
            swept = {name: values[cells] for name, values in design.cells.items()}
            for start in range(0, len(numbers), size):
                some = slice(start, start + size)
                counted = np.ones((cells.stop - first, len(numbers[some])), bool)
                if design.counted is not None:
                    counted = design.counted[cells][:, numbers[some]]
                order = Order(design.controller, swept, {name: x[some] for name, x in runs.items()}, counted, levels)
                yield Place(cells, numbers[some], is_ranked), order

    def _add_values(self, place: Place, order: Order, band: Band) -> None:
        values, levels = band.values, order.levels
        if levels is None:
            pieces = self._pieces.setdefault(place.cells.start, [])
            pieces.append(values)
            if sum(piece.shape[-1] for piece in pieces) < min(self.design.count, MOST_RANKED):
                return
            levels = self.levels
            values = quantiles(np.concatenate(self._pieces.pop(place.cells.start), axis=-1), levels)
        for row, level in enumerate(self.levels):
            if level in levels:
                merge = np.fmax if level == 1 else np.fmin  # an inner quantile comes only once
                known = self.values[row, ..., place.cells]
                merge(known, values[levels.index(level)], out=known)

    def _add_results(self, place: Place, order: Order, band: Band) -> None:
        scenarios = order.scenarios
        results = scenarios | band.results
        ended = np.isnan(results["diverged_at"]).reshape(order.counted.shape)
        self.runs[place.cells] += order.counted.sum(axis=1)
        self.diverged[place.cells] += (order.counted & ~ended).sum(axis=1)

        scores = np.abs(results[self._ranking[0]]) if self._ranking else violation(self.plan, results)
        scores = np.nan_to_num(scores, nan=0.0).reshape(ended.shape)
        scores = np.where(order.counted & ended, scores, -math.inf)
        rows = scores.argmax(axis=1)
        highest, known = scores.max(axis=1), self.badness[place.cells]
        is_worse = (highest > known) | ((highest == known) & (place.runs[rows] <= self._worst_run[place.cells]))
        cells = np.arange(place.cells.start, place.cells.stop)[is_worse]
        self.badness[cells], self._worst_run[cells] = highest[is_worse], place.runs[rows][is_worse]
        for name, values in self.worst.items():
            values[cells] = scenarios[name].reshape(ended.shape)[is_worse, rows[is_worse]]

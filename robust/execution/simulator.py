"""Scenarios that are chosen as a search goes, run on the workers in tasks that fill the lanes."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence, Set
from functools import partial

import numpy as np

from robust.engine import LANES, NOISE_SEEDS
from robust.errors import RunError
from robust.execution import tasks
from robust.execution.lacks import lack_of_margins
from robust.execution.notes import current_notes, question_key
from robust.execution.pool import Pool
from robust.execution.progress import Advance
from robust.store.chunks import MAX_SCENARIOS
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import compiled
from robust.study.plan import Plan

Arrays = dict[str, np.ndarray]


class Simulator:
    """Runs batches of scenarios on a pool.

    Each result has the scenarios' own values, the metrics among `wanted`, `diverged_at` and `passed`.
    """

    def __init__(self, plan: Plan, pool: Pool, wanted: Sequence[str], advance: Advance) -> None:
        self.plan, self.pool, self.advance = plan, pool, advance
        self.wanted = (*(name for name in plan.metrics if name in wanted), "diverged_at", "passed")
        self._warned: set[str] = set()
        self._notes = current_notes()
        self._study_key = b"" if self._notes is None else self._notes.study_key(plan)

    def __call__(self, batches: Sequence[tuple[str, Mapping[str, np.ndarray]]]) -> list[Arrays]:
        """The results of each batch: a controller and its scenarios. Those of one controller are packed together."""
        kinds = [NOISE_SEEDS in scenarios for _, scenarios in batches]
        if len(set(kinds)) > 1:  # they have kernels of their own
            apart = {}
            for kind in (False, True):
                apart[kind] = iter(self([batch for batch, its in zip(batches, kinds, strict=True) if its == kind]))
            return [next(apart[kind]) for kind in kinds]
        grouped: dict[str, list[Mapping[str, np.ndarray]]] = {}
        for controller, scenarios in batches:
            grouped.setdefault(controller, []).append(scenarios)
        results = self._results({controller: _joined(group) for controller, group in grouped.items()})
        for controller in grouped.keys() - self._warned:
            self._warn_of_lack(controller, results[controller], grouped[controller][0].keys() - {"sample"})
        taken = dict.fromkeys(grouped, 0)
        answers = []
        for controller, scenarios in batches:
            rows = slice(taken[controller], taken[controller] + len(scenarios["sample"]))
            answers.append({name: values[rows] for name, values in results[controller].items()})
            taken[controller] = rows.stop
        return answers

    def _warn_of_lack(self, controller: str, results: Arrays, varied: Set[str]) -> None:
        if not compiled(self.plan, controller).linear_metrics:
            return
        part = results | {"ended": np.isnan(results["diverged_at"])}
        if lack := lack_of_margins(self.plan, controller, [part], [name for name in results if name in varied]):
            self._warned.add(controller)
            warnings.warn(lack, stacklevel=2)

    def _results(self, packed: Mapping[str, Arrays]) -> dict[str, Arrays]:
        parts: dict[str, dict[int, Arrays]] = {controller: {} for controller in packed}
        keys = {}
        if self._notes is not None:
            for controller, scenarios in packed.items():
                keys[controller] = question_key(self._study_key, (controller, self.wanted), scenarios)
                parts[controller] = _apart(self._notes.recall(keys[controller]))
                self.advance(sum(len(part["passed"]) for part in parts[controller].values()))
        missing = {name: _gaps(parts[name], len(scenarios["sample"])) for name, scenarios in packed.items()}
        study = self.plan if self.pool.is_here else tasks.parcel(self.plan)
        task = partial(tasks.run_batch, tasks.release(), study, self.wanted)
        for (start, controller, scenarios), result in self.pool.completed(task, self._tasks(packed, missing)):
            if isinstance(result, BaseException):
                raise RunError(f"a batch of scenarios kept failing: {type(result).__name__}: {result}") from result
            parts[controller][start] = result
            if self._notes is not None:
                self._notes.add(keys[controller], start, result)
            self.advance(len(scenarios["sample"]))
        return {
            controller: packed[controller] | _joined([found[start] for start in sorted(found)])
            for controller, found in parts.items()
        }

    def _tasks(
        self, packed: Mapping[str, Arrays], missing: Mapping[str, list[range]]
    ) -> Iterator[tuple[int, str, Arrays]]:
        """Each task's first row, controller and scenarios.

        The search waits for the last of them, so each worker gets an equal number: of 10 ms to 2 s each.
        """
        for controller, scenarios in packed.items():
            count = sum(map(len, missing[controller]))
            threads = max(self.pool.threads, 1)
            seconds = count * seconds_per_scenario(self.plan, controller)
            pieces = threads * int(seconds / threads / 2 + 1) if seconds > 0.02 else 1
            size = min(math.ceil(count / (pieces * LANES)) * LANES, MAX_SCENARIOS)
            if (loop := compiled(self.plan, controller)).is_external:
                size = loop.lanes * min(math.ceil(count / (4 * threads * loop.lanes)), 16)
            for gap in missing[controller]:
                for start in gap[::size]:
                    rows = slice(start, min(start + size, gap.stop))
                    yield start, controller, {name: values[rows] for name, values in scenarios.items()}


def _apart(parts: Mapping[int, Arrays]) -> dict[int, Arrays]:
    """Those that do not overlap. A search may ask one thing twice, and have it cut for another number of workers."""
    kept = {}
    end = 0
    for start in sorted(parts):
        if start >= end:
            kept[start] = parts[start]
            end = start + len(parts[start]["passed"])
    return kept


def _gaps(parts: Mapping[int, Arrays], count: int) -> list[range]:
    """The rows that no part has."""
    starts = sorted(parts)
    ends = [start + len(parts[start]["passed"]) for start in starts]
    return [range(end, start) for end, start in zip([0, *ends], [*starts, count], strict=True) if end < start]


def _joined(parts: Sequence[Mapping[str, np.ndarray]]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

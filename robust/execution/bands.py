"""The task of an envelope: some runs of some cells, reduced to a band."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from robust.engine import Stretches
from robust.execution import tasks
from robust.execution.notes import question_key
from robust.execution.quantiles import sorted_quantiles
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.requirements import passes, required_metrics

Arrays = dict[str, np.ndarray]


class Order(NamedTuple):
    """Each of some cells with each of some runs. `counted` says which of those count.

    `levels` are the quantiles to take. With None, every run's values are wanted.
    """

    controller: str
    cells: Mapping[str, np.ndarray]
    runs: Mapping[str, np.ndarray]
    counted: np.ndarray
    levels: tuple[float, ...] | None

    @property
    def scenarios(self) -> Arrays:
        cells, runs = self.counted.shape
        swept = {name: np.repeat(values, runs) for name, values in self.cells.items()}
        return swept | {name: np.tile(values, cells) for name, values in self.runs.items()}


class Band(NamedTuple):
    """`values` are over the levels, the signals, the points and the cells; with no levels, as `quantiles` takes them.

    `results` are flat, for each scenario.
    """

    values: np.ndarray
    results: Arrays

    @property
    def arrays(self) -> Arrays:
        """As they are kept in notes: numbers only, and the values under no name."""
        return {"": self.values} | {name: x for name, x in self.results.items() if x.dtype != object}

    @classmethod
    def of(cls, arrays: Arrays) -> "Band":
        return cls(arrays[""], {name: x for name, x in arrays.items() if name})


def order_key(study: bytes, stretches: Stretches, metrics: Sequence[str], order: Order) -> bytes:
    words = (tuple(stretches), tuple(metrics), order.controller, order.levels)
    return question_key(study, words, order.scenarios | {"": order.counted})


def run_order(
    driver: str, study: Plan | tasks.Parcel, stretches: Stretches, metrics: Sequence[str], item: tuple[object, Order]
) -> Band:
    tasks.check_release(driver)
    plan = tasks.plan_of(study)
    _, order = item
    scenarios = order.scenarios
    with tasks.BUILDING:
        loop = compiled(plan, order.controller)
    # A signal that only another controller has is left without values.
    names = [own_name(loop.signals, order.controller, name) for name in stretches.signals]
    known = stretches._replace(signals=tuple(name for name in names if name))
    results, values = loop.in_short(scenarios, {*metrics, *required_metrics(plan)}, known)
    if None in names:
        whole = np.full((3, len(names), *values.shape[2:]), np.nan)
        whole[:, [name is not None for name in names]] = values
        values = whole
    results["passed"] = passes(plan, scenarios | results)
    values[..., ~(order.counted.ravel() & np.isnan(results["diverged_at"]))] = np.nan
    values = values.reshape(*values.shape[:3], *order.counted.shape)
    return Band(values if order.levels is None else quantiles(values, order.levels), results)


def own_name(signals: Sequence[str], controller: str, name: str) -> str | None:
    """The signal that `name` means under a controller, which may be one of its own."""
    return next((full for full in (name, f"{controller}.{name}") if full in signals), None)


def quantiles(values: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Over the last axis: low ones of the lowest values, the median of the middle ones, high ones of the highest."""
    found = np.empty((len(levels), *values.shape[1:-1]))
    for side, part in zip((-1, 0, 1), values, strict=True):
        rows = [row for row, level in enumerate(levels) if np.sign(level - 0.5) == side]
        if any(0 < levels[row] < 1 for row in rows):
            found[rows] = np.moveaxis(sorted_quantiles(np.sort(part, axis=-1), [levels[row] for row in rows]), -1, 0)
        elif rows:
            found[rows] = (np.fmin if side < 0 else np.fmax).reduce(part, axis=-1)
    return found + 0.0

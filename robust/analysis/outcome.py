"""The few figures that say how each controller did, as plain data for the terminal and the report."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from robust.analysis.intervals import is_random, share_interval
from robust.analysis.summary import counted_flags
from robust.execution.quantiles import sorted_quantiles
from robust.store.causes import read_causes
from robust.store.store import Status, Store
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.requirements import required_metrics, required_names, requirements

# Gives `status`, `passed` and these names as flat arrays, for some of one controller's scenarios at a time
Scan = Callable[[Sequence[str]], Iterator[dict[str, np.ndarray]]]

COUNTS = ("total", "done", "passed", "diverged", "errors")


def headline_metrics(plan: Plan) -> list[str]:
    """The metrics to show: the required ones, error and chatter, and the study's own; or else the final states."""
    plant = plan.system.plant
    usual = [*(f"{y}.rmse" for y in plant.outputs), *(f"{u}.chatter" for u in plant.inputs)]
    names = list(dict.fromkeys([*required_metrics(plan), *usual, *plan.system.metrics]))
    return names or [f"{x}.final" for x in plant.states][:8]


def outcome_of(plan: Plan, controller: str, scan: Scan, metrics: Sequence[str]) -> dict[str, Any]:
    """The COUNTS, how many scenarios are `failing` each requirement, and the range and median of the `metrics`."""
    counts = Counter[str]()
    failing = dict.fromkeys(plan.require, 0)
    for columns in scan(required_names(plan)):
        for name, flags in counted_flags(columns["status"], columns["passed"]).items():
            counts[name] += int(flags.sum())
        for name, requirement in requirements(plan).items():
            broken = requirement(columns) != 1
            failing[name] += int((broken & (columns["status"] == Status.OK)).sum())
    spreads = {name: _range_and_median(scan, name) for name in metrics}
    return {
        "controller": controller,
        **{name: counts[name] for name in COUNTS},
        "pass_rate": counts["passed"] / counts["done"] if counts["done"] else math.nan,
        "failing": failing,
        "min": {name: low for name, (low, _, _) in spreads.items()},
        "median": {name: median for name, (_, median, _) in spreads.items()},
        "max": {name: high for name, (_, _, high) in spreads.items()},
    }


def _range_and_median(scan: Scan, metric: str) -> list[float]:
    parts = [columns[metric][columns["status"] == Status.OK] for columns in scan([metric])]
    values = np.concatenate([[math.nan], *parts])  # never empty
    values.sort()
    return sorted_quantiles(values, [0.0, 0.5, 1.0]).tolist()


def pass_interval(plan: Plan, scan: Scan) -> dict[str, float]:
    """The 95 % interval of the pass rate, with each sample counted once."""
    sizes = np.zeros(plan.sampling.samples)
    passed = 0
    for columns in scan(["sample"]):
        flags = counted_flags(columns["status"], columns["passed"])
        counted = np.bincount(columns["sample"].astype(int), flags["done"], len(sizes))
        sizes = np.pad(sizes, (0, len(counted) - len(sizes))) + counted
        passed += int(flags["passed"].sum())
    low, high = share_interval(passed, sizes.sum(), (sizes**2).sum(), is_random(plan), 0.95)
    return {"pass_low": float(low), "pass_high": float(high)}


def divergence_under(store: Store, controller: str, scan: Scan) -> str | None:
    """Why the first of a controller's diverged runs did so, in a sentence. External code is not run to find out."""
    plan = store.plan
    for columns in scan(["sample", *plan.varied, "diverged_at"]):
        diverged = columns["status"] == Status.DIVERGED
        if diverged.any():
            row = diverged.argmax()
            scenario = {name: columns[name][row].item() for name in ("sample", *plan.varied)}
            values = ", ".join(f"{name} = {scenario[name]:.6g}" for name in plan.varied)
            which = f"sample {scenario['sample']}" + (f" with {values}" if values else "")
            loop, end = compiled(plan, controller), columns["diverged_at"][row]
            why = _stored_cause(store, controller, scenario, end) if loop.is_external else loop.cause(scenario, end)
            return f"Under {controller}, {which} diverged {why}"
    return None


def _stored_cause(store: Store, controller: str, scenario: dict[str, float], end: float) -> str:
    plan = store.plan
    places = [values.index(scenario[name]) for name, values in plan.sweep.items()]
    cell = [plan.controllers.index(controller), *places, int(scenario["sample"])]
    index = tuple(place // size for place, size in zip(cell, store.chunks, strict=True))
    at = {"controller": controller, **{name: scenario[name] for name in (*plan.sweep, "sample")}}
    return next((x["cause"] for x in read_causes(store.files, index) if x["at"] == at), f"at t = {end:.6g}.")


def as_rows(controllers: Sequence[dict[str, Any]]) -> Iterator[list[Any]]:
    """A table with a column per controller."""

    def row(label: str, cell: Callable[..., str]) -> list[Any]:
        return [label, *map(cell, controllers)]

    yield row("scenarios", lambda c: f"{c['done']:,}" + ("" if c["done"] == c["total"] else f" of {c['total']:,}"))
    yield row("passed", lambda c: f"{c['passed']:,} ({percent(c['pass_rate'])})" if c["done"] else "-")
    yield row("diverged", lambda c: f"{c['diverged']:,}")
    if any(c["errors"] for c in controllers):
        yield row("errors", lambda c: f"{c['errors']:,}")
    others = "of the others, " if any(c["diverged"] for c in controllers) else ""
    for name in controllers[0]["failing"]:
        yield row(f'{others}failed "{name}"', lambda c, name=name: f"{c['failing'][name]:,}")
    for name in controllers[0]["median"]:
        yield row(name, lambda c, name=name: _spread(*(c[statistic][name] for statistic in ("min", "median", "max"))))


def _spread(low: float, median: float, high: float) -> str:
    if math.isnan(median):
        return "-"
    return f"{median:.4g}" if low == high else f"{median:.4g} ({low:.3g} to {high:.3g})"


def percent(share: float) -> str:
    """A share as a percentage: never 100 % if one failed, nor 0 % if one passed."""
    if 0.999 < share < 1:
        return ">99.9%"
    if 0 < share < 0.001:
        return "<0.1%"
    return f"{share:.1%}".replace(".0%", "%")

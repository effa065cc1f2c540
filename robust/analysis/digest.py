"""The few figures that say how each controller did, as plain data for the terminal and the report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from robust.analysis.scanning import with_all_dimensions, worst_scenario
from robust.analysis.summary import summary
from robust.engine.diagnosis import cause
from robust.store.corrected import corrections_of_cube
from robust.store.opening import as_cube
from robust.store.replayed import cell_at
from robust.study.plan import Plan

if TYPE_CHECKING:
    import xarray as xr

COUNTS = ("total", "done", "passed", "diverged", "errors")


def headline_metrics(plan: Plan) -> list[str]:
    """Those that the requirements use, tracking error and chatter, and the study's own; or else the final states."""
    plant = plan.system.plant
    usual = [*(f"{y}.rmse" for y in plant.outputs), *(f"{u}.chatter" for u in plant.inputs)]
    return (
        list(dict.fromkeys([*plan.required_metrics, *usual, *plan.system.metrics]))
        or [f"{x}.final" for x in plant.states][:8]
    )


def per_controller(cube: xr.Dataset, metrics: Sequence[str]) -> list[dict[str, Any]]:
    cube, plan = as_cube(cube)
    cube = cube[list(dict.fromkeys(["status", "passed", *plan.required_metrics, *metrics]))]
    whole = summary(cube if "controller" in cube.dims else cube.expand_dims("controller"), quantiles=[0.0, 0.5, 1.0])
    stored = {name: f"{name}.quantiles" if f"{name}.quantiles" in whole else name for name in metrics}
    table = whole[[*COUNTS, "pass_rate", "pass_low", "pass_high", "failing", *stored.values()]].compute(
        scheduler="synchronous"
    )
    rows = []
    for controller in table.controller.values:
        mine = table.sel(controller=controller)
        rows.append(
            {
                "controller": str(controller),
                **{name: mine[name].item() for name in (*COUNTS, "pass_rate", "pass_low", "pass_high")},
                "failing": dict(zip(plan.require, mine.failing.values.tolist(), strict=True)),
                **{
                    statistic: {name: mine[key][i].item() for name, key in stored.items()}
                    for i, statistic in enumerate(("min", "median", "max"))
                },
            }
        )
    return rows


def divergence_under(cube: xr.Dataset, plan: Plan, controller: str) -> str | None:
    """Why one of a controller's diverged runs did so, in a sentence."""
    mine = with_all_dimensions(cube, plan).sel(controller=[controller])
    at = worst_scenario(mine, plan)
    if at is None or corrections_of_cube(cube, plan):
        return None
    cell = cell_at(mine, plan, at)
    scenario = {name: cell[name].item() for name in ("sample", *plan.varied)}
    diverged_at = float(cell["diverged_at"])
    if math.isnan(diverged_at):
        return None
    values = ", ".join(f"{name} = {value:.6g}" for name, value in scenario.items() if name != "sample")
    which = f"sample {scenario['sample']}" + (f" with {values}" if values else "")
    return f"Under {controller}, {which} diverged {cause(plan.program(controller), scenario, diverged_at)}"


def as_rows(controllers: Sequence[dict[str, Any]]) -> Iterator[list[Any]]:
    """A table with a column per controller."""

    def row(label: str, cell: Any) -> list[Any]:
        return [label, *map(cell, controllers)]

    yield row("scenarios", lambda c: f"{c['done']:,}" + ("" if c["done"] == c["total"] else f" of {c['total']:,}"))
    yield row("passed", lambda c: f"{c['passed']:,} ({percent(c['pass_rate'])})" if c["done"] else "-")
    yield row("diverged", lambda c: f"{c['diverged']:,}")
    if any(c["errors"] for c in controllers):
        yield row("errors", lambda c: f"{c['errors']:,}")
    others = "of the others, " * any(c["diverged"] for c in controllers)
    for name in controllers[0]["failing"]:
        yield row(f'{others}failed "{name}"', lambda c, name=name: f"{c['failing'][name]:,}")
    for name in controllers[0]["median"]:
        yield row(name, lambda c, name=name: _spread(*(c[statistic][name] for statistic in ("min", "median", "max"))))


def _spread(low: float, median: float, high: float) -> str:
    return "-" if math.isnan(median) else f"{median:.4g}" + f" ({low:.3g} to {high:.3g})" * (low != high)


def percent(share: float) -> str:
    """Never 100 % if one failed, nor 0 % if one passed."""
    return ">99.9%" if 0.999 < share < 1 else "<0.1%" if 0 < share < 0.001 else f"{share:.1%}".replace(".0%", "%")

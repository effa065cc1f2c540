"""The report of a cube: the verdict, the rules, the map and the envelope; then the rest."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from robust.analysis.explain import explain, rule_notes, rule_table
from robust.analysis.intervals import Samples, is_random
from robust.analysis.measures import Measure
from robust.analysis.outcome import as_rows, headline_metrics, outcome_of, pass_interval, percent
from robust.analysis.pooled_envelope import pooled_envelope
from robust.analysis.scans import Axis, columns_of, mapped, varying_names, with_all_dimensions, worst_scenario
from robust.errors import StudyError
from robust.execution.replay import replay, replay_command
from robust.model import printer
from robust.report import charts
from robust.report.envelopes import envelope
from robust.report.maps import heatmap, profile
from robust.report.pages import Block, write_page
from robust.report.trajectories import describe_run, trajectory
from robust.store.outdated import corrections_of_cube, notice
from robust.store.selection import count, is_joined, need
from robust.study.loops import is_external
from robust.study.plan import Plan
from robust.study.plan_text import plan_document
from robust.study.requirements import required_names

_LEGEND = (
    "Blue is good, and vermilion bad. A solid line borders the cells in which every run passed, and a dotted one those "
    "in which most did. A cross marks a cell with a diverged run. Hatched cells have no value. Hover over a cell for "
    "its figures."
)


def write_cube_report(cube: xr.Dataset, plan: Plan, path: Path, store: str) -> Path:
    """Writes the page of a cube from `as_cube`. `store` is the path that the commands on the page name."""
    cautions = [(False, text) for text in _cautions(cube, plan)]
    cube = with_all_dimensions(cube, plan)
    need(cube, plan, required_names(plan))
    metrics = [name for name in headline_metrics(plan) if name in cube]
    rows = [_outcome_of(cube.isel(controller=[index]), plan, metrics) for index in range(cube.sizes["controller"])]
    valued = [name for name in metrics if any(not np.isnan(row["median"][name]) for row in rows)]
    has_runs = any(row["done"] for row in rows)
    blocks = []
    if count(cube) < plan.total and not is_joined(cube, plan):
        blocks.append(Block(text=f"This is a selection: {count(cube):,} of the study's {plan.total:,} scenarios."))
    maps = list(_maps(cube, plan, valued)) if has_runs else []
    if has_runs:
        blocks += [*_rules(cube, rows), *maps[:1], *_envelope(cube, plan)]
    blocks.append(Block("In numbers", table=[["", *(row["controller"] for row in rows)], *as_rows(rows)]))
    blocks.append(
        Block(text=f"Metrics are the median and the range of the runs that reached their end. {_meaning(plan)}")
    )
    if has_runs:
        blocks += [*maps[1:], *_spread(cube, plan, valued), *_worst_runs(cube, plan, metrics, store)]
    blocks.append(Block("The study", "With every equation, as the store has it.", code=study_text(plan)))
    verdicts = [*cautions, *(_verdict(row, plan) for row in rows)]
    return write_page(path, plan.title or "Robustness study", verdicts, blocks)


def _outcome_of(cube: xr.Dataset, plan: Plan, metrics: list[str]) -> dict[str, Any]:
    """The counts and metrics of a cube with one controller."""
    Samples(cube, plan, list(plan.sizes))  # refuses a sample that comes twice
    scan = partial(columns_of, cube, plan)
    return outcome_of(plan, str(cube.controller.item()), scan, metrics) | pass_interval(plan, scan)


def _cautions(cube: xr.Dataset, plan: Plan) -> Iterator[str]:
    if corrections := corrections_of_cube(cube, plan):
        yield notice("This cube", corrections)
    if is_joined(cube, plan):
        yield "This cube joins several studies. The requirements and equations on this page are those of the first."


def study_text(plan: Plan) -> str:
    """A plan as TOML, without its logs and listed values."""
    return tomli_w.dumps(
        {name: table for name, table in plan_document(plan).items() if name not in ("tables", "listed")}
    )


def _verdict(row: dict[str, Any], plan: Plan) -> tuple[bool, str]:
    """Whether every scenario of a controller passed, and how it did in words."""
    name, done, passed = row["controller"], row["done"], row["passed"]
    if not done:
        return False, f"{name} has not been run yet."
    text = f"{name} passed {passed:,} of {done:,} scenarios ({percent(row['pass_rate'])}"
    if is_random(plan) and not plan.sweep:  # a sweep is no sample of anything
        text += f"; 95% interval {percent(row['pass_low'])} to {percent(row['pass_high'])}"
    text += ")."
    if row["diverged"]:
        text += f" {row['diverged']:,} diverged."
    if any(row["failing"].values()):
        commonest = max(row["failing"], key=row["failing"].get)
        text += f' It most often broke "{commonest}", in {row["failing"][commonest]:,}.'
    if done < row["total"]:
        text += f" The study is not finished: {row['total'] - done:,} scenarios have no result."
    return passed == row["total"], text


def _meaning(plan: Plan) -> str:
    if not plan.require:
        return "The study has no requirements, so every scenario that did not diverge has passed."
    conditions = "; ".join(f"{printer.text(condition)} ({name})" for name, condition in plan.require.items())
    return f"To pass, a scenario runs to its end with {conditions}."


def _rules(cube: xr.Dataset, rows: list[dict[str, Any]]) -> Iterator[Block]:
    if all(row["passed"] == row["done"] for row in rows):
        return
    rules = explain(cube)
    yield Block("Why it fails", table=rule_table(rules) if rules.sizes["rank"] else [])
    yield from (Block(text=note) for note in rule_notes(rules))


def _envelope(cube: xr.Dataset, plan: Plan) -> Iterator[Block]:
    if is_external(plan) or is_joined(cube, plan) or count(cube) <= cube.sizes["controller"]:
        return
    try:
        band, is_whole = pooled_envelope(cube, plan)
    except StudyError as error:
        yield Block("All responses", f"There is no envelope: {error}")
        return
    text = "Every scenario, run again." if is_whole else "Some scenarios at random and the worst one, run again."
    yield Block("All responses", f"{text} A band is as wide as the chattering in it.", figure=envelope(band))


def _maps(cube: xr.Dataset, plan: Plan, metrics: list[str]) -> Iterator[Block]:
    names = _map_names(cube, plan, metrics[0] if metrics else "passed")
    if not names:
        return
    axes, pooled = names[:2], names[2:]
    draw = partial(heatmap, cube, x=axes[0], y=axes[1]) if len(axes) == 2 else partial(profile, cube, x=axes[0])
    legend = _LEGEND if len(axes) == 2 else ""
    if pooled:
        legend += f" Each cell pools the runs over {', '.join(pooled)}."
    yield Block("Where it passes", legend, figure=draw("passed"))
    for number, metric in enumerate(metrics[:4]):
        heading = "Metrics" if number == 0 else ""
        yield Block(heading, f"{metric}: {plan.metrics[metric]['long_name']}", figure=draw(metric))


def _map_names(cube: xr.Dataset, plan: Plan, metric: str) -> list[str]:
    """The names that vary, of which a map shows the first two: swept ones, then the sampled ones that matter most."""
    names = varying_names(cube, plan)
    swept = [name for name in names if name in plan.sweep]
    sampled = [name for name in names if name not in plan.sweep]
    if len(swept) < 2 and len(sampled) > 1:
        sampled.sort(key=lambda name: -_influence(cube, plan, name, metric))
    return [*swept, *sampled]


def _influence(cube: xr.Dataset, plan: Plan, name: str, metric: str) -> float:
    """How much the pass rate moves along a name; or if it does not, the metric."""
    cells = mapped(cube, [Axis.of(cube, plan, name, 4)], Measure(plan, metric), "mean")
    rate = cells["passed"] / np.maximum(cells["done"], 1)
    value = np.nan_to_num(cells["value"], posinf=0.0, neginf=0.0)
    return float(rate.std(axis=1).sum() + 1e-6 * (value / (np.abs(value).max() or 1)).std(axis=1).sum())


def _spread(cube: xr.Dataset, plan: Plan, metrics: list[str]) -> Iterator[Block]:
    if count(cube) >= 16 * cube.sizes["controller"]:
        for number, metric in enumerate(metrics[:2] if varying_names(cube, plan) else metrics[:4]):
            yield Block("Distributions" if number == 0 else "", figure=charts.distribution(cube, metric))
    if metrics and all(name in cube for name in charts.usual_tradeoff(plan)) and count(cube) > 1:
        yield Block("Chattering against error", figure=charts.tradeoff(cube))


def _worst_runs(cube: xr.Dataset, plan: Plan, metrics: list[str], store: str) -> Iterator[Block]:
    if not plan.require and not metrics:
        return
    measure = None if plan.require else Measure(plan, f"abs({metrics[0]})")
    rule = (
        f"the largest size of {metrics[0]}" if measure else "the run furthest beyond a requirement, or nearest to one"
    )
    yield Block("The worst runs", f"For each controller a run that diverged; if none did, {rule}.")
    for index in range(cube.sizes["controller"]):
        if at := worst_scenario(cube.isel(controller=[index]), plan, measure):
            line = replay_command(store, at, "run.csv")
            try:
                series = replay(cube, at)
            except StudyError as error:
                yield Block(text=f"{at['controller']}: {error}")
            else:
                yield Block(text=describe_run(series), figure=trajectory(series), code=line)

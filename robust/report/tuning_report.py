"""The report of a tuning: the verdict, what the new gains change, and then the search."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from robust.analysis.envelope import envelope_of
from robust.analysis.measures import violation
from robust.analysis.pooled_envelope import pooled_design
from robust.analysis.searches import affordable
from robust.execution.replay import record
from robust.execution.where import Where
from robust.model.expression import number
from robust.report.cells import RunsMap
from robust.report.cube_report import study_text
from robust.report.envelopes import side_by_side
from robust.report.fronts import chosen_of, convergence, front, gains_along_front
from robust.report.maps import as_heatmap, as_profile
from robust.report.pages import Block, write_page
from robust.report.trajectories import trajectory
from robust.study.loops import is_external
from robust.study.plan import Plan
from robust.study.requirements import quantity
from robust.tuning.result import BeforeAndAfter, Point, Tuning
from robust.tuning.shares import interval_text, share_text


def write_tuning_report(tuning: Tuning, path: Path) -> Path:
    plan = tuning._plan
    label, chosen = chosen_of(tuning)
    points = {"default": tuning.baseline, label: chosen}
    blocks = [
        Block(table=tuning._table()),
        Block(text="Figures are over the study's scenarios, and in brackets over fresh scenarios and noise."),
        *_pass_maps(tuning._runs, list(points)),
        *_envelopes(tuning._runs, points),
        _one_scenario(tuning, points),
        Block("The front", figure=front(tuning)),
    ]
    if len(tuning.front) > 1:
        text = "Dotted lines are the ends of each range, and the star is the chosen point."
        blocks.append(Block("The gains along the front", text, figure=gains_along_front(tuning)))
    if tuning.cases:
        rows = [[f"{value:.6g}" for value in case.values()] for case in tuning.cases]
        blocks.append(Block("The worst cases", "Every feasible trial passes these.", [list(tuning.cases[0]), *rows]))
    blocks.append(Block("Convergence", figure=convergence(tuning)))
    if tuning.front:
        headings = [*chosen.objectives, *chosen.gains, "pass rate", "its interval"]
        blocks.append(Block("The front, validated", table=[headings, *map(_row, tuning.front)]))
    blocks.append(Block("The study", code=study_text(plan)))

    assert plan.tune is not None
    good = tuning.recommended is not None and chosen.validated_pass_rate >= plan.tune.pass_rate
    verdicts = [(good, tuning.verdict), *((False, warning) for warning in tuning.warnings)]
    return write_page(path, plan.title or "Gain tuning", verdicts, blocks)


def _row(point: Point) -> list[str]:
    figures = [f"{x:.4g}" for x in (*point.validated.values(), *point.gains.values())]
    return [*figures, share_text(point.validated_pass_rate), interval_text(point.pass_low, point.pass_high)]


def _pass_maps(runs: BeforeAndAfter, labels: list[str]) -> Iterator[Block]:
    """Over the swept names, or else the sampled ones that failures follow most."""
    plan, before, after = runs
    names = [name for name in plan.varied if np.ptp(before[name]) > 0]
    if not names:
        return
    failures = 2.0 - before["passed"] - after["passed"]

    def rank(name: str) -> float:
        places = before[name].argsort().argsort()
        return -np.inf if name in plan.sweep else -abs(np.mean((places - places.mean()) * failures))

    figure = RunsMap(plan, dict(zip(labels, (before, after), strict=True)), sorted(names, key=rank)[:2])
    text = f"On {len(failures):,} fresh scenarios. Blue is good, and vermilion bad."
    yield Block("Where it passes, before and after", text, figure=(as_heatmap if names[1:] else as_profile)(figure))


def _envelopes(runs: BeforeAndAfter, points: dict[str, Point]) -> Iterator[Block]:
    plan = runs.plan
    count = len(runs.before["sample"])
    if is_external(plan) or count == 1:
        return
    rows = np.random.default_rng(0).permutation(count)[: affordable(plan, 0.5, fewest=32, most=1024, dear=0)]
    design = pooled_design(plan.controllers[0], {name: runs.before[name][rows] for name in ("sample", *plan.varied)})
    bands = {
        label: envelope_of(_with_gains(plan, point), {}, [design], Where(progress=False)).squeeze("controller")
        for label, point in points.items()
    }
    signals = bands["default"].attrs["signals"]
    if signals:
        yield Block("All responses, before and after", figure=side_by_side(bands, signals))


def _with_gains(plan: Plan, point: Point) -> Plan:
    settings = {**plan.system.set, **{name: number(value) for name, value in point.gains.items()}}
    return dataclasses.replace(plan, system=dataclasses.replace(plan.system, set=settings))


def _one_scenario(tuning: Tuning, points: dict[str, Point]) -> Block:
    """One that the new gains rescue; or else that on which the default gains do worst."""
    plan, before, after = tuning._runs
    last = quantity(plan, list(tuning._objectives.values())[-1].of)
    badness = np.broadcast_to(violation(plan, before) if plan.require else last(before), before["passed"].shape)
    rescued = after["passed"] & ~before["passed"]
    # A run that diverges would dwarf the other in the figure.
    row = np.lexsort([np.nan_to_num(badness), np.isnan(before["diverged_at"]), rescued])[-1]
    scenario = {name: before[name][row].item() for name in (*plan.varied, "sample")}
    place = ", ".join(f"{name} = {value:.4g}" for name, value in scenario.items())
    at = {"controller": plan.controllers[0], **scenario}
    figure = trajectory({label: record(plan, at | point.gains) for label, point in reversed(points.items())})
    if rescued.any():
        lost = np.count_nonzero(before["passed"] & ~after["passed"])
        text = f"The new gains rescue {rescued.sum():,} of these scenarios, and lose {lost:,}. This is {place}."
        return Block("A scenario that the new gains rescue", text, figure=figure)
    return Block("Before and after", f"The fresh scenario on which the default gains do worst: {place}.", figure=figure)

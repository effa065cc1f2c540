"""Commands that search a study for an answer."""

import math
import shlex
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import robust
from robust.cli import options
from robust.cli.output import cell, show, show_json, show_table

Metric = Annotated[str, Option(metavar="M", help="A metric, or an expression of metrics.")]
Runs = Annotated[int | None, Option(metavar="N", help="The effort for each controller and sweep cell.")]


def _rows(result: Any, per_parameter: bool = False) -> Iterator[dict[str, Any]]:
    """One per controller and sweep cell. What runs along `parameter` becomes a table by name, or more rows."""
    cases = [*result["runs"].dims, *["parameter"] * per_parameter]
    for index in product(*(range(result.sizes[name]) for name in cases)):
        one = result.isel(dict(zip(cases, index, strict=True)))
        row = {name: one[name].item() for name in cases}
        for name, x in one.data_vars.items():
            row[name] = dict(zip(one.parameter.values.tolist(), x.values.tolist(), strict=True)) if x.ndim else x.item()
        yield row


def _with_interval(row: dict[str, Any], name: str) -> str:
    return "-" if row["note"] else f"{row[name]:.3f} ({row[name + '_low']:.3f} to {row[name + '_high']:.3f})"


def sensitivity(
    study: options.StudyFile,
    metric: Annotated[str, Option(metavar="M", help='A metric, an expression of metrics, or "passed".')],
    samples: Annotated[int | None, Option(metavar="N", help="It takes N * (parameters + 2) runs.")] = None,
    seed: options.Seed = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Which parameter is to blame: first-order and total Sobol indices, with 95% intervals."""
    loaded = robust.load(study, set=options.assignments(set))
    result = robust.sensitivity(
        loaded, metric, samples=samples, seed=seed, workers=workers, scheduler=scheduler, cluster=cluster
    )
    rows, cases = list(_rows(result, per_parameter=True)), [*map(str, result["runs"].dims), "parameter"]
    if json:
        return show_json(rows)
    table = [
        [*(row[x] for x in cases), _with_interval(row, "first"), _with_interval(row, "total"), row["diverged"]]
        for row in rows
    ]
    show_table([*cases, "first", "total", "diverged"], table, left=len(cases))
    show(f"\nShares of the variance of {metric}: of each parameter alone, and with all that it interacts with.")


def worst(
    study: options.StudyFile,
    metric: Metric,
    runs: Runs = None,
    seed: options.Seed = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Search the uncertainty box for a metric's highest value, and for the margin to failure."""
    given = options.assignments(set) | ({} if seed is None else {"sampling.seed": str(seed)})
    result = robust.worst(
        robust.load(study, set=given), metric, runs=runs, workers=workers, scheduler=scheduler, cluster=cluster
    )
    rows, cases = list(_rows(result)), list(map(str, result["runs"].dims))
    for row in rows:
        case, fails = {name: row[name] for name in cases}, not any(map(math.isnan, row["fails_at"].values()))
        row["replay"] = _replay_command(study, given, case, row["at"], "worst.html")
        row["replay_failure"] = _replay_command(study, given, case, row["fails_at"], "failure.html") if fails else None
    if json:
        return show_json(rows)
    for row in rows:
        show(", ".join([row["controller"], *(f"{name} = {cell(row[name])}" for name in cases[1:])]))
        value = "no value" if math.isnan(row["value"]) else cell(row["value"])
        show(f"  worst {metric}: {'diverged' if row['diverged'] else value}, at {_point(row['at'])}")
        show(f"    {row['replay']}")
        if row["replay_failure"]:
            show(f"  margin: {row['margin']:.3g} times the box; it begins to fail near {_point(row['fails_at'])}")
            show(f"    {row['replay_failure']}")
        elif not math.isnan(row["margin"]):
            show(f"  margin: no failure was found in {row['margin']:.3g} times the box")
        show()
    show(f"This is what a search of {sum(row['runs'] for row in rows):,} runs found, not a proof.")


def _point(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {cell(value)}" for name, value in values.items())


def _replay_command(study: Path, given: dict[str, str], case: dict[str, Any], at: dict[str, float], output: str) -> str:
    fixed = given | {name: repr(value) for name, value in at.items()}
    words = [
        word for name, x in {**case, "sample": 0}.items() for word in ("--at", f"{name.removeprefix('sweep.')}={x}")
    ]
    words += [word for name, value in fixed.items() for word in ("--set", f"{name}={value}")]
    return shlex.join(["robust", "replay", str(study), *words, "-o", output])


def risk(
    study: options.StudyFile,
    runs: Annotated[
        int | None, Option(metavar="N", help="The most to spend on each controller and sweep cell.")
    ] = None,
    seed: options.Seed = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Estimate the probability of failing the requirements, with a 95% interval."""
    loaded = robust.load(study, set=options.assignments(set))
    result = robust.risk(loaded, runs=runs, seed=seed, workers=workers, scheduler=scheduler, cluster=cluster)
    rows = list(_rows(result))
    if json:
        return show_json(rows)
    show_table(list(rows[0]), [list(row.values()) for row in rows])
    if any(row["probability"] == 0 for row in rows):
        show("\nWhere the probability is 0, no failure could be found or counted: `high` is the answer.")
    if any(row["high"] < result.attrs["unseen"] and row["probability"] for row in rows):
        show(
            "\nThe intervals are for the regions of failure that were found. A narrow one with no slope leading to it "
            f"could add up to {result.attrs['unseen']:.2g}."
        )

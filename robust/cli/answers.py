"""Commands that search a study for an answer."""

import math
from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import robust
from robust.cli import options, saving
from robust.cli.output import cell, show, show_json, show_table

if TYPE_CHECKING:
    import xarray as xr

Metric = Annotated[str, Option(metavar="M", help="A metric, or an expression of metrics.")]
Runs = Annotated[int | None, Option(metavar="N", help="The effort for each controller and sweep cell.")]


def _cases(result: "xr.Dataset", per_parameter: bool = False) -> list[str]:
    """The dimensions that tell one row from another."""
    dimensions = [str(name) for name in result["runs"].dims]
    return [*dimensions, "parameter"] if per_parameter else dimensions


def _rows(result: "xr.Dataset", per_parameter: bool = False) -> Iterator[dict[str, Any]]:
    """A row for each controller and sweep cell. What runs along `parameter` becomes a table by name, or more rows."""
    cases = _cases(result, per_parameter)
    for index in product(*(range(result.sizes[name]) for name in cases)):
        one = result.isel(dict(zip(cases, index, strict=True)))
        row: dict[Any, Any] = {name: one[name].item() for name in cases}
        for name, x in one.data_vars.items():
            row[name] = dict(zip(one.parameter.values.tolist(), x.values.tolist(), strict=True)) if x.ndim else x.item()
        yield row


def _with_interval(row: dict[str, Any], name: str) -> str:
    return "-" if row["note"] else f"{row[name]:.3f} ({row[name + '_low']:.3f} to {row[name + '_high']:.3f})"


def sensitivity(
    study: options.StudyFile,
    metric: Annotated[str, Option(metavar="M", help='A metric, an expression of metrics, or "passed".')],
    samples: Annotated[int | None, Option(metavar="N", help="It takes N * (parameters + 2) runs.")] = None,
    noise: Annotated[bool, Option("--noise", help="Give the noise a share too.")] = False,
    output: saving.Output = None,
    seed: options.Seed = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Which parameter is to blame: first-order and total Sobol indices, with 95% intervals."""
    loaded = options.load_study(study, set)
    with saving.resumable(output):
        result = robust.sensitivity(
            loaded,
            metric,
            samples=samples,
            seed=seed,
            noise=noise,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
        rows = list(_rows(result, per_parameter=True))
        cases = _cases(result, per_parameter=True)
        saving.save(output, result, lambda: rows, figure=lambda: robust.plot.sensitivity(result))
    if json:
        show_json(rows)
        return
    table = [
        [*(row[x] for x in cases), _with_interval(row, "first"), _with_interval(row, "total"), row["diverged"]]
        for row in rows
    ]
    show_table([*cases, "first", "total", "diverged"], table, left=len(cases))
    show(f"\nShares of the variance of {metric}: of each parameter alone, and with all that it interacts with.")
    if any("+" in row["parameter"] for row in rows):
        show("Names joined by + are correlated, so their shares cannot be told apart.")
    if output:
        show(saving.ending(output))


def worst(
    study: options.StudyFile,
    metric: Metric,
    runs: Runs = None,
    output: saving.DataOutput = None,
    seed: options.Seed = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Search the uncertainty box for a metric's highest value, and for the margin to failure."""
    from robust.execution.replay import replay_command

    given = _given(set, seed)
    loaded = robust.load(study, set=given)
    with saving.resumable(output, has_figure=False):
        result = robust.worst(loaded, metric, runs=runs, workers=workers, scheduler=scheduler, cluster=cluster)
        rows = list(_rows(result))
        cases = _cases(result)
        for row in rows:
            at = {name.removeprefix("sweep."): row[name] for name in cases} | {"sample": 0}
            fails = not any(map(math.isnan, row["fails_at"].values()))
            row["replay"] = replay_command(study, at, "worst.html", given | row["at"])
            row["replay_failure"] = (
                replay_command(study, at, "failure.html", given | row["fails_at"]) if fails else None
            )
        saving.save(output, result, lambda: rows)
    if json:
        show_json(rows)
        return
    for row in rows:
        _show_worst(row, metric, swept=cases[1:])
    if any(x.is_truncated for x in loaded._plan.uncertain.values()) and any(row["margin"] > 1 for row in rows):
        show("The box does not grow beyond a name's `min` or `max`.")
    show(f"This is what a search of {sum(row['runs'] for row in rows):,} runs found, not a proof.")
    if output:
        show(saving.ending(output))


def _given(written: list[str] | None, seed: int | None) -> dict[str, str]:
    """What --set and --seed change. A replay needs both, to meet the same noise."""
    return options.assignments(written) | ({} if seed is None else {"sampling.seed": str(seed)})


def _show_worst(row: dict[str, Any], metric: str, swept: list[str]) -> None:
    show(", ".join([row["controller"], *(f"{name} = {cell(row[name])}" for name in swept)]))
    value = "no value" if math.isnan(row["value"]) else cell(row["value"])
    show(f"  worst {metric}: {'diverged' if row['diverged'] else value}, at {_point(row['at'])}")
    show(f"    {row['replay']}")
    if row["replay_failure"]:
        show(f"  margin: {row['margin']:.3g} times the box; it begins to fail near {_point(row['fails_at'])}")
        show(f"    {row['replay_failure']}")
    elif not math.isnan(row["margin"]):
        show(f"  margin: no failure was found in {row['margin']:.3g} times the box")
    show()


def _point(values: dict[str, float]) -> str:
    return ", ".join(f"{name} = {cell(value)}" for name, value in values.items())


def risk(
    study: options.StudyFile,
    runs: Annotated[
        int | None, Option(metavar="N", help="The most to spend on each controller and sweep cell.")
    ] = None,
    output: saving.DataOutput = None,
    seed: options.Seed = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Estimate the probability of failing the requirements, with a 95% interval."""
    from robust.execution.replay import replay_command

    given = _given(set, seed)
    loaded = robust.load(study, set=given)
    with saving.resumable(output, has_figure=False):
        result = robust.risk(loaded, runs=runs, workers=workers, scheduler=scheduler, cluster=cluster)
        rows = list(_rows(result))
        headings = list(rows[0])
        cases = _cases(result)
        failures = {tuple(x[name.removeprefix("sweep.")] for name in cases): x for x in result.attrs["failures"]}
        for row in rows:
            failure = failures.get(tuple(row[name] for name in cases))
            row["replay"] = replay_command(study, failure, "failure.html", given) if failure else None
        saving.save(output, result, lambda: rows)
    if json:
        show_json(rows)
        return
    show_table(headings, [[row[name] for name in headings] for row in rows])
    if riskiest := max((row for row in rows if row["replay"]), key=lambda row: row["probability"], default=None):
        show(f"\nTo see a failure{' of the riskiest case' if len(rows) > 1 else ''}:\n  {riskiest['replay']}")
    if any(row["probability"] == 0 for row in rows):
        show("\nWhere the probability is 0, no failure could be found or counted: `high` is the answer.")
    if any(row["high"] < result.attrs["unseen"] and row["probability"] for row in rows):
        show(
            "\nThe intervals are for the regions of failure that were found. A narrow one with no slope leading to it "
            f"could add up to {result.attrs['unseen']:.2g}."
        )
    if output:
        show(saving.ending(output))

"""Commands that make and read cubes."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import robust
from robust.cli import options
from robust.cli.output import show, show_json, show_table, show_written
from robust.errors import RunError, StudyError

if TYPE_CHECKING:
    from robust.store.arrays import Index
    from robust.store.store import Store

NOT_PASSED = 3


def run(
    study: options.StudyFile,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="STORE", help="By default results/<study>.zarr.")
    ] = None,
    set: options.Set = None,
    shard: Annotated[str | None, Option(metavar="I/N", help="Run only part I (from 0) of N.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the store that is there.")] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 3 if a scenario did not pass.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Run what is missing from a study's store, and print how each controller did."""
    from robust.execution.run import ChunksFailed, default_store, fill, read_shard
    from robust.execution.where import Where

    loaded = options.load_study(study, set)
    location = output or str(default_store(loaded))
    where = Where(workers=workers, scheduler=scheduler, cluster=cluster)
    failure = None
    try:
        store = fill(loaded, location, where, shard, overwrite)
    except ChunksFailed as error:
        store, failure = error.store, error
    counts = _outcome(store, None if shard is None else store.shard(*read_shard(shard)), with_intervals=json)
    outcome = {"title": store.plan.title, "store": location, "shard": shard, **counts}
    if json:
        show_json(outcome)
    else:
        _show_outcome(outcome)
    if failure:
        raise failure
    if strict and outcome["passed"] < outcome["done"]:
        raise typer.Exit(NOT_PASSED)


def _outcome(store: "Store", shard: "list[Index] | None", with_intervals: bool) -> dict[str, Any]:
    """A shard reads only its own chunks, and no metrics but the required ones."""
    from robust.analysis.outcome import COUNTS, divergence_under, headline_metrics, outcome_of, pass_interval
    from robust.store.columns import stored_columns
    from robust.store.cube import snapshot_of
    from robust.study.plan_text import plan_text

    plan = store.plan
    with_metrics = shard is None
    rows: list[dict[str, Any]] = []
    snapshot = snapshot_of(store, plan_text(plan), store.corrections, shard)
    for index, controller in enumerate(plan.controllers):
        scan = partial(stored_columns, snapshot, index, among=shard)
        row = outcome_of(plan, controller, scan, headline_metrics(plan) if with_metrics else [])
        if with_intervals:
            row |= pass_interval(plan, scan)
        has_cause = row["diverged"] and with_metrics and not store.corrections
        rows.append(row | {"cause": divergence_under(store, controller, scan) if has_cause else None})
    return {count: sum(row[count] for row in rows) for count in COUNTS} | {"controllers": rows}


def _show_outcome(outcome: dict[str, Any]) -> None:
    from robust.analysis.outcome import as_rows

    if outcome["title"]:
        show(outcome["title"] + "\n")
    show_table(["", *(row["controller"] for row in outcome["controllers"])], as_rows(outcome["controllers"]))
    if outcome["done"] > len(outcome["controllers"]) and outcome["controllers"][0]["median"]:
        show("\nMetrics are the median and the range of the runs that reached their end.")
    for row in outcome["controllers"]:
        if row["cause"]:
            show(f"\n{row['cause']}")
    ending = f"\nThe cube is in {outcome['store']}."
    if outcome["done"] != outcome["total"]:
        ending += f" Only {outcome['done']:,} of {outcome['total']:,} scenarios are done."
    if shard := outcome["shard"]:
        ending += f" These counts are of shard {shard}; `robust status` counts all."
    show(ending)


def status(
    store: options.Store,
    verify: Annotated[bool, Option("--verify", help="Read every file; exit with 1 if one is damaged.")] = False,
    json: options.Json = False,
) -> None:
    """Count a store's scenarios: total, done, diverged, errors."""
    counts = robust.status(store, verify=verify)
    damaged = counts.get("damaged", [])
    if json:
        show_json(counts)
    else:
        for name in ("total", "done", "diverged", "errors"):
            show(f"{name:<9}{counts[name]:>13,}")
        for cause in counts["causes"][:10]:
            show(f"error: {cause}")
        for case in counts.get("divergences", [])[:10]:
            show(f"{', '.join(f'{name} = {value}' for name, value in case['at'].items())} diverged {case['cause']}")
        for key in damaged[:20]:
            show(f"damaged: {key}")
        if verify and not damaged:
            show("Every file of every finished chunk is intact.")
    if damaged:
        raise RunError(f"{store} has missing or damaged files ({len(damaged)}). Running its study again redoes them.")


def replay(
    store: Annotated[str, typer.Argument(metavar="STORE", help="A store, or a study file.")],
    at: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A value for each dimension. Repeatable.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="A .csv or .zarr file; or a figure: .html, .png, .svg, .pdf."),
    ] = None,
    set: options.Set = None,
    study: Annotated[Path | None, Option(metavar="FILE", help="The store's study, if it has external code.")] = None,
    json: options.Json = False,
) -> None:
    """Run one scenario again: print its metrics, and write its time series."""
    from robust.report.answer_files import check_replay_output, save_replay

    if output:
        check_replay_output(output)
    if set and not store.lower().endswith(".toml"):
        raise StudyError("a store is replayed as it was run. To change a name with --set, replay its study file.")
    source = options.load_study(store, set) if set else store
    series = robust.replay(source, options.assignments(at), study=study)
    if output:
        save_replay(series, output)
    if json:
        facts = {name: series.attrs.get(name) for name in ("at", "passed", "broken", "metrics", "cause")}
        show_json({**facts, "output": output and str(output)})
        return
    labels = {
        name: f"{x[:20]}..." if isinstance(x, str) and len(x) > 80 else x for name, x in series.attrs["at"].items()
    }
    show_table(["", ""], [*labels.items(), ("passed", series.attrs["passed"]), *series.attrs["metrics"].items()])
    for name, time in series.attrs["broken"].items():
        show(f'\nIt broke "{name}"' + ("." if time is None else f" at t = {time:.6g}."))
    if "cause" in series.attrs:
        show(f"\nThe run diverged {series.attrs['cause']}")
    show(f"\nThe time series are in {output}." if output else "\nAdd -o run.csv, .zarr or .html for the time series.")


def export(
    store: options.Store,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="A .csv file.")],
    json: options.Json = False,
) -> None:
    """Write a cube as CSV, with one row per scenario."""
    path = robust.export(store, output)
    show_written(path, f"The table is in {path}.", json)


def report(
    store: options.Store,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="By default beside the store.")
    ] = None,
    json: options.Json = False,
) -> None:
    """Write one HTML page that works offline: the verdict, rules, maps, the envelope, the worst runs and the study."""
    path = robust.report(store, output)
    show_written(path, f"The report is in {path}", json)

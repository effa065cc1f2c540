"""The command `tune`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import robust
from robust.cli import options
from robust.cli.cubes import NOT_PASSED
from robust.cli.output import show, show_json, show_table


def tune(
    study: options.StudyFile,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="DIR", help="By default results/<study>.tuning.")
    ] = None,
    storage: Annotated[
        str | None, Option(metavar="URL", help="An Optuna database, instead of the journal in DIR.")
    ] = None,
    set: options.Set = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Discard the trials that are stored.")] = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 3 if no gains are feasible.")] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """Tune a controller's gains over the study's scenarios, validate them, and recommend a set."""
    loaded = options.load_study(study, set)
    result = robust.tune(
        loaded, output, storage=storage, overwrite=overwrite, workers=workers, scheduler=scheduler, cluster=cluster
    )
    report = robust.report(result)
    if json:
        show_json(_as_json(result, report))
    else:
        _show_tuning(result, report)
    if strict and result.recommended is None:
        raise typer.Exit(NOT_PASSED)


def _as_json(result: "robust.Tuning", report: Path) -> dict[str, object]:
    return {
        "baseline": asdict(result.baseline),
        "recommended": asdict(result.recommended) if result.recommended else None,
        "nearest_miss": asdict(result.nearest_miss) if result.nearest_miss else None,
        "front": [asdict(point) for point in result.front],
        "trials": len(result.trials),
        "verdict": result.verdict,
        "cases": result.cases,
        "warnings": result.warnings,
        "study_file": str(result.study_file) if result.study_file else None,
        "report": str(report),
    }


def _show_tuning(result: "robust.Tuning", report: Path) -> None:
    headings, *rows = result._table()
    show_table(headings, rows)
    show(
        "\nIn brackets: on fresh scenarios and noise. "
        f"{len(result.trials):,} trials gave a front of {len(result.front)} validated points."
    )
    if not result._plan.tune or not result._plan.tune.minimize:
        show("Chatter and error are multiples of what the default gains give.")
    show(result.verdict)
    for case in result.cases:
        show(f"  worst case: {', '.join(f'{name} = {value:.6g}' for name, value in case.items())}")
    for warning in result.warnings:
        show(f"Warning: {warning}")
    if result.study_file:
        show(f"The study with these gains is in {result.study_file}")
    show(f"The report is in {report}")

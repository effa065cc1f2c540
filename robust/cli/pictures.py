"""Commands whose answer is best seen: an envelope, a boundary, and the rules of failure."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import robust
from robust.cli import options, saving
from robust.cli.output import show, show_json, show_table
from robust.errors import StudyError

if TYPE_CHECKING:
    import xarray as xr


def _plain(answer: "xr.Dataset") -> dict[str, Any]:
    """Its attributes and coordinates, and each variable as nested lists over its `dimensions`."""
    return {
        **answer.attrs,
        "coordinates": {name: x.values for name, x in answer.coords.items()},
        "dimensions": {name: x.dims for name, x in answer.data_vars.items()},
        "values": {name: x.values for name, x in answer.data_vars.items()},
    }


def _records(answer: "xr.Dataset", names: list[str]) -> list[dict[str, Any]]:
    return answer[names].to_dataframe().reset_index().to_dict("records")


def envelope(
    source: Annotated[str, Argument(metavar="SOURCE", help="A study file, or a store.")],
    signal: Annotated[
        list[str] | None, Option(metavar="NAME", help="By default the outputs and the inputs. Repeatable.")
    ] = None,
    quantile: Annotated[
        list[float] | None, Option(metavar="Q", help="By default 0, 0.05, 0.5, 0.95 and 1. Repeatable.")
    ] = None,
    points: Annotated[int, Option(metavar="N", help="How many points in time.")] = 500,
    output: saving.Output = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """The band of all trajectories over time, with the reference and the worst run."""
    from robust.analysis.envelope import LEVELS

    if set and not source.lower().endswith(".toml"):
        raise StudyError("a store is run again as it was. To change a name with --set, give its study file.")
    with saving.resumable(output):
        band = robust.envelope(
            options.load_study(source, set) if set else source,
            signal or None,
            quantiles=quantile or LEVELS,
            points=points,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
        )
        rows = partial(_records, band, band.attrs["signals"])
        saving.save(output, band, partial(_plain, band), rows, lambda: robust.plot.envelope(band))
    if json:
        show_json(_plain(band))
        return
    show_table(["controller", "signal", "runs", "diverged", "lowest", "highest"], _extremes(band), left=2)
    if band["diverged"].any():
        show("\nRuns that diverged are left out of the band.")
    show(saving.ending(output, "\nAdd -o band.png, .pdf or .html to see it over time."))


def _extremes(band: "xr.Dataset") -> Iterator[list[Any]]:
    for controller in band.controller.values:
        one = band.sel(controller=controller)
        counts = [int(one[name].sum()) for name in ("runs", "diverged")]
        for name in band.attrs["signals"]:
            yield [controller, name, *counts, float(one[name].min()), float(one[name].max())]


def boundary(
    study: options.StudyFile,
    refine: Annotated[int, Option(metavar="N", help="Into how many parts each interval of a sweep is cut.")] = 16,
    output: saving.Output = None,
    set: options.Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    json: options.Json = False,
) -> None:
    """A sharp map of where a study passes; or, over one swept name, its limit."""
    loaded = options.load_study(study, set)
    with saving.resumable(output):
        found = robust.boundary(loaded, refine=refine, workers=workers, scheduler=scheduler, cluster=cluster)
        is_map = sum(size > 1 for name, size in found.sizes.items() if name != "controller") == 2
        rows = partial(_records, found, ["pass_rate", "simulated", "runs"])
        saving.save(
            output,
            found,
            partial(_plain, found),
            rows,
            lambda: (robust.plot.heatmap if is_map else robust.plot.profile)(found),
        )
    if json:
        show_json(_plain(found))
        return
    for controller, verdict in zip(found.controller.values, found.verdict.values, strict=True):
        show(f"{controller} {verdict}.")
    runs, whole = int(found.runs.sum()), found.runs.size * found.attrs["samples"]
    show(f"\nThis took {runs:,} of the fine grid's {whole:,} runs. {found.attrs['caveat']}")
    show(saving.ending(output, "\nAdd -o map.png, .pdf or .html to see it."))


def explain(store: options.Store, output: saving.Output = None, json: options.Json = False) -> None:
    """Rules that say where each controller fails, found in a cube."""
    from robust.analysis.explain import rule_notes, rule_table

    saving.check(output)
    rules = robust.explain(store)
    facts = list(_explanations(rules))
    rows = [{"controller": one["controller"], **rule} for one in facts for rule in one["rules"]]
    saving.save(output, rules, lambda: facts, lambda: rows, partial(_bars, rules))
    if json:
        show_json(facts)
        return
    headings, *table = rule_table(rules)
    if table:
        show_table(headings, table, left=2)
        show()
    for note in [*rule_notes(rules), *([saving.ending(output)] if output else [])]:
        show(note)


def _explanations(rules: "xr.Dataset") -> Iterator[dict[str, Any]]:
    for controller in rules.controller.values:
        one = rules.sel(controller=controller, drop=True)
        found = [row for row in _records(one, ["rule", "coverage", "density"]) if row["rule"]]
        totals = {name: one[name].item() for name in ("total_coverage", "total_density", "note")}
        yield {"controller": str(controller), "rules": found, **totals}


def _bars(rules: "xr.Dataset") -> Any:
    from robust.report.rules import rule_bars

    return rule_bars(rules)

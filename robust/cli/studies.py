"""Commands that help to write a study."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import robust
from robust.cli import options
from robust.cli.output import show, show_json, show_table, show_written


def systems(
    name: Annotated[str | None, Argument(help='A built-in system, "file.py:name", or an FMU.')] = None,
    json: options.Json = False,
) -> None:
    """List the built-in systems, or one system's names with their defaults."""
    from robust.language.descriptions import describe
    from robust.language.part import spec_of
    from robust.systems.catalogue import find

    if name is None:
        _list_systems(json)
        return
    facts = describe(spec_of(find(name)))
    if json:
        show_json({"name": name, **facts})
    else:
        _show_system(name, facts)


def _list_systems(json: bool) -> None:
    found = robust.systems().items()
    if json:
        show_json([{"name": name, "title": x.title, "controllers": list(x.controllers)} for name, x in found])
    else:
        rows = [(name, ", ".join(x.controllers), x.title) for name, x in found]
        show_table(["system", "controllers", ""], rows, left=3)


def _show_system(name: str, facts: Mapping[str, Any]) -> None:
    show(f"{facts['title'] or name}\n")
    for table in ("states", "inputs", "outputs", "sensors", "compare"):
        if facts[table]:
            show(f"{table + ':':<9}{', '.join(facts[table])}")
    names = [(key, str(x["default"]), _unit(x["unit"]), x["meaning"]) for key, x in facts["names"].items()]
    metrics = [(key, _unit(x["unit"]), x["meaning"]) for key, x in facts["metrics"].items()]
    for headings, rows in (
        (["controller", "meaning"], facts["controllers"].items()),
        (["name", "default", "unit", "meaning"], names),
        (["metric", "unit", "meaning"], metrics),
    ):
        show()
        show_table(headings, rows, left=len(headings))


def _unit(unit: str) -> str:
    return "" if unit == "1" else unit


def new(
    example: Annotated[str | None, Argument(help="Leave it out to list the examples.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="By default <example>.toml.")] = None,
    json: options.Json = False,
) -> None:
    """Write a commented study to start from."""
    from robust.study.examples import titles

    if example is not None:
        path = robust.new(example, output)
        show_written(path, f"Wrote {path}. Next: robust run {shlex.quote(str(path))}", json)
    elif json:
        show_json(titles())
    else:
        show_table(["example", ""], titles().items(), left=2)


def check(study: options.StudyFile, set: options.Set = None, json: options.Json = False) -> None:
    """Validate a study, estimate its time and size, and see whether finer steps change its results."""
    facts = robust.check(options.load_study(study, set))
    if json:
        show_json(facts)
        return
    show(f"{study} is valid.\n")
    show(f"dimensions  {', '.join(f'{name}: {size:,}' for name, size in facts['dimensions'].items())}")
    show(f"runs        {facts['runs']:,}")
    show(f"chunks      {facts['chunks']:,}")
    show(f"time        about {_duration(facts['seconds'])} on {facts['cores']} cores")
    show(f"size        at most {facts['bytes'] / 1e6:,.1f} MB")
    show(f"step        {'see the warnings' if facts['warnings'] else 'finer steps hardly change the results'}")
    for controller, cause in facts["divergences"].items():
        show(f"diverges    under {controller}, {cause}")


def _duration(seconds: float) -> str:
    for size, unit in ((3600, "h"), (60, "min")):
        if seconds > 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:,.0f} s"

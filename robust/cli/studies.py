"""Commands that help to write a study."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import robust
from robust.cli import options
from robust.cli.output import show, show_json, show_table


def systems(
    name: Annotated[str | None, Argument(help='A built-in system, or "file.py:name".')] = None,
    json: options.Json = False,
) -> None:
    """List the built-in systems, or one system's names with their defaults."""
    from robust.language.descriptions import describe
    from robust.language.part import spec_of
    from robust.systems.catalogue import find

    if name is None:
        rows = [
            {"name": key, "title": x.title, "controllers": list(x.controllers)} for key, x in robust.systems().items()
        ]
        if json:
            return show_json(rows)
        return show_table(
            ["system", "controllers", ""], [(x["name"], ", ".join(x["controllers"]), x["title"]) for x in rows], left=3
        )
    facts = describe(spec_of(find(name)))
    if json:
        return show_json({"name": name, **facts})
    show(f"{facts['title'] or name}\n")
    for table in ("states", "inputs", "outputs", "sensors", "compare"):
        if facts[table]:
            show(f"{table + ':':<9}{', '.join(facts[table])}")
    for headings, rows_ in (
        (["controller", "meaning"], facts["controllers"].items()),
        (
            ["name", "default", "unit", "meaning"],
            [(k, str(x["default"]), _unit(x["unit"]), x["meaning"]) for k, x in facts["names"].items()],
        ),
        (["metric", "unit", "meaning"], [(key, _unit(x["unit"]), x["meaning"]) for key, x in facts["metrics"].items()]),
    ):
        show()
        show_table(headings, rows_, left=4)


def _unit(unit: str) -> str:
    return "" if unit == "1" else unit


def new(
    example: Annotated[str | None, Argument(help="Leave it out to list the examples.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="By default <example>.toml.")] = None,
    json: options.Json = False,
) -> None:
    """Write a commented study to start from."""
    from robust.study.examples import titles

    if example is None:
        return show_json(titles()) if json else show_table(["example", ""], titles().items(), left=2)
    path = robust.new(example, output)
    return (
        show_json({"output": str(path)}) if json else show(f"Wrote {path}. Next: robust run {shlex.quote(str(path))}")
    )


def check(study: options.StudyFile, set: options.Set = None, json: options.Json = False) -> None:
    """Validate a study, estimate its time and size, and see whether finer steps change its results."""
    facts = robust.check(robust.load(study, set=options.assignments(set)))
    if json:
        return show_json(facts)
    show(f"{study} is valid.\n")
    show(f"dimensions  {', '.join(f'{name}: {size:,}' for name, size in facts['dimensions'].items())}")
    show(f"runs        {facts['runs']:,}")
    show(f"chunks      {facts['chunks']:,}")
    show(f"time        about {_duration(facts['seconds'])} on {facts['cores']} cores")
    show(f"size        at most {facts['bytes'] / 1e6:,.1f} MB")
    show(f"step        {'see the warnings' if facts['warnings'] else 'finer steps hardly change the results'}")
    for controller, cause in facts["divergences"].items():
        show(f"diverges    under {controller}, {cause}")
    return None


def _duration(seconds: float) -> str:
    size, unit = next(((size, unit) for size, unit in ((3600, "h"), (60, "min")) if seconds > 2 * size), (1, "s"))
    return f"{seconds / size:,.0f} {unit}"

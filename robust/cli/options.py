"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import robust
from robust.errors import StudyError, quoted

_WHERE = "Where to compute"

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A study file.")]
Store = Annotated[str, Argument(metavar="STORE", help="A store: a directory or an fsspec URL.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value, and nothing else.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a name, whatever the study says. Repeatable.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Of the search and the noise; by default the study's.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local processes; by default one per core.", rich_help_panel=_WHERE)
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler's address, or its file.", rich_help_panel=_WHERE)
]
Cluster = Annotated[Path | None, Option(metavar="FILE", help="A profile of a job queue.", rich_help_panel=_WHERE)]


def assignments(written: list[str] | None) -> dict[str, str]:
    """The names and values of repeated NAME=VALUE arguments."""
    pairs: dict[str, str] = {}
    for assignment in written or ():
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals or not name:
            raise StudyError(f"{quoted(assignment)} is not an assignment. Write name=value.")
        if name in pairs:
            raise StudyError(f"{quoted(name)} is given twice. Keep one.")
        pairs[name] = value
    return pairs


def load_study(path: str | Path, written: list[str] | None) -> "robust.Study":
    """The study in a file, with the names that --set fixes."""
    return robust.load(path, set=assignments(written))

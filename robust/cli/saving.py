"""`-o` of the commands that give an answer."""

import contextlib
import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import robust
from robust.cli.output import json_text

if TYPE_CHECKING:
    import xarray as xr

Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="A .json, .csv or .zarr file; or a figure: .png, .svg, .pdf, .html."),
]
DataOutput = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="A .json, .csv or .zarr file.")]
Rows = Sequence[Mapping[str, Any]]


def check(output: Path | None, has_figure: bool = True) -> None:
    """Refuses a bad name before any work is done."""
    if output:
        from robust.report.answer_files import check_answer_output

        check_answer_output(output, has_figure)


@contextlib.contextmanager
def resumable(output: Path | None, has_figure: bool = True) -> Iterator[None]:
    """Until the answer has been saved, a search keeps its progress beside it."""
    from robust.execution.notes import keeping_notes

    check(output, has_figure)
    with keeping_notes(output.with_name(f"{output.name}.progress")) if output else contextlib.nullcontext():
        yield


def save(
    output: Path | None,
    answer: "xr.Dataset",
    as_json: Callable[[], Any],
    as_rows: Callable[[], Rows] | None = None,
    figure: Callable[[], Any] = lambda: None,
) -> None:
    """Writes the form that the file's name asks for. By default the rows are what the JSON has."""
    if output is None:
        return
    from robust.report.answer_files import save_answer
    from robust.store.outputs import output_file

    suffix = output.suffix.lower()
    if suffix == ".zarr":
        save_answer(answer, output)
    elif suffix == ".json":
        with output_file(output, suffix) as temporary:
            temporary.write_text(json_text(as_json()) + "\n", encoding="utf-8")
    elif suffix == ".csv":
        rows = list(map(_flat, (as_rows or as_json)()))
        with output_file(output, suffix) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]) if rows else [], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    else:
        robust.plot.save(figure(), output)


def _flat(row: Mapping[str, Any]) -> dict[str, Any]:
    """A table within a row becomes columns such as "at.mass"."""
    flat: dict[str, Any] = {}
    for name, value in row.items():
        flat |= {f"{name}.{key}": x for key, x in value.items()} if isinstance(value, Mapping) else {name: value}
    return flat


def ending(output: Path | None, otherwise: str = "") -> str:
    return f"\nThe answer is in {output}." if output else otherwise

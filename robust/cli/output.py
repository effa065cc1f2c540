"""Tables for people, and JSON for programs."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def printable(text: str) -> str:
    """A user's text, without control characters that a terminal would act on."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def show(text: str = "") -> None:
    print(printable(text))


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "-" if value is None else printable(str(value))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> None:
    """Prints a table whose first `left` columns are text, and whose others are aligned to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(cell(value)) for value in row))
    console = Console()
    if not console.is_terminal:
        console = Console(width=200)
    console.print(table)


def show_json(value: Any) -> None:
    print(json_text(value))


def json_text(value: Any) -> str:
    return json.dumps(_strict(value), indent=2, allow_nan=False)


def show_written(path: Path, message: str, as_json: bool) -> None:
    """Says which file a command wrote."""
    if as_json:
        show_json({"output": str(path)})
    else:
        show(message)


def _strict(value: Any) -> Any:
    """The value in JSON's types. JSON has no NaN or infinity, so they become null."""
    if isinstance(value, Mapping):
        return {str(key): _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value

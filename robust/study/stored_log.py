"""A log in the text of a plan.

The text is what `json.dumps` writes, to the byte, as identities hash it. Pydantic's JSON does the bulk of the work,
as it is several times as fast on a million numbers.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pydantic_core

from robust.language.parser import parse
from robust.model import printer
from robust.model.expression import TableKey, arguments_of, table_key


class StoredLog:
    """The times and values of one `table` call, as JSON."""

    def __init__(self, key: TableKey, times: Sequence[float], values: Sequence[float]) -> None:
        options = printer.table_options(key)
        self.label = ", ".join([key[0], f"column {key[1]}", *options])
        self._fields = {"file": json.dumps(key[0]), "column": json.dumps(key[1])}
        if options or not isinstance(key[1], str):
            self._fields["call"] = json.dumps(printer.table_call(key))
        self._fields |= {"t": json_numbers(times), "values": json_numbers(values)}

    def text(self, sort_keys: bool = False) -> str:
        names = sorted(self._fields) if sort_keys else self._fields
        return "{" + ", ".join(f'"{name}": {self._fields[name]}' for name in names) + "}"

    @cached_property
    def sha256(self) -> str:
        return hashlib.sha256(self.text(sort_keys=True).encode()).hexdigest()


def stored_key(table: Mapping[str, Any]) -> TableKey:
    """The key of a log that was read from a plan's text."""
    return table_key(arguments_of(parse(table["call"]))) if "call" in table else (table["file"], table["column"])


def columns_sha256(columns: Mapping[str, Sequence[float]]) -> str:
    """The hash of the JSON of named columns."""
    text = ", ".join(f"{json.dumps(name)}: {json_numbers(columns[name])}" for name in sorted(columns))
    return hashlib.sha256(f"{{{text}}}".encode()).hexdigest()


def json_numbers(numbers: Sequence[float]) -> str:
    """`json.dumps` of a list of finite floats."""
    sizes = np.abs(numbers)
    items: list[Any] = list(numbers)
    # Both write the shortest digits. They differ in where exponents begin, and in their form: 1e-7 or 1e-07.
    for index in np.flatnonzero(((sizes >= 1e-5) & (sizes < 1e-4)) | (sizes >= 1e16)).tolist():
        items[index] = repr(float(items[index]))
    text = pydantic_core.to_json(items).decode().replace('"', "").replace("]", ",")
    if "e-" in text:
        for digit in "6789":
            text = text.replace(f"e-{digit},", f"e-0{digit},")
    return text[:-1].replace(",", ", ") + "]"

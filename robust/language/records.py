"""Frozen dataclasses that check their fields. Every table that a user writes is read by one."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

from robust.errors import StudyError, located
from robust.language.readers import Reader, read_entries, read_keys
from robust.model.spelling import checked_name


def checked(read: Reader, default: Any = dataclasses.MISSING, key: str = "") -> Any:
    """A field that passes through `read`, unless it is None and may be. `key` is its name in a file, if another."""
    return dataclasses.field(default=default, metadata={"read": read, "key": key})


def table(read: Reader) -> Any:
    """A field that is an empty table by default."""
    return dataclasses.field(default_factory=dict, metadata={"read": read, "key": ""})


def entries(read: Reader, read_key: Reader = checked_name) -> Any:
    """A field that is a table of things which the user names."""
    return table(lambda value: read_entries(value, read, read_key))


@dataclasses.dataclass(frozen=True)
class Record:
    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                with located(field.metadata["key"] or field.name):
                    object.__setattr__(self, field.name, field.metadata["read"](value))


AnyRecord = TypeVar("AnyRecord", bound=Record)


def read_record(kind: type[AnyRecord], value: Any) -> AnyRecord:
    """A record from a table of its fields."""
    fields = {field.metadata["key"] or field.name: field for field in dataclasses.fields(kind)}
    given = read_keys(value, fields)
    for key, field in fields.items():
        if key not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise StudyError(f'"{key}" is missing. Add it.')
    return kind(**{fields[key].name: entry for key, entry in given.items()})

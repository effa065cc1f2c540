"""Tables of plain settings, checked by pydantic, with errors in our own words."""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

import pydantic

from robust.engine.formula import Formula
from robust.errors import StudyError, located, quoted
from robust.model.records import expression, read_keys
from robust.model.spelling import plain


def read_number(value: Any) -> float:
    """A finite number, or text that works out to one, such as "1/60"."""
    number = float(Formula(expression(value), ())({}))
    if not math.isfinite(number):
        raise StudyError(f"expected a finite number, got {quoted(value)}.")
    return number


def read_numbers(value: Any) -> tuple[float, ...]:
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise StudyError(f"expected a list of numbers, such as [1, 2], got {quoted(value)}.")
    return tuple(x if type(x) is float and math.isfinite(x) else read_number(x) for x in value)


def read_name_list(value: Any) -> tuple[str, ...]:
    """Names in a list, or in one text with commas between them, as `--set` gives them."""
    if isinstance(value, str):
        value = [name.strip("\"' ") for name in value.strip("[] ").split(",")]
    if not isinstance(value, list | tuple) or not all(isinstance(name, str) for name in value):
        raise StudyError(f'expected a list of names, such as ["mass"], got {quoted(value)}.')
    return tuple(dict.fromkeys(map(plain, value)))


def _whole(value: Any) -> int:
    if type(value) is int:
        return value
    number = read_number(value)
    if number != int(number):
        raise StudyError(f"expected a whole number, got {quoted(value)}.")
    return int(number)


Number = Annotated[float, pydantic.BeforeValidator(read_number)]
Whole = Annotated[int, pydantic.BeforeValidator(_whole)]
Names = Annotated[tuple[str, ...], pydantic.BeforeValidator(read_name_list)]
AnyCase = pydantic.BeforeValidator(lambda value: plain(value).lower() if isinstance(value, str) else value)


class Settings(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def read(cls, value: Any) -> Self:
        table = read_keys(value, [field.alias or name for name, field in cls.model_fields.items()])
        try:
            return cls.model_validate(table)
        except pydantic.ValidationError as failure:
            error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        if error["type"] == "missing":
            raise StudyError(f'"{error["loc"][0]}" is missing. Add it.')
        with located(*map(str, error["loc"][:1])):
            if isinstance(cause, StudyError):
                raise cause
            raise StudyError(f"{error['msg'].replace('Input', 'this', 1)}, not {quoted(error['input'])}.")

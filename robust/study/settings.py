"""Readers for the numbers, words and lists of a study's settings."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from robust.engine import Formula
from robust.errors import StudyError, quoted
from robust.language.readers import Reader, read_choice, read_expression, read_text
from robust.model.spelling import plain


def read_number(value: Any) -> float:
    """A finite number, or text that works out to one, such as "1/60"."""
    number = float(Formula(read_expression(value), ())({}))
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


def whole_in(lowest: int, highest: int) -> Reader:
    def read(value: Any) -> int:
        number = value if type(value) is int else read_number(value)
        if number != int(number):
            raise StudyError(f"expected a whole number, got {quoted(value)}.")
        if not lowest <= number <= highest:
            raise StudyError(f"this must be from {lowest:,} to {highest:,}, not {quoted(value)}.")
        return int(number)

    return read


def positive_number(highest: float = math.inf) -> Reader:
    def read(value: Any) -> float:
        number = read_number(value)
        if not 0 < number <= highest:
            limit = f" and at most {highest:g}" if highest < math.inf else ""
            raise StudyError(f"this must be above 0{limit}, not {quoted(value)}.")
        return number

    return read


def one_of(*options: str) -> Reader:
    return lambda value: read_choice(value, options)


def text_like(pattern: str, example: str) -> Reader:
    def read(value: Any) -> str:
        if not re.fullmatch(pattern, read_text(value)):
            raise StudyError(f"expected {example}, got {quoted(value)}.")
        return value

    return read


def read_texts(value: Any) -> list[str]:
    if not isinstance(value, list | tuple):
        raise StudyError(f"expected a list of texts in quotes, got {quoted(value)}.")
    return list(map(read_text, value))

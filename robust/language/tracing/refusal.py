"""How tracing says no: with the file and the line, and a way on."""

import linecache
import traceback
from collections.abc import Sequence
from functools import partial
from types import CodeType
from typing import Any

from robust.errors import StudyError

SOURCE = "__traced__"  # is among the globals of each function that is being traced
WAY_ON = "Code that cannot be traced can run as it is: a controller through Controller.external, and a plant as an FMU."


class Untraceable(BaseException):
    """Stops a trace. It is no Exception, so that the traced code does not catch it."""

    places: Sequence[tuple[str, int]] = ()  # the files and lines of the traced code that was running


def code_of(function: Any) -> CodeType | None:
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)


def refusal(function: Any, problem: str, error: BaseException | None = None) -> StudyError:
    """It names the line at which `error` left the user's code; or else the function's first."""
    code = code_of(function)
    places = [(code.co_filename, code.co_firstlineno)] if code else []
    for frame, line in traceback.walk_tb(error.__traceback__ if error else None):
        if SOURCE in frame.f_globals or frame.f_code is code:
            places.append((frame.f_code.co_filename, line))
    if isinstance(error, Untraceable):
        places += error.places
    name = getattr(function, "__name__", type(function).__name__)
    if not places:
        return StudyError(f"cannot trace {name}: {problem} {WAY_ON}")
    file, line = places[-1]
    source = linecache.getline(file, line).strip()
    shown = f"\n    {source}\n" if source else " "
    return StudyError(f"cannot trace {name}, at {file}, line {line}:{shown}{problem} {WAY_ON}")


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).rstrip('.')}"

"""Finds what a function keeps between calls, by comparing all that it can reach before and after them."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from robust.language.tracing.namespace import is_library

_MOST_THINGS = 20_000


Route = tuple[str, ...]  # the name of each thing on the way to a value


def contents(roots: dict[str, Any]) -> dict[Route, Any]:
    """The numbers, texts and arrays that can be reached from `roots`."""
    found: dict[Route, Any] = {}
    seen: dict[int, Any] = {}
    pending: deque[tuple[Route, Any, frozenset[str]]] = deque(((name,), x, frozenset()) for name, x in roots.items())
    while pending and len(found) + len(seen) < _MOST_THINGS:
        route, thing, words = pending.popleft()
        if thing is None or isinstance(thing, int | float | str | np.generic):
            found[route] = repr(thing)
        elif isinstance(thing, np.ndarray):
            found[route] = hash(thing.tobytes())
        elif id(thing) not in seen:
            seen[id(thing)] = thing
            if isinstance(thing, FunctionType):
                words = frozenset(_words(thing.__code__))
            if isinstance(thing, list | dict | set | deque):
                found[route] = len(thing)
            pending.extend(((*route, name), part, words) for name, part in _parts(route[-1], thing, words))
    return found


def changed(before: dict[Route, Any], after: dict[Route, Any]) -> str | None:
    return next((route[-1] for route, value in before.items() if after.get(route, value) != value), None)


def _words(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code names."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _words(constant)


def _parts(path: str, thing: Any, words: frozenset[str]) -> Iterator[tuple[str, Any]]:
    if isinstance(thing, dict):
        yield from ((f"{path}[{key!r}]", value) for key, value in list(thing.items()))
    elif isinstance(thing, list | tuple | deque):
        yield from ((f"{path}[{place}]", value) for place, value in enumerate(thing))
    elif isinstance(thing, partial):
        yield from ((path, thing.func), (f"{path}.args", thing.args), (f"{path}.keywords", thing.keywords))
    elif isinstance(thing, MethodType):
        yield from ((path, thing.__func__), (type(thing.__self__).__name__, thing.__self__))
    elif isinstance(thing, FunctionType):
        if not is_library(thing):
            yield from _named_by(thing, words)
    elif isinstance(thing, ModuleType):
        if not is_library(thing):
            yield from ((f"{path}.{name}", vars(thing)[name]) for name in sorted(words) if name in vars(thing))
    elif isinstance(thing, type):
        if not is_library(thing) and not thing.__module__.startswith("control."):
            yield from ((f"{thing.__name__}.{name}", value) for name, value in vars(thing).items())
            yield from ((path, parent) for parent in thing.__bases__)
    elif isinstance(thing, SimpleNamespace) or not is_library(type(thing)):
        slots = {name: getattr(thing, name, None) for name in getattr(thing, "__slots__", ())}
        fields = slots | getattr(thing, "__dict__", {})
        fields.pop("_current_params", None)  # where python-control keeps the argument of its last call
        yield from ((f"{path}.{name}", value) for name, value in fields.items())
        yield path, type(thing)


def _named_by(function: FunctionType, words: frozenset[str]) -> Iterator[tuple[str, Any]]:
    name = function.__name__
    yield from ((f"{word} in {name}", function.__globals__[word]) for word in sorted(words & set(function.__globals__)))
    for word, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is still empty
            yield f"{word} in {name}", cell.cell_contents
    yield f"the defaults of {name}", (function.__defaults__, function.__kwdefaults__)
    yield from ((f"{name}.{word}", value) for word, value in vars(function).items())

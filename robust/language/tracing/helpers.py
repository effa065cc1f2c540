"""Joins the branches of a helper function as it returns, so that they do not multiply those of its caller."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from robust.language.tracing.paths import Path, current, explore, joined
from robust.language.tracing.symbols import Array, Symbol, from_operands, operands
from robust.language.tracing.terms import Operand


def call_apart(function: Callable[[], Any], arrays: list[np.ndarray]) -> Any:
    """`function` can change nothing but these arrays. If it does, or fails on a path, its caller takes the branches."""
    outer = current()
    before = [np.array(array) for array in arrays]
    paths: list[Path] = []
    for path in explore(function, outer.journal, outer.facts):
        if not path.decisions:
            if path.error:
                raise path.error
            return path.result
        paths.append(path)
        is_changed = not all(map(_is_same, arrays, before))
        layout = _layout(path.result)
        if is_changed or path.error or layout is None or layout != _layout(paths[0].result):
            for array, old in zip(arrays, before, strict=True):
                np.asarray(array)[...] = old
            return function()
    values, _ = joined([(path, list(_flattened(path.result))) for path in paths])
    assert values is not None
    return _rebuilt(paths[0].result, iter(values))


def _is_same(array: np.ndarray, old: np.ndarray) -> bool:
    return all(a is b for a, b in zip(array.flat, old.flat, strict=True))


def _layout(result: Any) -> Any:
    """What two results must share to be joined. None for what cannot be: an integer may be needed as a count."""
    if type(result) in (tuple, list):
        parts = [_layout(part) for part in result]
        return None if None in parts else (type(result), *parts)
    if isinstance(result, Array):
        return result.shape or None
    return "scalar" if isinstance(result, Symbol | float) or (type(result) is int and abs(result) <= 1) else None


def _flattened(result: Any) -> Iterator[Operand]:
    if isinstance(result, tuple | list):
        for part in result:
            yield from _flattened(part)
    else:
        yield from operands(result).flat


def _rebuilt(model: Any, values: Iterator[Operand]) -> Any:
    if isinstance(model, tuple | list):
        return type(model)([_rebuilt(part, values) for part in model])
    return from_operands([next(values) for _ in range(np.size(model))], np.shape(model))

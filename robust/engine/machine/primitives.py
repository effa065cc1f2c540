"""The code of each statement: that of the graph's operations, and what a kernel needs to move values about."""

from collections.abc import Callable
from typing import Any

from robust.engine.graph.lanes import F64, I64, Buffer
from robust.engine.graph.operations import OPERATIONS

PRIMITIVES: dict[str, Callable[..., Any]] = {
    **{name: operation.code for name, operation in OPERATIONS.items()},
    "copy": lambda x: x,
    "spread": lambda x, lanes: x.spread(lanes.width),
    "load": lambda array, row, lanes: array.load(row * lanes.width, lanes.width),
    "store": lambda array, row, x, lanes: array.store(row * lanes.width, x.spread(lanes.width)),
    "element": lambda array, first, offset: array.load(first + offset),
    "set_element": lambda array, index, whole: array.store(index, whole.cast("sitofp", F64)),
    "has_bits": lambda x: ~x.bits().equals(0),
    "whole": lambda x: x.cast("fptosi", I64),
    "is_set": Buffer.is_set,
}

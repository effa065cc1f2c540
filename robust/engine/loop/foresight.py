"""Whether a mask can ever be true, as far as can be told without simulating.

What follows from time and constants is computed. Of what follows the states, only its `Kind` is known. A mask is 1 or 0
where it is known, and a half where it may be either.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from robust.engine.graph.nodes import IN_TABLES, Node, reachable
from robust.engine.graph.operation import OPERATIONS
from robust.engine.graph.operations import PURE
from robust.engine.loop.program import Program

_EITHER = 0.5
_COMPARISONS = ("<", "<=", "==")


class Kind(IntEnum):
    """What is known of a value, in a scenario that does not diverge. Finite values are taken not to overflow."""

    ANYTHING = 0
    FINITE = 1
    NOT_NEGATIVE = 2


def may_hold(program: Program, mask: Node, given: Mapping[str, Any], steps: np.ndarray) -> bool:
    """`given` has the varied and the shared names. They broadcast against the numbers of the `steps`."""
    values: dict[Node, Any] = {program.counter: steps}
    watched = set(program.watch.signals.values())
    with np.errstate(all="ignore"):
        for node in reachable([mask]):
            if node not in values:
                value = _value(node, [values[argument] for argument in node.args], given)
                values[node] = Kind.FINITE if value is Kind.ANYTHING and node in watched else value
    return bool(np.any(values[mask] > 0))


def _value(node: Node, arguments: list[Any], given: Mapping[str, Any]) -> Any:
    if node.known is not None:
        return np.asarray(node.known, dtype=float)
    if node.op in ("varied", "shared"):
        return given.get(node.data, Kind.FINITE)
    if node.op in ("clock", "any_lane"):
        return arguments[0]
    if node.op in ("&", "|"):
        return (np.minimum if node.op == "&" else np.maximum)(*arguments)
    if node.op == "negate":
        return 1 - arguments[0]
    if node.op in ("select", "gate"):
        return _chosen(*arguments)
    if node.op == "truth":
        if any(np.any(mask == _EITHER) for mask in arguments):
            return Kind.ANYTHING if np.any(arguments[1] > 0) else Kind.NOT_NEGATIVE
        return PURE["truth"](*arguments)
    if not arguments or any(isinstance(argument, Kind) for argument in arguments):
        return _of_kinds(node, arguments)
    if node.op in IN_TABLES:
        return node.graph.looked_up(node.op, *arguments)
    return np.asarray(PURE[node.op](*arguments), dtype=float) if node.op in PURE else Kind.FINITE


def _chosen(mask: np.ndarray, yes: Any, no: Any) -> Any:
    if np.all(mask == 1):
        return yes
    if np.all(mask == 0):
        return no
    if np.any(mask == _EITHER) or isinstance(yes, Kind) or isinstance(no, Kind):
        return min(_kind(yes), _kind(no))
    return np.where(mask, yes, no)


def _kind(value: Any) -> Kind:
    if isinstance(value, Kind):
        return value
    if not np.isfinite(value).all():
        return Kind.ANYTHING
    return Kind.NOT_NEGATIVE if (value >= 0).all() else Kind.FINITE


def _of_kinds(node: Node, arguments: list[Any]) -> Any:
    kinds = [_kind(argument) for argument in arguments]
    least = min(kinds, default=Kind.FINITE)
    if node.op in _COMPARISONS:
        return np.asarray(_EITHER)
    if node.op == "is_nan":
        return np.asarray(0.0 if least else _EITHER)
    if node.op in ("iterate", "outcome") or (least and node.op not in PURE):  # states, memories and noise
        return Kind.FINITE
    if not least:
        return Kind.ANYTHING
    if node.op in ("abs", "exp") or (node.op == "*" and node.args[0] is node.args[1]):
        return Kind.NOT_NEGATIVE
    if node.op == "at_least":
        return max(kinds)
    if node.op in ("+", "*", "at_most"):
        return least
    if node.op in ("sqrt", "power") and kinds[0] == Kind.NOT_NEGATIVE:
        return Kind.NOT_NEGATIVE
    if node.op in ("/", "mod") and not isinstance(arguments[1], Kind) and np.all(arguments[1] != 0):
        return least
    return Kind.FINITE if OPERATIONS[node.op].keeps_finite else Kind.ANYTHING

"""Comparisons, logic, and choices by them. A mask is true or false in each lane."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robust.engine.graph.lanes import Value, any_lane, select
from robust.engine.graph.operation import Operation, flat


def _mask(name: str, arguments: str, value: Callable[..., Any], code: Callable[..., Any]) -> None:
    Operation(name=name, arguments=arguments, value=value, derivative=flat, cost=1, code=code, exact=True, is_mask=True)


_mask("<", "a, b", np.less, operator.lt)
_mask("<=", "a, b", np.less_equal, operator.le)
_mask("==", "a, b", np.equal, Value.equals)
_mask("&", "a, b", np.logical_and, operator.and_)
_mask("|", "a, b", np.logical_or, operator.or_)
_mask("negate", "mask", np.logical_not, operator.invert)
_mask("is_nan", "x", np.isnan, Value.is_nan)


def _slope_of_choice(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
    _, yes, no = slopes
    return node.args[0].select(yes or 0.0, no or 0.0) if yes or no else None


def _bound(name: str, is_beyond: Callable[[Any, Any], Any]) -> None:
    """One instruction. It passes on a NaN x, but not a NaN bound."""

    def derivative(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
        return is_beyond(*map(beside, node.args)).select(slopes[1] or 0.0, slopes[0] or 0.0)

    Operation(
        name=name,
        arguments="x, bound",
        value=lambda x, bound: np.where(is_beyond(x, bound), bound, x),
        derivative=derivative,
        cost=1,
        code=lambda x, bound: select(is_beyond(x, bound), bound, x),
        exact=True,
    )


_bound("at_least", operator.lt)
_bound("at_most", operator.gt)

Operation(
    name="select",
    arguments="mask, yes, no",
    value=np.where,
    derivative=_slope_of_choice,
    cost=1,
    code=select,
    exact=True,
)
# Like `select`, for a mask that all lanes share. A kernel computes only the chosen side, inside an `if`.
Operation(
    name="gate",
    arguments="mask, yes, no",
    value=np.where,
    derivative=_slope_of_choice,
    cost=0,
    code=select,
    exact=True,
)
# A condition of the language: 1, 0, or NaN if it cannot be told
Operation(
    name="truth",
    arguments="holds, unknown",
    value=lambda holds, unknown: np.where(unknown, np.nan, np.where(holds, 1.0, 0.0)),
    derivative=flat,
    cost=1,
    code=lambda holds, unknown: select(unknown, math.nan, select(holds, 1.0, 0.0)),
    exact=True,
)
Operation(
    name="any_lane",
    arguments="mask",
    value=None,
    derivative=flat,
    cost=1,
    code=any_lane,
    is_mask=True,
)

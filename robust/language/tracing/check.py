"""Compares traced equations with the function that they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust.language.tracing.refusal import described, refusal
from robust.language.tracing.terms import Operand, Term, Values, evaluate

Point = Mapping[Term, float]

TOLERANCE = 1e-10
_FEWEST_POINTS = 5
_EXACT = ("where", "min", "max", "abs", "negative")
_REPEATS = 24


@dataclass(frozen=True)
class Answer:
    """What the function did at a point. `met_nan` says that it computed an invalid value on the way."""

    values: np.ndarray | None
    met_nan: bool = False
    error: Exception | None = None


def flat(result: Any) -> list[Any]:
    """The scalars of a result, such as an array or a list of arrays."""
    if isinstance(result, np.ndarray):
        result = result.ravel().tolist() if result.ndim < 2 or type(result) is np.ndarray else result.tolist()
    return [x for part in result for x in flat(part)] if isinstance(result, list | tuple) else [result]


def answer(call: Callable[[Point], Any], point: Point) -> Answer:
    invalid: list[str] = []
    try:
        with np.errstate(all="ignore", invalid="call", call=lambda kind, _: invalid.append(kind)):
            values = np.array(flat(call(point)))
        if values.dtype.kind not in "fiub":
            raise TypeError(f"expected real numbers, got {values.tolist()}")
    except Exception as error:
        return Answer(None, error=error)
    return Answer(values.astype(float), bool(invalid))


def each_point(points: Values) -> list[Point]:
    return [dict(zip(points, row, strict=True)) for row in np.transpose(list(points.values())).tolist()]


def answers(function: Any, call: Callable[[Point], Any], points: Values) -> list[Answer]:
    """It is asked twice, in opposite orders, and must say the same."""
    each = each_point(points)
    first = [answer(call, point) for point in each]
    again = [answer(call, point) for point in reversed(each)][::-1]
    for a, b in zip(first, again, strict=True):
        if a.values is not None and b.values is not None and not np.array_equal(a.values, b.values, equal_nan=True):
            raise refusal(
                function,
                f"for the same arguments it gave {a.values.tolist()} and then {b.values.tolist()}, so it has hidden "
                "state or draws random numbers. Make its memory a state, and its noise a parameter.",
            )
    return first


def compare(
    function: Any, roots: list[Operand], points: Values, found: list[Answer], names: Mapping[Term, str]
) -> None:
    """Points at which the function fails or is not finite say nothing."""
    expected = np.full((len(roots), len(found)), np.nan)
    for column, one in enumerate(found):
        if one.values is not None and len(one.values) == len(roots):
            expected[:, column] = one.values
    traced = evaluate(roots, points)
    counts = np.isfinite(expected) & ~(np.isnan(traced) & [one.met_nan for one in found])
    if roots and counts.any(axis=0).sum() < _FEWEST_POINTS:
        error = next((one.error for one in found if one.error), None)
        reason = f"it raises {described(error)}" if error else "it is not finite"
        problem = f"with numbers {reason}, so its equations cannot be checked. Give initial values at which it works."
        raise refusal(function, problem, error)
    with np.errstate(all="ignore"):
        gap = np.abs(traced - expected)
        is_wrong = counts & ~(gap <= TOLERANCE * np.abs(expected) + 1e-300)
        if is_wrong.any():
            is_wrong &= ~_is_rounding(roots, points, traced, expected)
    if is_wrong.any():
        column, row = np.argwhere(is_wrong.T)[0]
        where = ", ".join(f"{name} = {points[term][column]:.6g}" for term, name in names.items())
        raise refusal(
            function,
            f"its value number {row + 1} is {expected[row, column]:.12g}, but its equations give "
            f"{traced[row, column]:.12g}, at {where}. It does something that tracing cannot see, such as catching an "
            "error, testing a type, or filling an array of integers or of float32.",
        )


def _is_rounding(roots: list[Operand], points: Values, traced: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Where a difference is no more than rounding can make, as next to a jump or when large terms cancel."""
    random = np.random.default_rng(0)

    def disturb(term: Term, value: Any) -> Any:
        noise = 1 + 1e-15 * random.standard_normal(np.shape(value))
        is_exact = term.op in _EXACT or (value == np.rint(value)) & (np.abs(value) < 1e6)
        return np.where(is_exact, value, value * noise)

    others = np.array([evaluate(roots, points, disturb) for _ in range(_REPEATS)])
    spread = np.fmax.reduce(np.abs(others - traced), axis=0)
    is_near = np.abs(others - expected) <= TOLERANCE * np.abs(expected)
    return (np.abs(traced - expected) <= 100 * spread) | is_near.any(axis=0)

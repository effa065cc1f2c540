"""One stage of the implicit method, by Newton's method with no safeguard. What it fails at is left to `newton`."""

import math
from collections.abc import Mapping, Sequence

from robust.engine.graph.nodes import Node
from robust.engine.loop.stiff.elimination import Row, solution
from robust.engine.loop.stiff.newton import Rates, newton_row

_TOLERANCE = 1e-7  # of the last correction, relative; the error after it is about its square
_ROUNDING = 1e-14  # of a residual, relative to its terms
_UNDERFLOW = 1e-290
_MOST_ROUNDS = 20.0


def solved_stage(
    rates: Rates, bases: Mapping[str, Node], weight: Node, starts: Mapping[str, Node], order: Sequence[int]
) -> tuple[dict[str, Node], Node]:
    """The states with x = base + weight * rate(x), and the mask of the lanes in which they were found.

    A lane keeps the first answer that it converges to, so it does not matter how long its neighbours take.
    """
    graph = weight.graph
    guesses = {name: graph.fresh("carried").named("guess") for name in bases}
    verdict = graph.fresh("carried").named("verdict")  # 0 until it is 1 for found, or -1 for lost
    rounds = graph.fresh("carried", varying=False).named("rounds")
    unknowns = list(guesses.values())
    rate = rates(guesses)
    residuals = [x - bases[name] - weight * rate(name) for name, x in guesses.items()]
    matrix = [_row(rate(name), weight, index, unknowns) for index, name in enumerate(guesses)]
    corrections, is_stable = solution(matrix, residuals, order)

    is_small = graph.node(True)
    for x, base, row, residual, correction in zip(
        unknowns, bases.values(), matrix, residuals, corrections, strict=True
    ):
        size = abs(x) + abs(base) + _UNDERFLOW
        terms = sum((abs(row[column] * unknowns[column]) for column in row), size)
        is_small &= (abs(correction) <= size * _TOLERANCE) | (abs(residual) <= terms * _ROUNDING)
    has_value = abs(sum(corrections[1:], corrections[0])) < math.inf
    is_open = verdict.equals(0.0)
    # Past a fold there is a root too, but it runs against the flow.
    outcome = has_value.select(is_small.select(is_stable.select(1.0, -1.0), 0.0), -1.0)
    new_verdict = is_open.select(outcome, verdict)
    updated = [is_open.select(x - correction, x) for x, correction in zip(unknowns, corrections, strict=True)]
    unfinished = new_verdict.equals(0.0).apply("any_lane") & (rounds < _MOST_ROUNDS)
    verdict, _, *roots = graph.iterated(
        [verdict, rounds, *unknowns], [0.0, 1.0, *starts.values()], [new_verdict, rounds + 1.0, *updated], unfinished
    )
    return dict(zip(bases, roots, strict=True)), verdict > 0.0


def _row(rate: Node, weight: Node, index: int, unknowns: Sequence[Node]) -> Row:
    row = newton_row(rate, weight, index, unknowns, is_free=rate.graph.node(True))
    return dict(sorted(row.items()))

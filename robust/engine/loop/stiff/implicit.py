"""The implicit step of a stiff state: Newton's method, kept inside the state's bounds and a shrinking bracket."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from robust.engine.graph.derivative import derivative
from robust.engine.graph.nodes import Node


@dataclass(frozen=True)
class Unknown:
    """A state whose next value is `base` + `weight` * its rate. It is at `start`, and stays from `low` to `high`."""

    base: Node
    weight: Node
    start: Node
    low: Node
    high: Node


def implicit_step(rate: Callable[[Node], Node], state: Unknown) -> Node:
    """The x in [low, high] with x = base + weight * rate(x), or the bound that x presses on; NaN if there is none.

    A lane keeps the first answer that it converges to, so it does not matter how long its neighbours take.
    """
    base = state.base
    weight = state.weight
    start = state.start
    low = state.low
    high = state.high
    graph = base.graph
    root, x, below, above = carried = [
        graph.fresh("carried").named(name) for name in ("root", "guess", "below", "above")
    ]
    f = rate(x)
    residual = x - base - weight * f
    slope = 1.0 - weight * derivative(f, x)
    new_below = (residual < 0.0).select(x, below)
    new_above = (residual > 0.0).select(x, above)

    usable = (slope > 0.0) & (slope < math.inf)
    newton = (x - residual / usable.select(slope, 1.0)).clip(low, high)
    stalled = (abs(newton - x) <= abs(x) * 1e-9) & (usable | newton.equals(x))
    outside = (newton <= new_below) | (newton >= new_above)
    guess = (outside & ~stalled).select((new_below + new_above) * 0.5, newton)

    rounding = (abs(base) + abs(start)) * 1e-15
    cornered = new_above - new_below <= rounding + abs(weight * f) * 1e-15  # at a jump of the rate, as in dry friction
    converged = stalled | cornered | (abs(residual) <= rounding)
    new_root = (root.is_nan() & converged).select((abs(residual) <= rounding).select(x, guess), root)
    unfinished = (new_root.is_nan() & ~guess.is_nan()).apply("any_lane")
    initial = (math.nan, start, -math.inf, math.inf)
    return graph.iterated(carried, initial, [new_root, guess, new_below, new_above], unfinished)[0]

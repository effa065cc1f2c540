"""Where a linear loop's poles are: whether any is unstable, and the largest real part."""

from collections.abc import Iterator

import numpy as np

from robust.engine.linear.model import Model
from robust.engine.linear.sweep import Sweep

# Multiples of a model's slack. Rounding moves a double pole at 0, such as a free body's, much further than a single
# one. A sweep that it spoils takes the next.
_SLACKS = (1.0, 1e3, 1e6, 1e8)
_BESIDE_CHAIN = 0.01  # relative; nearer to a chain of poles, they cannot be counted
_PRECISION = 1e-6  # of a growth rate
_MOST_ROUNDS = 200
_DEAD = 30.0  # e-foldings in one period, beyond which a pole cannot be told from one at z = 0


def sweeps_of_axis(model: Model, margins: bool) -> Iterator[Sweep]:
    """Sweeps just right of the imaginary axis. Each takes the scenarios for which the last had no answer."""
    scenarios = np.arange(len(model.rate))
    for slack in _SLACKS:
        sweep = Sweep(model, scenarios, slack * model.slack[scenarios], margins)
        yield sweep
        scenarios = scenarios[np.isnan(sweep.poles)]
        if not len(scenarios):
            return


def count_unstable(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """How many poles are unstable, and the real part from which they were counted."""
    poles, slack = np.empty((2, len(model.rate)))
    for sweep in sweeps_of_axis(model, margins=False):
        poles[sweep.scenarios], slack[sweep.scenarios] = sweep.poles, sweep.real
    return poles, slack


def growth_rate(model: Model, is_fractional: bool) -> np.ndarray:
    """The largest real part of a pole, by bisection. A fractional loop decays more slowly than any exponential."""
    poles, slack = count_unstable(model)
    rates = np.where(np.isnan(poles), np.nan, 0.0)
    side = np.where(poles > 0, 1.0, -1.0)
    searched = poles > 0
    if not is_fractional:
        stable = np.flatnonzero(poles == 0)
        searched[stable] = Sweep(model, stable, -slack[stable]).poles == 0  # or else a pole is on the axis
    near, far = slack, np.full(len(slack), np.inf)  # bounds on the rate's size
    chain = np.full(len(slack), -np.inf) if model.chain is None else model.chain
    near = np.where(side > 0, np.maximum(near, chain * (1 + _BESIDE_CHAIN)), near)
    wall = np.where(side < 0, -chain * (1 - _BESIDE_CHAIN), np.inf)
    first = near.copy()
    for _ in range(_MOST_ROUNDS):
        scenarios = np.flatnonzero(searched)
        if not len(scenarios):
            is_of_chain = (near >= wall) | ((near == first) & (side > 0) & (chain > 0))
            return np.where(is_of_chain, chain, rates)
        guess = np.minimum(_next_guess(model, scenarios, near[scenarios], far[scenarios]), wall[scenarios])
        found = Sweep(model, scenarios, side[scenarios] * guess).poles
        is_further = (found > 0) == (side[scenarios] > 0)
        near[scenarios] = np.where(is_further, guess, near[scenarios])
        far[scenarios] = np.where(is_further, far[scenarios], guess)
        rates[scenarios] = side[scenarios] * guess
        # So near a repeated pole, rounding hides on which side it is. Further off, a lost sweep tells nothing.
        lost = scenarios[np.isnan(found)]
        rates[lost[model.delay[lost] > 0]] = np.nan
        searched[lost] = False
        searched &= (far - near > _PRECISION * near) & (near < wall)
        is_dead = searched & (side < 0) & (near > (_DEAD if model.is_sampled else 1e6) * model.rate)
        rates[is_dead] = -np.inf
        searched &= ~is_dead
    return np.where(searched, np.nan, rates)


def _next_guess(model: Model, scenarios: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """Outwards until a pole is passed, then inwards. A delay has countless poles far left, so it sets the pace."""
    outwards = np.maximum(4 * near, 1e-3 * model.rate[scenarios])
    if model.is_sampled:
        outwards = np.minimum(outwards, 1.01 * _DEAD * model.rate[scenarios] + near * 1e-3)
    with np.errstate(divide="ignore"):
        outwards = np.minimum(outwards, np.maximum(near + 0.7 / model.delay[scenarios], 1.25 * near))
    inwards = np.maximum(np.sqrt(near) * np.sqrt(far), far / 16)
    return np.where(np.isinf(far), outwards, inwards)

"""The equations of a loop with a continuous controller. Its unknowns are the states and the delayed signals."""

import numpy as np

from robust.engine.linear.matrices import product, radius_bound
from robust.engine.linear.model import SLOWEST, Model, Scales, with_feed
from robust.engine.linear.network import DelaysAlone, Network, closure
from robust.engine.linear.pencil import Term, log
from robust.engine.loop.linear.variables import Kind


def continuous_model(network: Network, broken: int | None) -> Model:
    """`broken` is the variable at which the loop is broken, if any."""
    delays = network.delays
    lags = [x for x in network.of_kind(Kind.STATE) if network.variables[x].name.endswith(".lag")]
    states = [*(x for x in network.of_kind(Kind.STATE) if x not in lags), *lags]
    unknowns = [*states, *delays, *([] if broken is None else [broken])]
    rows = _Substitution(network, unknowns)
    matrix = np.zeros((len(unknowns), len(unknowns), len(network)))
    terms = []
    for row, variable in enumerate(unknowns):
        terms.append(Term(row, row, 1.0, network.sizes[variable] if variable in states else 0.0))
        time = network.sizes[variable] if variable in delays else 0.0
        for column, slope in rows[variable].items():
            matrix[row, column] = slope
            terms.append(Term(row, column, -slope, time=time, is_delayed=variable in delays))

    rate = _fastest_rate(matrix, len(states))
    for delay in delays:
        rate = np.maximum(rate, 1 / network.sizes[delay])
    rate = np.where(rate > 1e-100, rate, 1.0)
    if any((network.sizes[x] != 1).any() for x in states):
        top = 1e30 * np.maximum(rate, 1.0)  # a small power of s takes long to outgrow a rate
    else:
        top = rate * (100.0 if delays else 1e6)
    degree = sum((network.sizes[x] for x in states), np.zeros(len(network)))
    terms = terms if broken is None else with_feed(terms, len(unknowns))
    chain = _chain(matrix[len(states) :, len(states) :], [network.sizes[x] for x in unknowns[len(states) :]])
    slack = _slack(matrix, len(states) - len(lags), len(lags), network.duration)
    return Model(network, len(unknowns), terms, Scales(rate, slack, top, degree, chain))


def _slack(matrix: np.ndarray, states: int, lags: int, duration: np.ndarray) -> np.ndarray:
    """An actuator's lag conserves nothing, so however short it is, it does not blur a pole at 0."""
    matrix = matrix.copy()
    for row in range(states, states + lags):
        matrix[row] /= matrix[row, row]
        matrix[row, row] = 0.0
    rate = _fastest_rate(matrix, states)
    return np.where(rate > 1e-100, np.clip(SLOWEST / duration, 2e-15 * rate, 1e-12 * rate), SLOWEST / duration)


def _chain(matrix: np.ndarray, times: list[np.ndarray]) -> np.ndarray | None:
    """The real part of the poles of a cycle of delays alone. Several cycles beat against each other without end."""
    reads = np.asarray(matrix.any(axis=-1))
    on_cycles = np.argwhere(reads & closure(reads).T)
    if not len(on_cycles):
        return None
    rows = np.unique(on_cycles[:, 0])
    if len(on_cycles) > len(rows) or not closure(reads)[np.ix_(rows, rows)].all():
        raise DelaysAlone
    gain, time = np.ones(matrix.shape[-1]), np.zeros(matrix.shape[-1])
    for row, column in on_cycles:
        gain, time = gain * np.abs(matrix[row, column]), time + times[row]
    return log(gain) / time if time.all() else None


class _Substitution(dict[int, dict[int, np.ndarray]]):
    """Each variable's slopes by the `unknowns` alone, which are counted in their order."""

    def __init__(self, network: Network, unknowns: list[int]) -> None:
        self.network = network
        self.places = {variable: place for place, variable in enumerate(unknowns)}
        self.open: set[int] = set()

    def __missing__(self, variable: int) -> dict[int, np.ndarray]:
        if variable in self.open:
            raise DelaysAlone
        self.open.add(variable)
        total: dict[int, np.ndarray] = {}
        for (other, _), slope in self.network.rows[variable].items():
            parts = {self.places[other]: np.ones(1)} if other in self.places else self[other]
            for place, factor in parts.items():
                total[place] = total.get(place, 0.0) + slope * factor
        self[variable] = total
        return total


def _fastest_rate(matrix: np.ndarray, states: int) -> np.ndarray:
    """A bound on the poles that holds however the delays turn the signals, and with the loop open or closed."""
    sizes = np.abs(matrix)
    rates, through = sizes[:states, :states], sizes[states:, :states]
    for _ in range(len(matrix) - states):
        rates = rates + product(sizes[:states, states:], through)
        through = product(sizes[states:, states:], through)
    return radius_bound(rates)

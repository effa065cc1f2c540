"""The equations of a loop with a continuous controller. Its unknowns are the states and the delayed signals."""

import numpy as np

from robust.engine.linear.matrices import product, radius_bound
from robust.engine.linear.model import Model, with_feed
from robust.engine.linear.network import DelaysAlone, Network
from robust.engine.linear.pencil import Term
from robust.engine.loop.linear.variables import Kind


def continuous_model(network: Network, broken: int | None) -> Model:
    """`broken` is the variable at which the loop is broken, if any."""
    states, delays = network.of_kind(Kind.STATE), network.delays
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
    return Model(network, len(unknowns), terms, rate, top, degree)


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

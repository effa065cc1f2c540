"""The equations of a loop with a sampled controller, from one control instant to the next.

Held signals and samples are exact, whatever their delays. A state that drives another through a delay is taken at some
Gauss points of each period, and as a polynomial between them.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from robust.engine.linear.matrices import exponential, radius_bound
from robust.engine.linear.model import SLOWEST, Model, Scales, with_feed
from robust.engine.linear.network import DelaysAlone, Network
from robust.engine.linear.pencil import Term
from robust.engine.loop.linear.variables import Kind

_ON_AN_INSTANT = 1e-6  # of a period


@cache
def _lagrange(count: int) -> dict[float, list[float]]:
    """For each of so many Gauss points, the derivatives at 0 of the polynomial that is 1 there and 0 at the others."""
    points = [Fraction(f"{(x + 1) / 2:.6f}") for x in np.polynomial.legendre.leggauss(count)[0]]
    found = {}
    for point in points:
        terms = [Fraction(1)]
        for other in set(points) - {point}:
            pairs = pairwise([Fraction(0), *terms, Fraction(0)])
            terms = [(low - other * high) / (point - other) for low, high in pairs]
        found[float(point)] = [float(term * math.factorial(k)) for k, term in enumerate(terms)]
    return found


class Path(NamedTuple):
    """A state or a held signal, as it arrives through some delays."""

    source: int
    delays: tuple[int, ...]


class _Paths(dict[int, dict[Path, np.ndarray]]):
    """The slopes of a state's rate, or of a signal, along each path."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.open: set[int] = set()

    def of(self, variable: int) -> dict[Path, np.ndarray]:
        """Those of its value."""
        if self.network.variables[variable].kind in (Kind.STATE, Kind.HELD):
            return {Path(variable, ()): np.ones(1)}
        if variable not in self.network.delays:
            return self[variable]
        return {Path(source, (*delays, variable)): x for (source, delays), x in self[variable].items()}

    def __missing__(self, variable: int) -> dict[Path, np.ndarray]:
        if variable in self.open:
            raise DelaysAlone
        self.open.add(variable)
        total: dict[Path, np.ndarray] = {}
        for (other, _), slope in self.network.rows[variable].items():
            for path, factor in self.of(other).items():
                total[path] = total.get(path, 0.0) + slope * factor
        self[variable] = total
        return total


class _Equations:
    """Times are counted in periods. An unknown is a state or a held signal; or a `Path` with a time within a period."""

    def __init__(self, network: Network, broken: int | None) -> None:
        self.network = network
        self.broken = broken
        self.paths = _Paths(network)
        self.states = network.of_kind(Kind.STATE)
        self.held = network.of_kind(Kind.HELD)
        self.places: dict[object, int] = {x: k for k, x in enumerate(self.states + self.held)}
        self.terms: list[Term] = []
        self.inputs = self._inputs()
        self.generator = self._generator()
        self._flows: dict[bytes, np.ndarray] = {}

    def model(self) -> Model:
        period = self.network.period
        for row in range(len(self.states)):
            self.terms.append(Term(row, row, 1.0))
            self._add_state(row, row, np.ones(len(period)), 1.0, is_delayed=False)
        for variable in self.held:
            self._add_held(variable)

        size = len(self.places)
        terms = self.terms
        if self.broken is not None:
            swap = {self.places[self.broken]: size - 1, size - 1: self.places[self.broken]}
            terms = [x._replace(row=swap.get(x.row, x.row), column=swap.get(x.column, x.column)) for x in terms]
            terms = with_feed(terms, size)
        slack = np.clip(SLOWEST / self.network.duration, 1e-13 / period, 1e-12 / period)
        return Model(self.network, size, terms, Scales(1 / period, slack, np.pi / period, np.zeros(len(period))))

    def _inputs(self) -> dict[Path, int]:
        """What drives the states but they themselves, each with its first column in the generator."""
        columns = {}
        column = len(self.states)
        for path in dict.fromkeys(path for state in self.states for path in self.paths[state]):
            if path.source in self.held or path.delays:
                columns[path] = column
                column += 1 if path.source in self.held else self.network.points
        self.columns = column
        return columns

    def _generator(self) -> np.ndarray:
        """The rates of the states, and of the polynomials that drive them."""
        matrix = np.zeros((self.columns, self.columns, len(self.network)))
        for row, state in enumerate(self.states):
            for path, slope in self.paths[state].items():
                matrix[row, self.inputs.get(path, self.places[path.source])] = slope * self.network.period
        for path, column in self.inputs.items():
            if path.source in self.states:
                for k in range(column, column + self.network.points - 1):
                    matrix[k, k + 1] = 1.0
        return matrix

    def _flow(self, time: np.ndarray) -> np.ndarray:
        if time.tobytes() not in self._flows:
            self._flows[time.tobytes()] = exponential(self.generator * time)[: len(self.states)]
        return self._flows[time.tobytes()]

    def _lag(self, path: Path) -> np.ndarray:
        lag = sum((self.network.sizes[x] for x in path.delays), np.zeros(1)) / self.network.period
        return np.where((np.abs(lag - np.rint(lag)) < _ON_AN_INSTANT) & (lag > 0.5), np.rint(lag), lag)

    def _add(self, row: int, column: int, slope: np.ndarray, lag: np.ndarray | float, is_delayed: bool) -> None:
        if slope.any():
            self.terms.append(Term(row, column, -slope, time=lag * self.network.period, is_delayed=is_delayed))

    def _add_state(self, row: int, state: int, time: np.ndarray, lag: np.ndarray | float, is_delayed: bool) -> None:
        """Sets the unknown `row` to a state, at this `time` after the instant that was `lag` periods ago."""
        flow = self._flow(time)[state]
        for column in range(len(self.states)):
            self._add(row, column, flow[column], lag, is_delayed)
        for path, column in self.inputs.items():
            if path.source in self.held:
                whole = np.floor(self._lag(path))
                newer = self._flow(np.maximum(time - (self._lag(path) - whole), 0.0))[state, column]
                source, is_late = self.places[path.source], is_delayed or bool(path.delays)
                self._add(row, source, newer, lag + whole, is_late)
                self._add(row, source, flow[column] - newer, lag + whole + 1, is_late)
            else:
                for point, slope in _weights(flow[column : column + self.network.points]):
                    self._add(row, self._sample(path, point), slope, lag, is_delayed)

    def _sample(self, path: Path, time: float) -> int:
        """The unknown that is a delayed state, at this `time` after an instant."""
        if not path.delays:
            return self.places[path.source]
        if (path, time) not in self.places:
            row = self.places[path, time] = len(self.places)
            back = self._lag(path) - time
            self.terms.append(Term(row, row, 1.0))
            self._add_state(row, self.places[path.source], np.ceil(back) - back, np.ceil(back), is_delayed=True)
        return self.places[path, time]

    def _add_held(self, variable: int) -> None:
        row = self.places[variable]
        self.terms.append(Term(row, row, 1.0))
        for (other, is_after), slope in self.network.rows[variable].items():
            for path, factor in self.paths.of(other).items():
                if path.source in self.states:
                    self._add(row, self._sample(path, 0.0), slope * factor, 0.0, False)
                    continue
                # A jump that arrives at this very instant is seen by all but a sensor that is read before it.
                sees_jump = is_after or any(self.network.variables[x].input is None for x in path.delays)
                lag = np.ceil(self._lag(path)) if sees_jump else np.floor(self._lag(path)) + 1
                self._add(row, self.places[path.source], slope * factor, lag, bool(path.delays))


def _weights(responses: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """The response to the value at each Gauss point, from those to t^k / k!."""
    for point, factors in _lagrange(len(responses)).items():
        parts = [factor * response for factor, response in zip(factors, responses, strict=True)]
        yield point, sum(parts[1:], parts[0])


def pace(network: Network) -> tuple[np.ndarray, bool]:
    """How fast the states can move, times the period; and whether one drives another through a delay."""
    paths = _Paths(network)
    states = network.of_kind(Kind.STATE)
    rates = np.zeros((len(states), len(states), len(network)))
    is_tapped = False
    for row, state in enumerate(states):
        for (source, delays), slope in paths[state].items():
            if source in states:
                rates[row, states.index(source)] += np.abs(slope)
                is_tapped |= bool(delays)
    return radius_bound(rates) * network.period, is_tapped


def sampled_model(network: Network, broken: int | None) -> Model:
    """`broken` is the variable at which the loop is broken, if any."""
    return _Equations(network, broken).model()

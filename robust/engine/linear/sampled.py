"""The equations of a loop with a sampled controller, from one control instant to the next.

Held signals and samples are exact, whatever their delays. A state that drives another through a delay is taken at four
Gauss points of each period, and as a cubic between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robust.engine.linear.matrices import exponential
from robust.engine.linear.model import Model, with_feed
from robust.engine.linear.network import DelaysAlone, Network
from robust.engine.linear.pencil import Term
from robust.engine.loop.linear.variables import Kind

_POINTS = (0.06943184420297371, 0.33000947820757187, 0.6699905217924281, 0.9305681557970262)
_ON_AN_INSTANT = 1e-6  # of a period


def _derivatives_at_0(point: float) -> list[float]:
    """Of the cubic that is 1 at this one of the _POINTS, and 0 at the others."""
    a, b, c = (x for x in _POINTS if x != point)
    scale = (point - a) * (point - b) * (point - c)
    return [-a * b * c / scale, (a * b + b * c + c * a) / scale, -2 * (a + b + c) / scale, 6 / scale]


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
        return Model(self.network, size, terms, 1 / period, np.pi / period, np.zeros(len(period)))

    def _inputs(self) -> dict[Path, int]:
        """What drives the states but they themselves, each with its first column in the generator."""
        columns = {}
        column = len(self.states)
        for path in dict.fromkeys(path for state in self.states for path in self.paths[state]):
            if path.source in self.held or path.delays:
                columns[path] = column
                column += 1 if path.source in self.held else len(_POINTS)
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
                for k in range(column, column + len(_POINTS) - 1):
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
                for point, slope in _weights(flow[column : column + len(_POINTS)]):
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
    """The response to the value at each of the _POINTS, from those to t^k / k!."""
    for point in _POINTS:
        parts = [factor * response for factor, response in zip(_derivatives_at_0(point), responses, strict=True)]
        yield point, parts[0] + parts[1] + parts[2] + parts[3]


def sampled_model(network: Network, broken: int | None) -> Model:
    """`broken` is the variable at which the loop is broken, if any."""
    return _Equations(network, broken).model()

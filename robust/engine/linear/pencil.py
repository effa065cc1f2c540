"""A linear loop's equations as a function of s, and their solution at many points."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from robust.engine.graph.nodes import Graph, Node
from robust.engine.graph.operations.pencil import RESULTS
from robust.engine.kernel import Pointwise
from robust.engine.machine.target import lane_count

_SMALL = 16  # unknowns. The matrix of more does not fit the fastest cache on all lanes.


class Term(NamedTuple):
    """`coefficient` * s^order * exp(-s * time), for each scenario. It `is_delayed` if a true delay is in its way."""

    row: int
    column: int
    coefficient: np.ndarray | float
    order: np.ndarray | float = 0.0
    time: np.ndarray | float = 0.0
    is_delayed: bool = False


class Response(NamedTuple):
    """The characteristic function, whose zeros are the poles; the loop's gain L; and the sensitivity 1 / (1 + L).

    Sizes are natural logarithms. `phase` is that of -L, and so 0 where L is on the negative axis.
    """

    size: np.ndarray
    angle: np.ndarray
    gain: np.ndarray
    phase: np.ndarray
    sensitivity: np.ndarray


class Pencil:
    """`size` equations, of `count` scenarios. A loop is broken at the last unknown, where column `size` is fed."""

    def __init__(self, size: int, count: int, terms: Sequence[Term]) -> None:
        bases: dict[bytes, int] = {}
        data = []
        listed = []
        for term in terms:
            shape = np.stack([np.broadcast_to(x, count) for x in (term.order, term.time)])
            if not shape[1].any() and (shape[0] == shape[0, 0]).all() and shape[0, 0] in (0, 1):
                basis = int(shape[0, 0])
            else:
                if shape.tobytes() not in bases:
                    bases[shape.tobytes()] = len(bases) + 2
                    data += list(shape)
                basis = bases[shape.tobytes()]
            listed += [term.row, term.column, basis]
        data += [np.broadcast_to(term.coefficient, count) for term in terms]
        self._lanes = lane_count() if size <= _SMALL else 8
        workspace = 2 * self._lanes * (RESULTS + 2 + len(bases) + size * (size + 1))
        self._array = np.concatenate([np.zeros(workspace), listed, np.transpose(data).ravel()])
        self._starts = workspace + len(listed) + len(data) * np.arange(count, dtype=float)
        self._shared = {"size": size, "bases": len(bases) + 2, "terms": workspace, "count": len(terms)}

    def __call__(self, scenarios: np.ndarray, real: np.ndarray, imaginary: np.ndarray) -> Response:
        points = {"data": self._starts[scenarios], "real": real, "imaginary": imaginary}
        return Response(*_solver(self._lanes)(points, self._shared, self._array))


@cache
def _solver(lanes: int) -> Pointwise:
    graph = Graph()
    shared = map(graph.shared, ("size", "bases", "terms", "count"))
    token = graph.fresh("solve_pencil", *shared, *map(graph.varied, ("data", "real", "imaginary")), varying=False)
    re, im, octaves, _, back_re, back_im = (graph.fresh("get", token, graph.node(row)) for row in range(2 * RESULTS))
    # What comes back around the closed loop is -L / (1 + L), and so 1 less than the sensitivity.
    sensitivity = _log_size(back_re + 1.0, back_im)
    results = [
        _log_size(re, im) + octaves * math.log(2),
        im.apply("atan2", re),
        _log_size(back_re, back_im) - sensitivity,
        back_im.apply("atan2", back_re * (back_re + 1.0) + back_im * back_im),
        sensitivity,
    ]
    return Pointwise(results, lanes)


def _log_size(re: Node, im: Node) -> Node:
    """It is never infinite, so that differences of it have a value."""
    return (re * re + im * im + 1e-300).apply("log") * 0.5


@cache
def _function(name: str) -> Pointwise:
    """NumPy's own round differently from one CPU to the next."""
    return Pointwise([Graph().varied("x").apply(name)], 8)


def exp(x: np.ndarray) -> np.ndarray:
    return _function("exp")({"x": x})[0]


def log(x: np.ndarray) -> np.ndarray:
    return _function("log")({"x": x})[0]

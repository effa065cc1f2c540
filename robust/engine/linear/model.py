"""What a sweep needs to know of a linear loop."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robust.engine.linear.network import Network
from robust.engine.linear.pencil import Pencil, Term

SLOWEST = 1e-9  # e-foldings in a whole run. A pole that grows more slowly counts as being on the axis.


class Scales(NamedTuple):
    """`rate` is about as fast as anything in the loop. A pole further right than `slack` is unstable; rounding can move
    one at 0 nearly so far. Nothing of note happens above the frequency `top`, where the characteristic function goes as
    s^degree. A cycle of delays alone has countless poles with about the real part `chain`.
    """

    rate: np.ndarray
    slack: np.ndarray
    top: np.ndarray
    degree: np.ndarray
    chain: np.ndarray | None = None


class Model:
    """The equations of some scenarios. `short` is the loop with every path through a true delay cut."""

    def __init__(self, network: Network, size: int, terms: Sequence[Term], scales: Scales) -> None:
        self.size = size
        self.rate, self.slack, self.top, self.degree, self.chain = scales
        self.period = network.period
        self.delay = network.total_delay
        self.pencil = Pencil(size, len(network), terms)
        undelayed = [term for term in terms if not term.is_delayed]
        self.short = Pencil(size, len(network), undelayed) if len(undelayed) < len(terms) else None

    @property
    def is_sampled(self) -> bool:
        return bool(self.period.any())


def with_feed(terms: Sequence[Term], size: int) -> list[Term]:
    """The terms, and those of a signal that is added to the last unknown for all that read it."""
    last = size - 1
    readers = [term for term in terms if term.column == last and term.row != last]
    own = [term for term in terms if term.column == last == term.row][1:]  # the first is the unknown itself
    return [*terms, *(term._replace(column=size, coefficient=-term.coefficient) for term in (*readers, *own))]

"""A linearised loop in numbers. Scenarios are taken together if the same slopes and delays are 0 in them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from robust.engine.loop.linear.variables import Kind, Variable

# For each variable, its slope by each (variable, whether that is read after the controller has acted)
Rows = Mapping[int, Mapping[tuple[int, bool], np.ndarray]]


class DelaysAlone(Exception):
    """A signal comes back to itself with no state on its way, where that cannot be solved."""


@dataclass(frozen=True)
class Network:
    """`sizes` has the order of each state and the time of each delay. `period` is 0 for a continuous controller.

    It has only the slopes that lie on a loop, as no others move a pole. So `rows` has the states, and those signals
    that come back to themselves.
    """

    variables: Sequence[Variable]
    rows: Rows
    sizes: Mapping[int, np.ndarray]
    period: np.ndarray
    duration: np.ndarray
    points: int = 4  # in each period, of a state that drives another through a delay

    def __len__(self) -> int:
        return len(self.period)

    def __getitem__(self, members: np.ndarray | slice) -> Network:
        rows = {row: {key: x[members] for key, x in slopes.items()} for row, slopes in self.rows.items()}
        sizes = {row: x[members] for row, x in self.sizes.items()}
        return replace(self, rows=rows, sizes=sizes, period=self.period[members], duration=self.duration[members])

    def of_kind(self, kind: Kind) -> list[int]:
        return [row for row in self.rows if self.variables[row].kind is kind]

    @property
    def delays(self) -> list[int]:
        """Those that take time. The others are plain signals."""
        return [row for row in self.of_kind(Kind.DELAY) if self.sizes[row].any()]

    @property
    def total_delay(self) -> np.ndarray:
        return sum((self.sizes[row] for row in self.delays), np.zeros(len(self)))

    def with_more_delay(self, row: int, time: np.ndarray) -> Network:
        return replace(self, sizes={**self.sizes, row: self.sizes[row] + time})


def networks(whole: Network) -> Iterator[tuple[np.ndarray, Network]]:
    """Some of the scenarios, and their network. That of the `whole` may still have slopes that are on no loop."""
    rows, sizes, period = whole.rows, whole.sizes, whole.period
    slopes = [x != 0 for row in rows.values() for x in row.values()]
    features = np.array([period > 0, *slopes, *(x != 0 for x in sizes.values()), *(x == 1 for x in sizes.values())])
    telling = features[features.any(axis=1) & ~features.all(axis=1)]
    groups = np.unique(telling, axis=1, return_inverse=True)[1].ravel() if len(telling) else np.zeros(len(period), int)
    for group in range(groups.max() + 1):
        members = np.flatnonzero(groups == group)
        yield members, _on_loops(whole[members])


def _on_loops(network: Network) -> Network:
    variables = network.variables
    is_still = [x.kind is Kind.STATE and not network.sizes[k].any() for k, x in enumerate(variables)]
    reads = np.zeros((len(variables), len(variables)), bool)
    for row, slopes in network.rows.items():
        for (column, _), values in slopes.items():
            reads[row, column] |= values.any() and not is_still[row] and not is_still[column]
    follows = closure(reads)
    own = [k for k, x in enumerate(variables) if not x.is_hidden]
    rows = {}
    for row, slopes in network.rows.items():
        is_driven = not own or row in own or follows[row, own].any()  # unlike the integral of a pid with ki = 0
        if is_driven and not is_still[row] and (follows[row, row] or variables[row].kind is Kind.STATE):
            rows[row] = {key: x for key, x in slopes.items() if x.any() and reads[row, key[0]] and follows[key[0], row]}
    return replace(network, rows=rows)


def closure(reads: np.ndarray) -> np.ndarray:
    """Whether each row depends on each column, directly or through others."""
    while not np.array_equal(further := reads | (reads.astype(float) @ reads > 0), reads):
        reads = further
    return reads

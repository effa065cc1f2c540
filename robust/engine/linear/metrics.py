"""From the slopes that a kernel has noted to the metrics of the linearised loop."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum

import numpy as np

from robust.engine.linear.margins import NAMES, NO_FEEDBACK, UNSTABLE, margins, model_of
from robust.engine.linear.network import DelaysAlone, Network, networks
from robust.engine.linear.poles import count_unstable, growth_rate
from robust.engine.linear.sampled import pace
from robust.engine.loop.linear.snapshot import Snapshot, Wanted
from robust.engine.loop.linear.variables import Kind

_SLOW = 0.5  # radians a period, which four points follow well
_MORE_POINTS = (7, 10, 13)
_AGREEMENT = 3e-3
_ENTRIES_AT_ONCE = 200_000
_SCENARIOS_AT_ONCE = 2048


class Lack(IntEnum):
    """Why a metric has no value."""

    NONE = 0
    SWITCHES = 1
    NO_SLOPE = 2
    OPEN = 3
    DELAYS_ALONE = 4
    UNRESOLVED = 5


_TO_BOUNDARY = (
    "Such a loop has no linear margin. `boundary` finds its limit by simulating: sweep its input's gain or delay."
)
REASONS = {
    Lack.SWITCHES: f"the loop switches there, or is just on a limit, and so has no derivative. {_TO_BOUNDARY}",
    Lack.NO_SLOPE: f"an equation has no finite derivative there. {_TO_BOUNDARY}",
    Lack.OPEN: (
        "no small change comes back to the input there, as the law switches, or something is on a limit or in a dead "
        f"zone. Choose another time with `at`, if there is a smooth one. {_TO_BOUNDARY}"
    ),
    Lack.DELAYS_ALONE: "a signal comes back to itself through delays alone. Give its path a lag.",
    Lack.UNRESOLVED: (
        "its response cannot be resolved. Its gain stays high for too many turns of a delay, or its time scales are "
        "too far apart, or a state behind a delay moves too much within a control period."
    ),
}


def linear_metrics(
    snapshot: Snapshot, wanted: Mapping[str, Wanted], noted: Mapping[str, np.ndarray]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each metric's values, and the `Lack` of each scenario. `noted` has the snapshot's results and `diverged_at`."""
    ended = np.isnan(noted["diverged_at"])
    numbers = np.array([noted[name] for name in snapshot.results])
    lack = np.where(np.isfinite(numbers).all(axis=0), Lack.NONE, Lack.NO_SLOPE)
    lack = np.where(noted[snapshot.switches] > 0, Lack.SWITCHES, lack) * ended
    found = {name: (np.full(len(lack), np.nan), lack.copy()) for name in wanted}
    for members, network in _networks(snapshot, noted, np.flatnonzero(ended & (lack == Lack.NONE))):
        analysis = _Analysis(snapshot, network, wanted)
        for name, (values, lacks) in found.items():
            try:
                values[members] = analysis.settled_value(wanted[name])
                lacks[members] = np.isnan(values[members]) * Lack.UNRESOLVED
            except DelaysAlone:
                lacks[members] = Lack.DELAYS_ALONE
            if analysis.is_open(wanted[name]):
                blocked = members[noted[snapshot.flat][members] > 0]
                values[blocked], lacks[blocked] = np.nan, Lack.OPEN
    return found


def _networks(
    snapshot: Snapshot, noted: Mapping[str, np.ndarray], usable: np.ndarray
) -> Iterator[tuple[np.ndarray, Network]]:
    if not len(usable):
        return
    rows = {row: {key: noted[x][usable] for key, x in slopes.items()} for row, slopes in snapshot.slopes.items()}
    sizes = {row: noted[name][usable] for row, name in snapshot.sizes.items()}
    period, duration = noted[snapshot.period][usable], noted[snapshot.duration][usable]
    for members, network in networks(Network(snapshot.variables, rows, sizes, period, duration)):
        size = int(np.clip(_ENTRIES_AT_ONCE // (len(network.rows) + 1) ** 2, 1, _SCENARIOS_AT_ONCE))
        for start in range(0, len(members), size):
            yield usable[members[start : start + size]], network[start : start + size]


class _Analysis:
    def __init__(self, snapshot: Snapshot, network: Network, wanted: Mapping[str, Wanted]) -> None:
        self.snapshot = snapshot
        self.network = network
        self.wanted = set(wanted.values())
        self._margins: dict[str, np.ndarray] = {}

    def is_open(self, wanted: Wanted) -> bool:
        """Whether the equations close a loop that the slopes do not."""
        inputs = self.snapshot.fed_back if wanted.input is None else self.snapshot.fed_back & {wanted.input}
        return any(self.snapshot.breaks[name] not in self.network.rows for name in inputs)

    def settled_value(self, wanted: Wanted) -> np.ndarray:
        """Where a period is long for a state behind a delay, more points are taken until the value stays."""
        values = self.value(wanted)
        speed, is_tapped = pace(self.network) if self.network.period.any() else (0.0, False)
        if not is_tapped:
            return values
        values, doubtful = values.copy(), np.flatnonzero(speed > _SLOW)
        for points in _MORE_POINTS:
            if not len(doubtful):
                break
            finer = _Analysis(self.snapshot, replace(self.network[doubtful], points=points), {"": wanted}).value(wanted)
            stays = np.isclose(finer, values[doubtful], rtol=_AGREEMENT, atol=0)
            values[doubtful], doubtful = finer, doubtful[~stays]
        values[doubtful] = np.nan
        return values

    def value(self, wanted: Wanted) -> np.ndarray:
        network = self.network
        if wanted.input is None:
            is_fractional = any((network.sizes[x] % 1).any() for x in network.of_kind(Kind.STATE))
            return growth_rate(model_of(network), is_fractional) if network.rows else np.full(len(network), -np.inf)
        if wanted.input not in self._margins:
            self._margins[wanted.input] = self._at_input(wanted)
        return self._margins[wanted.input][NAMES.index(wanted.kind)]

    def _at_input(self, wanted: Wanted) -> np.ndarray:
        network = self.network
        assert wanted.input is not None
        broken = self.snapshot.breaks[wanted.input]
        if broken not in network.rows:
            poles = count_unstable(model_of(network))[0] if network.rows else np.zeros(len(network))
            return np.where(np.isnan(poles), np.nan, np.where(poles == 0, NO_FEEDBACK, UNSTABLE))
        delay = next(k for k, x in enumerate(network.variables) if x.input == wanted.input)
        return margins(network, broken, delay if wanted._replace(kind="delay_margin") in self.wanted else None)

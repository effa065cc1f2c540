"""What a closed loop is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from robust.model.system import MetricSpec, SystemSpec

# The key of a `table` call: the times, then the values
Tables = Mapping[Any, tuple[Any, Any]]


@dataclass(frozen=True)
class Grid:
    """What a `lookup` reads: the rising breakpoints of one or two axes, and the values row by row."""

    axes: tuple[tuple[float, ...], ...]
    values: tuple[float, ...]

    def __hash__(self) -> int:
        """Not of the values, which may be many."""
        return hash(self.axes)


@dataclass(frozen=True)
class Loop:
    """A system closed by one of its controllers. The `varied` names get a value per scenario."""

    system: SystemSpec
    controller: str
    varied: tuple[str, ...] = ()
    method: str | None = None  # by default, each scenario gets the best that it can use
    seed: int = 0
    tables: Tables = field(default_factory=dict)
    steps_per_draw: int = 1  # with 2, a run at half the step meets the noise of the run at the whole step
    extra_metrics: Mapping[str, MetricSpec] = field(default_factory=dict)
    lookups: Mapping[Any, Grid] = field(default_factory=dict)  # by the key of the call
    is_continuous: bool = False  # whether a control period that is varied is 0
    linearised_at: float | None = None  # a time at which the run ends, with the slopes of the plant alone
    followed: tuple[str, ...] = ()  # the metrics of which a trace has the value so far

    @property
    def metrics(self) -> dict[str, MetricSpec]:
        """Those beside the built-in ones."""
        return {**self.system.metrics, **self.extra_metrics}

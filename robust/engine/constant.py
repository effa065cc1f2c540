"""Values that stay the same over a run, and so are known before any scenario is simulated."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robust.engine.graph.nodes import Node, evaluate, varied_in


class Constant:
    """A function of a scenario's varied names."""

    def __init__(self, node: Node) -> None:
        self._node = node

    @property
    def fixed(self) -> float | None:
        """Its value, if all scenarios share that and it follows from exact arithmetic."""
        return self._node.known

    @cached_property
    def varied(self) -> list[str]:
        """The varied names that it depends on."""
        return varied_in([self._node])

    def __call__(self, scenarios: Mapping[str, Any]) -> np.ndarray:
        return evaluate(self._node, scenarios)


@dataclass(frozen=True)
class Condition:
    """What a scenario must meet. `key` is where that was written, and `problem` has a {} for each `shown` value."""

    holds: Constant
    key: tuple[str, ...]
    problem: str
    shown: tuple[Constant, ...]

"""The corrections that have changed results, and how a loop says that one of them concerns it."""

from dataclasses import dataclass
from enum import Enum

from robust.engine.graph.nodes import Node

NUMERICS = 2  # the version of the results' bits. Each correction that is released raises it.


class Correction(Enum):
    """The numerics version that brought a correction, and what has been true since."""

    PIECES = (2, "a piecewise signal is not followed past its piece")
    EDGES = (2, "an edge in time lands on its step")
    STIFF = (2, "stiff states are solved together")
    LAG = (2, "an actuator's lag has no lead")
    RATE_LIMIT = (2, "an actuator's rate limit has no lead")
    MOVING_SETTINGS = (2, "a limit, bound, gain or dead zone that changes acts at once")
    FEEDTHROUGH = (2, "a sensor with direct feedthrough is read and delayed on time")
    METHOD = (2, "the default method follows from each scenario's own loop")
    NO_VALUE = (2, "a condition with no value gives a metric with no value")
    NOT_ALLOWED = (2, "a value that the model does not allow fails its scenario")
    CHAINED_NOISE = (2, "noise in a chained comparison is one draw")
    LOG_CLOCK = (2, "a log's clock is found and converted to the study's time")
    FIXED_DRAWS = (2, "fixing an uncertain name keeps the draws of the others")

    def __init__(self, numerics: int, statement: str) -> None:
        self.numerics = numerics
        self.statement = statement


@dataclass(frozen=True)
class Touch:
    """A place in a loop that a correction concerns. It changes no bit unless `where` is true in some step.

    Nor does it if the results do not depend on the node `through`.
    """

    correction: Correction
    where: Node
    through: Node | None = None

"""What a linearised loop is made of."""

from dataclasses import dataclass
from enum import Enum, auto


class Kind(Enum):
    """What a variable's equation gives."""

    STATE = auto()  # its rate, of some order; a state of order 0 does not move
    DELAY = auto()  # the signal that it follows after some time, which may be 0
    HELD = auto()  # its new value at each control instant


@dataclass(frozen=True)
class Variable:
    """One that `is_hidden` counts only if others drive it. An actuator's delay names its `input`."""

    kind: Kind
    name: str
    is_hidden: bool = True
    input: str | None = None

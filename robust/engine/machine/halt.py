"""Stops kernels that run in other threads, which no signal reaches."""

from contextvars import ContextVar

import numpy as np


class Halted(Exception):
    """A kernel was stopped before its end, and so has no results."""


class Halt:
    """A flag that kernels read in every step."""

    def __init__(self) -> None:
        self.flag = np.zeros(1)

    def govern(self) -> None:
        """From now on, this thread's kernels obey it."""
        _current.set(self)

    def set(self) -> None:
        self.flag[0] = 1

    def check(self) -> None:
        if self.flag[0]:
            raise Halted


_NEVER = Halt()
_current = ContextVar("halt", default=_NEVER)


def current_halt() -> Halt:
    return _current.get()

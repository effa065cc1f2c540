"""What external code can do wrong, and how a process that it takes down leaves word of where it was."""

import mmap
import os
import signal
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_OURS = str(Path(__file__).parents[2]) + os.sep


@dataclass(frozen=True)
class Fault:
    """At the time `t`, the code that the `question` went to did `what`."""

    t: float
    question: int
    what: str
    is_timeout: bool = False


def described(error: BaseException) -> str:
    """An exception, with the last line of the user's that it passed."""
    frames = [x for x in traceback.extract_tb(error.__traceback__) if not x.filename.startswith((_OURS, "<frozen"))]
    own = [frame for frame in frames if "-packages" not in frame.filename]
    place = ""
    if own:
        file = "" if own[-1].filename.startswith("<") else f"{Path(own[-1].filename).name}, "
        place = f" ({file}line {own[-1].lineno}, in {own[-1].name})"
    return f"{type(error).__name__}: {str(error)[:300]}{place}"


class Watch:
    """Tells the parent process which call is running, and ends this one if that takes too long.

    The alarm's default action needs no help from Python, so it also ends a hang in C.
    """

    def __init__(self, path: Path) -> None:
        with path.open("r+b") as file:
            self._shown: Any = memoryview(mmap.mmap(file.fileno(), 0)).cast("d")
        self._renew_at = 0.0
        self._limit = 0.0

    def begin(self, question: int, t: float, limit: float) -> None:
        self._shown[0] = question
        self._shown[1] = t
        now = time.monotonic()
        if now >= self._renew_at or limit != self._limit:  # most calls save the system call
            self._renew_at, self._limit = now + 0.05 * limit, limit
            signal.setitimer(signal.ITIMER_REAL, 1.05 * limit + 0.05)

    def rest(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._shown[0] = -1
        self._renew_at = 0.0

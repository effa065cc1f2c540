"""The parent's side of a process that runs external code."""

import atexit
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from robust.engine.machine.halt import current_halt
from robust.errors import RunError, StudyError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = "import sys; sys.path[:] = sys.argv[3:]; from robust.engine.external.child import main; main()"
_MOST_IDLE_CODES = 4


class Died(Exception):
    """The process has ended with this `status`, during the `question` at the time `t`; that is -1 outside any."""

    def __init__(self, status: int, question: int, t: float, had_begun: bool) -> None:
        self.status = status
        self.question = question
        self.t = t
        self.had_begun = had_begun

    @property
    def how(self) -> str:
        if self.status >= 0:
            return f"ended its process with the status {self.status}"
        return f"crashed ({signal.strsignal(-self.status)})"


class Process:
    """What the code prints goes to stderr. It has a session of its own, so that Ctrl-C is not taken for its crash."""

    def __init__(self) -> None:
        if not hasattr(signal, "SIGKILL"):
            raise StudyError("external code needs Linux or macOS. On Windows, run this study under WSL.")
        self.loops: set[bytes] = set()  # the keys of those that it has been sent
        self._folder = Path(tempfile.mkdtemp(prefix="robust-"))
        np.array([-1.0, 0.0]).tofile(self._folder / "call")
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-c",
                    _START,
                    str(theirs.fileno()),
                    str(self._folder),
                    *map(os.path.abspath, sys.path),
                ],
                stdin=subprocess.DEVNULL,
                stdout=2,
                pass_fds=[theirs.fileno()],
                env=_ONE_THREAD | dict(os.environ),
                start_new_session=True,
            )
        self._connection = Connection(ours.detach())
        self.is_open = True

    def call(self, method: str, *arguments: Any) -> Any:
        had_begun = False
        try:
            self._connection.send((method, *arguments))
            self._received()
            had_begun = True
            kind, reply = self._received()
        except (EOFError, ConnectionError):
            status = self._process.wait()
            question, t = np.fromfile(self._folder / "call").tolist() if had_begun else (-1, 0.0)
            self.close()
            raise Died(status, int(question), t, had_begun) from None
        except BaseException:
            self.close()
            raise
        if kind != "done":
            self.close()
            raise RunError(reply) if kind == "unusable" else reply
        return reply

    def _received(self) -> Any:
        while not self._connection.poll(0.1):
            current_halt().check()
            if (
                self._process.poll() is not None and not self._connection.poll()
            ):  # its own children keep the socket open
                raise EOFError
        return self._connection.recv()

    def close(self) -> None:
        self.is_open = False
        with suppress(ProcessLookupError, PermissionError):  # also what the code has started
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._connection.close()
        shutil.rmtree(self._folder, ignore_errors=True)


_idle: dict[Hashable, list[Process]] = defaultdict(list)
_lock = threading.Lock()


@contextmanager
def process_for(codes: Hashable) -> Iterator[Process]:
    """One that has run only these codes, or a new one."""
    with _lock:
        process = _idle[codes].pop() if _idle[codes] else None
    process = process or Process()
    try:
        yield process
    finally:
        with _lock:
            _idle[codes] = [*_idle.pop(codes, []), *[process] * process.is_open]
            stale = [x for key in list(_idle)[:-_MOST_IDLE_CODES] for x in _idle.pop(key)]
        for other in stale:
            other.close()


@atexit.register
def _close_all() -> None:
    while _idle:
        for process in _idle.popitem()[1]:
            process.close()

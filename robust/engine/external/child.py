"""The process in which external code runs. It serves one parent, and ends when that has gone or asks nothing more."""

import os
import pickle
import shutil
import signal
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from robust.engine.diagnosis import cause
from robust.engine.external.faults import Fault, Watch, described
from robust.engine.external.fmu import Fmu
from robust.engine.external.python_law import PythonLaw
from robust.engine.external.session import BatchSession, Runner, Session
from robust.engine.kernel import Kernel, Scenarios, clock_groups, trajectory
from robust.engine.loop.external import Partner
from robust.engine.loop.program import Program, build

_IDLE = 30  # seconds
_LEAST_TIME_TO_LOAD = 300


class Unusable(Exception):
    """The code cannot run on this machine at all."""


class Server:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.watch = Watch(folder / "call")
        self._programs: dict[bytes, Program] = {}
        self._kernels: dict[Any, Kernel] = {}
        self._runners: dict[Any, Runner] = {}

    def add(self, key: bytes, loop: bytes) -> None:
        self._programs[key] = build(pickle.loads(loop))

    def results(self, key: bytes, scenarios: Scenarios, metrics: tuple[str, ...], width: int) -> Any:
        """The results and the fault of each lane that has one; or the fault of the whole block."""
        program = self._programs[key]
        if (key, metrics) not in self._kernels:
            self._kernels[key, metrics] = Kernel(program, metrics, width)
        session = self._session(program, scenarios, width)
        results = self._kernels[key, metrics](scenarios, None, session.restart)
        return _ended(session) or (results, session.faults)

    def trace(self, key: bytes, scenario: dict[str, float], known: Fault | None) -> Any:
        """The signals, the results, and a fault or else the cause of a divergence."""
        program = self._programs[key]
        session = self._session(program, {name: np.array([x]) for name, x in scenario.items()}, 1, known)
        signals, results = trajectory(program, scenario, session.restart)
        known = None if np.isnan(results["diverged_at"]) else known  # it was at the very end
        why: Fault | str | None = _ended(session) or known or session.faults.get(0)
        if why is None and not np.isnan(results["diverged_at"]):
            why = cause(program, scenario, results["diverged_at"], session.restart)
            session.stop()
        return signals, results, why

    def _session(self, program: Program, scenarios: Scenarios, width: int, known: Fault | None = None) -> Session:
        runners = {question.partner: self._runner(question.partner) for question in program.questions}
        ((_, clock),) = clock_groups(program, scenarios)
        kind = Session if width == 1 else BatchSession
        return kind(program.questions, runners, self.watch, scenarios, width, clock, known)

    def _runner(self, partner: Partner) -> Runner:
        key = (partner.code, partner.owner)
        if key not in self._runners:
            self.watch.begin(-1, 0.0, max(partner.timeout, _LEAST_TIME_TO_LOAD))
            with suppress(OSError):  # another machine may not have that folder
                os.chdir(partner.code.directory)
                sys.path.insert(0, partner.code.directory)
            try:
                self._runners[key] = Fmu(partner, self.folder) if partner.is_fmu else PythonLaw(partner)
            except BaseException as error:
                raise Unusable(f"{partner.code.name} cannot be loaded: {described(error)}") from None
            finally:
                self.watch.rest()
        return self._runners[key]


def _ended(session: Session) -> Fault | None:
    session.stop()
    if session.error and session.raised:
        name = session.questions[session.raised.question].partner.code.name
        raise Unusable(f"{name} cannot run on this machine: {described(session.error)}")
    return session.raised


def serve(connection: Connection, folder: Path) -> None:
    """Each request is acknowledged first, so that the parent can tell a crash from an end for idleness."""
    server = Server(folder)
    while connection.poll(_IDLE):
        method, *arguments = connection.recv()
        connection.send(None)
        try:
            reply = "done", getattr(server, method)(*arguments)
        except Unusable as error:
            reply = "unusable", str(error)
        except Exception as error:
            reply = "raised", error
        sys.stdout.flush()
        connection.send(reply)


def main() -> None:
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    folder = Path(sys.argv[2])
    with suppress(EOFError, ConnectionError):
        serve(Connection(int(sys.argv[1])), folder)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)  # what the code has left running, or would unload, must not keep the process

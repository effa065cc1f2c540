"""Answers a kernel's questions for one block of scenarios, and notes what goes wrong."""

import ctypes
import math
import os
import signal
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from robust.engine.external.fmu import Fmu
from robust.engine.external.python_law import PythonLaw
from robust.engine.graph.nodes import evaluate
from robust.engine.kernel import Scenarios
from robust.engine.loop.external import HEADER, Partner, Question

Runner = Fmu | PythonLaw

_CALLED = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double)
_OURS = str(Path(__file__).parents[2]) + os.sep
# These are faults of the machine, and no results of a scenario
_OF_THE_MACHINE = (ImportError, MemoryError, OSError)


@dataclass(frozen=True)
class Fault:
    """At the time `t`, the code that the `question` went to did `what`."""

    t: float
    question: int
    what: str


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
        self._shown = np.asarray(np.memmap(path, float, "r+", shape=2))
        self._renew_at = 0.0
        self._limit = 0.0

    def begin(self, question: int, t: float, limit: float) -> None:
        self._shown[:] = question, t
        now = time.monotonic()
        if now >= self._renew_at or limit != self._limit:  # most calls save the system call
            self._renew_at, self._limit = now + 0.05 * limit, limit
            signal.setitimer(signal.ITIMER_REAL, 1.05 * limit)

    def rest(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._shown[0] = -1
        self._renew_at = 0.0


class Session:
    """`faults` has the first of each lane that the code has failed. `raised` is an exception, which fails them all.

    With a `known` fault, its call is not made again. At the very end of a run an answer is only shown, and cannot fail.
    """

    def __init__(
        self,
        questions: list[Question],
        runners: Mapping[Partner, Runner],
        watch: Watch,
        scenarios: Scenarios,
        width: int,
        steps: int,
        known: Fault | None = None,
    ) -> None:
        self.questions = questions
        self.runners = runners
        self.watch = watch
        self.scenarios = scenarios
        self.steps = steps
        self.known = known
        self.count = len(scenarios["sample"])
        self.rows = np.zeros((questions[-1].end, width))
        self._called = _CALLED(self._answer)
        self.rows.view(np.uint64)[0, 0] = ctypes.cast(self._called, ctypes.c_void_p).value or 0
        self._started: list[Partner] = []
        self.faults: dict[int, Fault] = {}
        self.raised: Fault | None = None
        self.error: BaseException | None = None

    def restart(self) -> np.ndarray:
        self.stop()
        self._answered = [-1.0] * len(self.questions)
        self._sound = [np.zeros((question.arguments, self.count)) for question in self.questions]
        self._is_lost = np.zeros(self.count, bool)
        self.raised = None
        return self.rows

    def stop(self) -> None:
        while self._started:
            self.runners[self._started.pop()].stop()
        self.watch.rest()

    def _answer(self, _: int, number: float) -> None:
        """The kernel may put a question twice in a step, and then finds the answer still there."""
        index = int(number)
        question = self.questions[index]
        first = question.first + HEADER
        step, t, until = self.rows[question.first : first, 0].tolist()
        if step == self._answered[index] or (question.is_start and step > 0):
            return
        self._answered[index] = step
        answers = self.rows[first + question.arguments : question.end]
        try:
            found = self._asked(index, t, until, self.rows[first : first + question.arguments, : self.count])
        except BaseException as error:  # nothing can be raised through the kernel
            if step >= self.steps:
                return
            if isinstance(error, _OF_THE_MACHINE):
                self.error = error
            self.raised = self.raised or Fault(t, index, f"raised {described(error)}")
            found = None
        if found is None:
            answers[:] = math.nan
            return
        answers[:, : self.count] = found
        if not math.isfinite(answers.sum()) or self.faults:
            self._note_lost(index, t, step, answers)

    def _asked(self, index: int, t: float, until: float, arguments: np.ndarray) -> np.ndarray | None:
        """None if there is nothing to ask. The code never gets a number that is not finite."""
        if self.raised or (self.known and self.known.question == index and t >= self.known.t):
            return None
        if not math.isfinite(arguments.sum()):
            self._is_lost |= ~np.isfinite(arguments).all(axis=0)
            if self._is_lost.all():
                return None
        if self.count > 1:
            arguments = self._sound[index] = np.where(self._is_lost, self._sound[index], arguments)
        question = self.questions[index]
        partner = question.partner
        runner = self.runners[partner]
        self.watch.begin(index, t, partner.timeout)
        if partner not in self._started:
            self._started.append(partner)
            values = {name: evaluate(node, self.scenarios) for name, node in partner.parameters.items()}
            runner.start({name: np.broadcast_to(x, self.count).astype(float) for name, x in values.items()}, arguments)
            self.watch.begin(index, t, partner.timeout)
        if question.is_start:
            assert isinstance(runner, Fmu)
            return runner.outputs()
        found = runner.advance(t, until, arguments)
        return np.where(self._is_lost, math.nan, found) if self.count > 1 else found

    def _note_lost(self, index: int, t: float, step: float, answers: np.ndarray) -> None:
        """An infinite command would pass for its limit, so it is made NaN too."""
        names = self.questions[index].partner.answers
        for row, lane in np.argwhere(~np.isfinite(answers[:, : self.count]) & ~self._is_lost).tolist():
            if step < self.steps:
                self.faults.setdefault(lane, Fault(t, index, f"returned {answers[row, lane]} for {names[row]}"))
            answers[row, lane] = math.nan
        answers[:, self.count :] = 0.0

"""Answers a kernel's questions for one block of scenarios, and notes what goes wrong."""

import ctypes
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from robust.engine.external.faults import Fault, Watch, described
from robust.engine.external.fmu import Fmu
from robust.engine.external.python_law import PythonLaw
from robust.engine.graph.nodes import evaluate
from robust.engine.kernel import Scenarios, step_count
from robust.engine.loop.external import HEADER, Partner, Question

Runner = Fmu | PythonLaw

_CALLED = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double)
_MANY_STEPS = 100  # between two calls. The kernel's time for more must not count towards a `timeout`.
# These are faults of the machine, and no results of a scenario
_OF_THE_MACHINE = (ImportError, MemoryError, FileNotFoundError, PermissionError)


class Session:
    """For one scenario. Its numbers pass as lists, as NumPy would take longer than many an FMU's step.

    `faults` has the first of each lane that the code has failed. `raised` is an exception, which fails them all.
    With a `known` fault, its call is not made again. At the very end of a run an answer is only shown, and cannot fail.
    """

    def __init__(
        self,
        questions: list[Question],
        runners: Mapping[Partner, Runner],
        watch: Watch,
        scenarios: Scenarios,
        width: int,
        clock: Mapping[str, float],
        known: Fault | None = None,
    ) -> None:
        self.questions = questions
        self.runners = [runners[question.partner] for question in questions]
        self.watch = watch
        self.scenarios = scenarios
        self.steps = step_count(clock)
        self._is_rare = clock["time.control_period"] > _MANY_STEPS * clock["time.step"]
        self.known = known
        self.count = len(scenarios["sample"])
        self.rows = np.zeros((questions[-1].end, width))
        self._numbers: Any = self.rows.ravel().data
        self._called = _CALLED(self._answer)
        self.rows.view(np.uint64)[0, 0] = ctypes.cast(self._called, ctypes.c_void_p).value or 0
        self._started: list[Runner] = []
        self.faults: dict[int, Fault] = {}
        self.raised: Fault | None = None
        self.error: BaseException | None = None

    def restart(self) -> np.ndarray:
        self.stop()
        self._answered = [-1.0] * len(self.questions)
        self.raised = None
        return self.rows

    def stop(self) -> None:
        while self._started:
            self._started.pop().stop()
        self.watch.rest()

    def _answer(self, _: int, number: float) -> None:
        """The kernel may put a question twice in a step, and then finds the answer still there."""
        index = int(number)
        question = self.questions[index]
        step, t, until, arguments = self._read(question)
        if step == self._answered[index] or (question.is_start and step > 0):
            return
        self._answered[index] = step
        try:
            is_spared = self.raised or (self.known and self.known.question == index and t >= self.known.t)
            is_answered = step >= self.steps if is_spared else self._exchange(index, step, t, until, arguments)
            if self._is_rare:
                self.watch.rest()
            if is_answered:
                return
        except BaseException as error:  # nothing can be raised through the kernel
            if step >= self.steps:
                return
            if isinstance(error, _OF_THE_MACHINE):
                self.error = error
            self.raised = Fault(t, index, f"raised {described(error)}")
        self.rows[question.first_answer : question.end] = math.nan

    def _read(self, question: Question) -> tuple[float, float, float, Any]:
        step, t, until, *arguments = self._numbers[question.first : question.first_answer].tolist()
        return step, t, until, arguments

    def _exchange(self, index: int, step: float, t: float, until: float, arguments: Any) -> bool:
        """Whether there is an answer. The code never gets a number that is not finite."""
        if not all(map(math.isfinite, arguments)):
            return False
        first = self.questions[index].first_answer
        for row, value in enumerate(self._ask(index, t, until, arguments), first):
            if not math.isfinite(value):  # an infinite command would pass for its limit
                self._note(index, step, t, 0, row - first, value)
                return False
            self._numbers[row] = value
        return True

    def _ask(self, index: int, t: float, until: float, arguments: Any) -> Any:
        question, runner = self.questions[index], self.runners[index]
        partner = question.partner
        if runner not in self._started:
            self._started.append(runner)
            self.watch.begin(index, t, partner.timeout)
            values = {name: evaluate(node, self.scenarios) for name, node in partner.parameters.items()}
            runner.start({name: np.broadcast_to(x, self.count).astype(float) for name, x in values.items()}, arguments)
        self.watch.begin(index, t, partner.timeout)
        if question.is_start:
            assert isinstance(runner, Fmu)
            return runner.outputs()
        return runner.advance(t, until, arguments)

    def _note(self, index: int, step: float, t: float, lane: int, answer: int, value: float) -> None:
        if step < self.steps:
            name = self.questions[index].partner.answers[answer]
            self.faults.setdefault(lane, Fault(t, index, f"returned {value} for {name}"))


class BatchSession(Session):
    """For many scenarios. One that has diverged goes on with the last numbers that it had, and gets no answers."""

    def restart(self) -> np.ndarray:
        self._sound = np.zeros((self.questions[0].arguments, self.count))
        self._is_lost = np.zeros(self.count, bool)
        return super().restart()

    def _read(self, question: Question) -> tuple[float, float, float, Any]:
        step, t, until = self.rows[question.first : question.first + HEADER, 0].tolist()
        return step, t, until, self.rows[question.first + HEADER : question.first_answer, : self.count]

    def _exchange(self, index: int, step: float, t: float, until: float, arguments: Any) -> bool:
        self._is_lost |= ~np.isfinite(arguments).all(axis=0)
        if self._is_lost.all():
            return False
        self._sound = np.where(self._is_lost, self._sound, arguments)
        found = self._ask(index, t, until, self._sound)
        if not (is_finite := np.isfinite(found)).all():
            for answer, lane in np.argwhere(~is_finite & ~self._is_lost).tolist():
                self._note(index, step, t, lane, answer, found[answer, lane])
            self._is_lost |= ~is_finite.all(axis=0)
        question = self.questions[index]
        self.rows[question.first_answer : question.end, : self.count] = np.where(self._is_lost, math.nan, found)
        return True

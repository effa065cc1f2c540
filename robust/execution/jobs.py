"""Keeps a number of jobs in a queue, through refusals and deaths."""

import contextlib
import math
import re
import shlex
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from robust.errors import RunError
from robust.execution.managers import Manager, Refusal, call, submit
from robust.execution.progress import say

_GRACE = 20.0  # seconds in which a job may restart its own workers
_LONGEST_PAUSE = 60.0
_QUIET_LOG = 120.0
_LOG_LINES = 12


@dataclass
class _Job:
    number: str
    name: str  # its workers' names begin with it
    cancel_command: str
    seen_at: float | None = None  # when one of its workers was last there
    was_listed: bool = False


class Jobs:
    """A thread tends them, as a queue's commands can take minutes.

    `make` gives one of dask-jobqueue's jobs for a name, and `workers` the names of the workers that are there.
    """

    def __init__(
        self, manager: Manager, count: int, make: Callable[[str], Any], workers: Callable[[], list[str]], logs: Path
    ) -> None:
        self.manager, self.count, self.make, self.workers, self.logs = manager, count, make, workers, logs
        self._jobs: list[_Job] = []
        self._ending = threading.Event()
        self._submitting = threading.Lock()
        self._failure: Exception | None = None
        self._trouble = ""
        self._accepted = 0
        self._refusals = 0  # in a row
        self._early_deaths = 0  # since a job last connected
        self._submit_at = self._submitted_at = 0.0
        self._asked_at = -math.inf

    @contextlib.contextmanager
    def kept_up(self) -> Iterator[None]:
        """Leaving cancels all jobs: at once, and then one that was just being submitted."""
        threading.Thread(target=self._tend, daemon=True).start()
        try:
            yield
        finally:
            self._ending.set()
            self._cancel_at_end()
            with self._submitting:
                self._cancel_at_end()

    def trouble(self) -> str:
        """What may explain a lack of workers. Raises what waiting cannot mend."""
        if self._failure:
            raise self._failure
        return self._trouble or f"The jobs are in the queue, and their logs in {self.logs}."

    def _tend(self) -> None:
        try:
            while not self._ending.is_set():
                self._drop_ended()
                if len(self._jobs) < self.count and time.monotonic() >= self._submit_at:
                    self._submit()
                else:
                    self._ending.wait(0.25)
        except Exception as error:
            self._failure = error

    def _submit(self) -> None:
        name = f"robust-{uuid.uuid4().hex[:12]}"  # a job may be queued although its submission has timed out
        job = self.make(name)
        try:
            with self._submitting:
                if not self._ending.is_set():
                    self._jobs.append(_Job(submit(job), name, job.cancel_command))
        except Refusal as refusal:
            if refusal.is_mistake and not self._accepted:
                raise RunError(f"the queue refused a job: {refusal}") from None
            self._refusals += 1
            self._pause(self._refusals, f"The queue refused a job: {refusal}", is_news=self._refusals == 1)
            return
        if self._refusals:
            self._trouble = ""
        self._accepted += 1
        self._refusals = 0
        self._submitted_at = time.monotonic()

    def _pause(self, mishaps: int, trouble: str, is_news: bool) -> None:
        self._submit_at = time.monotonic() + min(2.0 ** min(mishaps - 1, 10), _LONGEST_PAUSE)
        self._trouble = trouble
        if is_news:
            say(f"{trouble}\nTrying again, and going on with what is up.")

    def _drop_ended(self) -> None:
        now = time.monotonic()
        present = {"-".join(name.split("-")[:2]) for name in self.workers()}
        for job in self._jobs:
            if job.name in present:
                if job.seen_at is None:
                    self._early_deaths = 0
                    self._trouble = ""
                job.seen_at = now
        absent = [job for job in self._jobs if job.name not in present]
        states = self._states(now) if absent else None
        for job in absent:
            is_lost = job.seen_at is not None and now - job.seen_at > _GRACE
            if self._ending.is_set():
                return
            if is_lost or (states is not None and self._has_ended(job, states)):
                with contextlib.suppress(Refusal):  # it is probably gone
                    self._cancel([job])
                if job.seen_at is None:
                    self._died_early(job, is_alone=not present)

    def _states(self, now: float) -> dict[str, bool] | None:
        """The queue is asked ever less often while jobs wait in it."""
        if now - self._asked_at < min(1 + (now - self._submitted_at) / 5, _LONGEST_PAUSE):
            return None
        states = self.manager.states()
        self._asked_at = time.monotonic()
        return states

    def _has_ended(self, job: _Job, states: dict[str, bool]) -> bool:
        """A job that was never listed may be in a queue that the listing does not show. Then its log must tell."""
        if job.number in states:
            job.was_listed = True
            return not states[job.number]
        with contextlib.suppress(OSError):
            ages = [time.time() - path.stat().st_mtime for path in self._logs_of(job)]
            return job.was_listed or min(ages, default=0) > _QUIET_LOG
        return job.was_listed

    def _died_early(self, job: _Job, is_alone: bool) -> None:
        self._early_deaths += 1
        if is_alone and self._early_deaths >= self.count + 2:
            raise RunError(f"{self._early_deaths} jobs in a row ended before a worker connected. {self._log_end(job)}")
        trouble = f"Job {job.number} ended before a worker connected. {self._log_end(job)}"
        self._pause(math.ceil(self._early_deaths / self.count), trouble, is_news=self._early_deaths == 1)

    def _logs_of(self, job: _Job) -> list[Path]:
        """The error log first, by the name that each manager gives it."""
        with contextlib.suppress(OSError):
            paths = [x for x in self.logs.glob(f"*{job.number}*") if re.search(rf"(^|[-eo]){job.number}($|\.)", x.name)]
            return sorted(paths, key=lambda path: not re.search(r"\.(err|ER|e\d+)$", path.name))
        return []

    def _log_end(self, job: _Job) -> str:
        for path in self._logs_of(job):
            with contextlib.suppress(OSError):
                if lines := path.read_text(encoding="utf-8", errors="replace").strip().splitlines():
                    return "\n  ".join([f"The end of {path}:", *lines[-_LOG_LINES:]])
        return f"It has left no log in {self.logs}. Do the nodes share that folder?"

    def _cancel(self, jobs: list[_Job]) -> None:
        for job in jobs:
            with contextlib.suppress(ValueError):  # the other thread was quicker
                self._jobs.remove(job)
        call([*shlex.split(jobs[0].cancel_command), *(job.number for job in jobs)])

    def _cancel_at_end(self) -> None:
        if jobs := list(self._jobs):
            try:
                self._cancel(jobs)
            except Refusal as refusal:
                say(f"Some of the jobs {', '.join(job.number for job in jobs)} may still be in the queue: {refusal}")

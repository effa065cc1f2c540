"""Pools run tasks. Dask's hands them to its workers a bounded number at a time, and never waits for ever."""

from __future__ import annotations

import math
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from robust.errors import RunError
from robust.execution.progress import say

if TYPE_CHECKING:
    from distributed import Client, Future

Item = TypeVar("Item")
RETRIES = 2


class Pool(Protocol):
    """Runs tasks, `threads` at once. If it `is_here`, in this process, they can be given objects in place of texts."""

    threads: int
    is_here: bool

    def completed(
        self, function: Callable[[Item], Any], items: Iterable[Item], window: int = 0
    ) -> Iterator[tuple[Item, Any]]:
        """Each item with `function(item)`, or with the exception that it kept raising, in any order.

        At most `window` are under way at once; by default, enough to keep all threads busy.
        """


def free_places(window: int, threads: int, running: int) -> int:
    """How many more tasks to start, for the `window` of `Pool.completed`."""
    return max((window or max(32, 3 * threads)) - running, 0)


class WorkerDied(Exception):
    """The outcome of a task whose worker died each time."""


class _Call:
    """A call that is made by unpickling it.

    So Dask sees only `pickle.loads` and bytes: the scheduler needs nothing of ours, and a worker that lacks this
    package reports an error, where it would otherwise shut down.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.call = (function, arguments)

    def __reduce__(self) -> Any:
        return self.call


class DaskPool:
    """The pool of a Dask client's workers.

    It gives up after `patience` seconds without any worker, and calls `upkeep` every few seconds.
    """

    is_here = False

    def __init__(self, client: Client, patience: float, upkeep: Callable[[], None] = lambda: None) -> None:
        self.client, self.patience, self.upkeep = client, patience, upkeep
        self.threads = 0
        self._counted_at = -math.inf
        self._empty_since = math.inf
        self._said_empty = False

    def completed(
        self, function: Callable[[Item], Any], items: Iterable[Item], window: int = 0
    ) -> Iterator[tuple[Item, Any]]:
        waiting = iter(items)
        running: dict[object, tuple[Item, Future]] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            while True:
                self._count_workers()
                for item in islice(waiting, free_places(window, self.threads, len(running))):
                    call = pickle.dumps(_Call(function, item))
                    future = self.client.submit(pickle.loads, call, key=f"robust-{uuid.uuid4().hex}", retries=RETRIES)
                    future.add_done_callback(finished.put)
                    running[future.key] = (item, future)
                if not running:
                    return
                try:
                    item, future = running.pop(finished.get(timeout=0.5).key)
                except queue.Empty:
                    continue
                yield item, self._outcome(future)
        finally:
            for _, future in running.values():
                future.release()

    def _outcome(self, future: Future) -> Any:
        """A finished task's result or exception. It is computed again if its worker dies before that is fetched."""
        from distributed import KilledWorker

        while True:
            if future.status == "cancelled":
                raise _lost_scheduler()
            try:
                return future.result(timeout=1)
            except Exception as error:
                if future.status == "error":
                    died = isinstance(error, KilledWorker)
                    return WorkerDied("its worker died each time, perhaps for lack of memory") if died else error
                if not isinstance(error, TimeoutError):
                    raise _lost_scheduler() from error
            self._count_workers()

    def on_each_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Each worker's result or exception, by address. Waits for the first worker."""
        while not self._count_workers():
            time.sleep(0.2)
        return self.client.run(pickle.loads, pickle.dumps(_Call(function, *arguments)), on_error="return")

    def _count_workers(self) -> int:
        """How many threads the workers have. The scheduler is asked only now and then."""
        now = time.monotonic()
        if now - self._counted_at < (2 if self.threads else 0.2):
            return self.threads
        try:
            self.threads = sum(self.client.nthreads(callback_timeout=max(self.patience, 10)).values())
        except Exception as error:
            raise _lost_scheduler() from error
        self.upkeep()
        self._counted_at = now
        if self.threads:
            self._empty_since = math.inf
            self._said_empty = False
        else:
            self._empty_since = min(now, self._empty_since)
            self._check_patience(now - self._empty_since)
        return self.threads

    def _check_patience(self, waited: float) -> None:
        if waited > self.patience:
            raise RunError(
                f"there has been no worker for {self.patience:g} s. What was finished is kept: start workers, then run "
                "the same command again. ROBUST_WORKER_TIMEOUT sets how many seconds to wait."
            )
        if waited > min(5, self.patience / 2) and not self._said_empty:
            say(f"No workers. Waiting up to {self.patience:g} s for one.")
            self._said_empty = True


def _lost_scheduler() -> RunError:
    return RunError(
        "the connection to the Dask scheduler was lost. What was finished is kept: run the same command again."
    )

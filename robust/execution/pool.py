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
_STALL = 3.0  # seconds without a result, after which we look for paused workers
_LONGEST_PAUSE = 60.0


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

    It gives up after `patience` seconds without any worker. It calls `trouble` every few seconds, which may raise an
    error, or say why there are none.
    """

    is_here = False

    def __init__(self, client: Client, patience: float, trouble: Callable[[], str] = str) -> None:
        self.client, self.patience, self.trouble = client, patience, trouble
        self.threads = 0
        self._counted_at = -math.inf
        self._empty_since = math.inf
        self._said_empty = False
        self._paused_since = math.inf
        self._said_paused = False

    def completed(
        self, function: Callable[[Item], Any], items: Iterable[Item], window: int = 0
    ) -> Iterator[tuple[Item, Any]]:
        waiting = iter(items)
        running: dict[object, tuple[Item, Future]] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()

        def start(item: Item) -> None:
            future = self._submit(function, item)
            future.add_done_callback(finished.put)
            running[future.key] = (item, future)

        try:
            quiet_since = time.monotonic()
            while True:
                self._count_workers()
                for item in islice(waiting, free_places(window, self.threads, len(running))):
                    start(item)
                if not running:
                    return
                try:
                    key = finished.get(timeout=0.5).key
                except queue.Empty:
                    if time.monotonic() - quiet_since > _STALL:
                        for key in self._stranded() & running.keys():
                            item, future = running.pop(key)
                            future.release()
                            start(item)
                        quiet_since = time.monotonic()
                    continue
                if key in running:
                    item, future = running.pop(key)
                    yield item, self._outcome(future)
                    self._paused_since = math.inf
                    quiet_since = time.monotonic()
        finally:
            for _, future in running.values():
                future.release()

    def _submit(self, function: Callable[[Item], Any], item: Item) -> Future:
        call = pickle.dumps(_Call(function, item))
        return self.client.submit(pickle.loads, call, key=f"robust-{uuid.uuid4().hex}", retries=RETRIES)

    def _stranded(self) -> set[Any]:
        """The tasks of workers that are paused for memory, if others can take them.

        Dask would leave them there. It does let a task finish that has begun.
        """
        try:
            workers = self.client.scheduler_info(n_workers=-1)["workers"]
            paused = [address for address, worker in workers.items() if worker.get("status") == "paused"]
            idle = [x for x in paused if not workers[x]["metrics"].get("task_counts", {}).get("executing")]
            held = self.client.processing(idle) if idle else {}
        except (OSError, KeyError):  # a worker has just left; a lost scheduler is noticed elsewhere
            return set()
        if paused and not self._said_paused:
            say(f"Dask has paused {len(paused)} of {len(workers)} workers, as they are near their memory limit.")
            self._said_paused = True
        now = time.monotonic()
        is_standstill = 0 < len(idle) == len(workers)
        self._paused_since = min(now, self._paused_since) if is_standstill else math.inf
        if now - self._paused_since > min(self.patience, _LONGEST_PAUSE):
            raise RunError(
                "Dask keeps all workers paused, as they are near their memory limit. What was finished is kept: give "
                "each about 1 GB, then run the same command again."
            )
        return set() if len(paused) == len(workers) else {key for keys in held.values() for key in keys}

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
        if not self._count_workers():
            demand = self._submit(abs, 0)  # an adaptive cluster starts no worker until it has a task
            try:
                while not self._count_workers():
                    time.sleep(0.2)
            finally:
                demand.release()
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
        trouble = self.trouble()
        self._counted_at = now
        if self.threads:
            self._empty_since = math.inf
            self._said_empty = False
        else:
            self._empty_since = min(now, self._empty_since)
            self._check_patience(now - self._empty_since, trouble)
        return self.threads

    def _check_patience(self, waited: float, trouble: str) -> None:
        if waited > self.patience:
            raise RunError(
                f"there has been no worker for {self.patience:g} s. What was finished is kept: start workers, then run "
                f"the same command again. ROBUST_WORKER_TIMEOUT sets how many seconds to wait. {trouble}".rstrip()
            )
        if waited > min(5, self.patience / 2) and not self._said_empty:
            say(f"No workers. Waiting up to {self.patience:g} s for one.")
            self._said_empty = True


def _lost_scheduler() -> RunError:
    return RunError(
        "the connection to the Dask scheduler was lost. What was finished is kept: run the same command again."
    )

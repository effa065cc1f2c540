"""What runs tasks; and how Dask's workers are handed them, a bounded number at a time, and never waits for ever."""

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
    """`threads` is how many tasks it runs at once. If it `is_here`, tasks can be given objects in place of texts."""

    threads: int
    is_here: bool

    def completed(
        self, function: Callable[[Item], Any], items: Iterable[Item], window: int = 0
    ) -> Iterator[tuple[Item, Any]]:
        """Each item with `function(item)`, or with the exception that it kept raising, in any order.

        At most `window` are under way at once; by default, enough to keep all threads busy.
        """


class WorkerDied(Exception):
    """The outcome of a task whose worker died each time."""


class _Call:
    """Unpickling this makes the call.

    So Dask sees only `pickle.loads` and bytes: the scheduler needs nothing of ours, and a worker that lacks this
    package reports an error, where it would otherwise shut down.
    """

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.call = (function, arguments)

    def __reduce__(self) -> Any:
        return self.call


class DaskPool:
    """Gives up after `patience` seconds without any worker. `upkeep` is called every few seconds."""

    is_here = False

    def __init__(self, client: Client, patience: float, upkeep: Callable[[], None] = lambda: None) -> None:
        self.client, self.patience, self.upkeep = client, patience, upkeep
        self.threads, self._counted, self._empty_since = 0, -math.inf, math.inf
        self._said = False

    def completed(
        self, function: Callable[[Item], Any], items: Iterable[Item], window: int = 0
    ) -> Iterator[tuple[Item, Any]]:
        waiting, running = iter(items), dict[Any, Any]()
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            while True:
                self._count_workers()
                for item in islice(waiting, max((window or max(32, 3 * self.threads)) - len(running), 0)):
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
        """A finished task is computed again if its worker dies before the result is fetched."""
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
        now = time.monotonic()
        if now - self._counted < (2 if self.threads else 0.2):
            return self.threads
        try:
            self.threads = sum(self.client.nthreads(callback_timeout=max(self.patience, 10)).values())
        except Exception as error:
            raise _lost_scheduler() from error
        self.upkeep()
        self._counted, self._empty_since = now, math.inf if self.threads else min(now, self._empty_since)
        if now - self._empty_since > self.patience:
            raise RunError(
                f"there has been no worker for {self.patience:g} s. What was finished is kept: start workers, then run "
                "the same command again. ROBUST_WORKER_TIMEOUT sets how many seconds to wait."
            )
        if now - self._empty_since > min(5, self.patience / 2) and not self._said:
            say(f"No workers. Waiting up to {self.patience:g} s for one.")
            self._said = True
        self._said &= not self.threads
        return self.threads


def _lost_scheduler() -> RunError:
    return RunError(
        "the connection to the Dask scheduler was lost. What was finished is kept: run the same command again."
    )

"""Runs tasks on threads of this process. Kernels release the GIL, so they run side by side."""

import contextlib
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

from robust.engine import Halt, Halted
from robust.execution.pool import RETRIES, free_places

Item = TypeVar("Item")


class ThreadPool:
    """The pool of this process's own threads."""

    is_here = True

    def __init__(self, executor: ThreadPoolExecutor, threads: int) -> None:
        self.executor, self.threads = executor, threads

    def completed(
        self, function: Callable[[Item], Any], items: Iterable[Item], window: int = 0
    ) -> Iterator[tuple[Item, Any]]:
        waiting = iter(items)
        running: dict[Future[Any], Item] = {}
        finished: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        while True:
            for item in islice(waiting, free_places(window, self.threads, len(running))):
                future = self.executor.submit(_outcome, function, item)
                running[future] = item
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=0.2)  # a signal that lands in another thread does not end a wait
            except queue.Empty:
                continue
            yield running.pop(future), future.result()


def _outcome(function: Callable[[Item], Any], item: Item, retries: int = RETRIES) -> Any:
    try:
        return function(item)
    except Halted:
        raise
    except Exception as error:
        return _outcome(function, item, retries - 1) if retries else error


@contextlib.contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPool]:
    """A pool of so many threads. However it is left, its kernels stop within a step, and no thread goes on writing."""
    halt = Halt()
    executor = ThreadPoolExecutor(threads, "robust", initializer=halt.govern)
    try:
        yield ThreadPool(executor, threads)
    finally:
        halt.set()
        executor.shutdown(cancel_futures=True)

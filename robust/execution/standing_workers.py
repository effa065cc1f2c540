"""Local workers that stay up between the calls of a notebook."""

from __future__ import annotations

import atexit
import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distributed import Client

IDLE_SECONDS = 300.0


def in_notebook() -> bool:
    """Whether this runs in a notebook, or in any other IPython."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and ipython.get_ipython() is not None


class _Standing:
    """A local cluster that is kept until it has been idle for a while, or until another kind is wanted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # held while the workers are in use
        self._stack = contextlib.ExitStack()
        self._client: Client | None = None
        self._started_with: object = None
        self._timer: threading.Timer | None = None

    @contextlib.contextmanager
    def client(self, workers: int) -> Iterator[Client]:
        """A client of the workers. After an error or an interrupt they are stopped, as they may still be busy."""
        from robust.execution.local_cluster import local_client

        if not self._lock.acquire(blocking=False):  # another thread has them
            with local_client(workers) as client:
                yield client
            return
        try:
            if self._timer:
                self._timer.cancel()
            # Workers inherit the environment, which may hold the keys to a store.
            wanted = (workers, os.getcwd(), dict(os.environ))
            if self._client is None or self._client.status != "running" or wanted != self._started_with:
                self._stop()
                self._client = self._stack.enter_context(local_client(workers))
                self._started_with = (workers, os.getcwd(), dict(os.environ))  # Dask sets some variables itself
                atexit.register(self._stop)  # later than Dask's own handlers, and so run before them
            yield self._client
            self._timer = threading.Timer(IDLE_SECONDS, self._stop_if_idle)
            self._timer.daemon = True
            self._timer.start()
        except BaseException:
            self._stop()
            raise
        finally:
            self._lock.release()

    def _stop_if_idle(self) -> None:
        with self._lock:
            if self._timer is threading.current_thread():
                self._stop()

    def _stop(self) -> None:
        self._client = None
        atexit.unregister(self._stop)
        self._stack.close()


standing_client = _Standing().client

"""Where to compute: this process, local workers, a user's client, a running scheduler, or a job queue."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from robust.errors import RunError, StudyError, quoted
from robust.execution import tasks
from robust.execution.cores import available_cores, visible_cores
from robust.execution.pool import DaskPool, Pool
from robust.execution.profile import read_profile
from robust.execution.standing_workers import in_notebook, standing_client
from robust.execution.threads import thread_pool
from robust.store.store import Store

if TYPE_CHECKING:
    from distributed import Client

DASK_START = 3.0  # seconds, with its imports and its end


class Where:
    """Where to compute: on `workers` threads or processes of this machine, unless another place is given."""

    def __init__(
        self,
        *,
        workers: int | None = None,
        client: Client | None = None,
        scheduler: str | Path | None = None,
        cluster: str | Path | None = None,
        progress: bool = True,
    ) -> None:
        choices = {"workers": workers, "client": client, "scheduler": scheduler, "cluster": cluster}
        given = [name for name, value in choices.items() if value is not None]
        if len(given) > 1:
            raise StudyError(f"{' and '.join(given)} each say where to compute. Give only one.")
        if workers is not None and (type(workers) is not int or not 1 <= workers <= 4096):
            raise StudyError(f"workers must be a whole number from 1 to 4096, not {quoted(workers)}.")
        if client is not None and not hasattr(client, "nthreads"):
            raise StudyError(f"client must be a distributed.Client, not {quoted(type(client).__name__)}.")
        self.workers, self.client, self.scheduler = workers, client, scheduler
        self.progress = progress
        self.profile = None if cluster is None else read_profile(cluster)
        self.patience = _seconds_from_environment("ROBUST_WORKER_TIMEOUT", self.profile.wait if self.profile else 60)

    @contextlib.contextmanager
    def pool(self, seconds: float, most_tasks: float = math.inf, store: Store | None = None) -> Iterator[Pool]:
        """A pool for work that would take one core about so many `seconds`.

        No more workers are started than there are tasks. Workers that are not ours are checked before any work.
        """
        threads = int(min(self.workers or visible_cores(), most_tasks))
        with contextlib.ExitStack() as stack:
            if self.profile:
                from robust.execution.job_queue import queue_client

                client, trouble = stack.enter_context(queue_client(self.profile, most_tasks))
                yield _checked(DaskPool(client, self.patience, trouble), store)
            elif self.client or self.scheduler:
                client = self.client or stack.enter_context(_connected(str(self.scheduler), self.patience))
                yield _checked(DaskPool(client, self.patience), store)
            elif is_small(seconds, threads):
                yield stack.enter_context(thread_pool(threads))
            else:
                yield DaskPool(stack.enter_context(self._local_client(most_tasks)), self.patience)

    def _local_client(self, most_tasks: float) -> contextlib.AbstractContextManager[Client]:
        from robust.execution.local_cluster import local_client

        count = self.workers or available_cores()
        return standing_client(count) if in_notebook() else local_client(int(min(count, most_tasks)))


def is_small(seconds: float, threads: int) -> bool:
    """Whether this process would be done before Dask had started."""
    limit = _seconds_from_environment("ROBUST_SMALL_WORK", DASK_START, may_be_zero=True)
    return seconds < limit * min(threads, visible_cores())


def _seconds_from_environment(variable: str, default: float, may_be_zero: bool = False) -> float:
    text = os.environ.get(variable, default)
    with contextlib.suppress(ValueError):
        if 0 < float(text) < math.inf or (may_be_zero and float(text) == 0):
            return float(text)
    allowed = "from 0 up" if may_be_zero else "above 0"
    raise StudyError(f"{variable} must be a number of seconds {allowed}, not {quoted(text)}.")


def _connected(scheduler: str, patience: float) -> Client:
    """A client of the scheduler with this address or file. TLS settings come from Dask's own configuration."""
    from distributed import Client

    is_file = ":" not in scheduler or Path(scheduler).is_file()
    deadline = time.monotonic() + min(patience, 30)
    while is_file and not _is_written(Path(scheduler)):
        if time.monotonic() > deadline:  # a scheduler that is starting needs a moment to write it
            raise StudyError(f"{quoted(scheduler)} is neither a scheduler file nor an address such as tcp://host:8786.")
        time.sleep(0.2)
    try:
        place = {"scheduler_file": scheduler} if is_file else {"address": scheduler}
        return Client(**place, timeout=min(patience, 30), set_as_default=False)
    except (OSError, RuntimeError) as error:
        raise RunError(
            f"cannot reach the scheduler {scheduler}: {error}. Is it running, and with the same TLS settings?"
        ) from None
    except (ValueError, TypeError, KeyError) as error:
        raise StudyError(f"cannot use the scheduler {quoted(scheduler)}: {error}") from None


def _is_written(scheduler_file: Path) -> bool:
    return scheduler_file.is_file() and scheduler_file.read_bytes().rstrip().endswith(b"}")


def _checked(pool: DaskPool, store: Store | None) -> Pool:
    """The pool, once its workers have shown that they have this release and can reach the store."""
    location, token = (store.files.location, store.token) if store else (None, "")
    for address, problem in pool.on_each_worker(tasks.check_worker, tasks.release(), location, token).items():
        if isinstance(problem, ImportError | AttributeError):
            raise RunError(
                f"the worker {address} lacks robust {tasks.release()} ({problem}). Install the same release on all."
            )
        if isinstance(problem, RunError):
            raise RunError(f"{address}: {problem}")
    return pool

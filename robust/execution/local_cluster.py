"""A cluster of processes on this machine, listening on loopback only."""

import contextlib
import logging
import multiprocessing.spawn
import os
import signal
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Client, LocalCluster

from robust.errors import RunError

_SETTINGS = {
    "distributed.deploy.lost-worker-timeout": "1h",  # by default, a worker that restarts slowly is dropped for good
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.multiprocessing-method": "spawn",
}


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Client]:
    with dask.config.set(_SETTINGS), _spawning_without_main():
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # with None, the scheduler still opens port 8787
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        except (RuntimeError, OSError) as error:
            raise RunError(f"the local workers did not start: {error} Run the same command again.") from error
        with cluster, Client(cluster, set_as_default=False) as client:
            try:
                yield client
            finally:
                _stop_workers(cluster)


def _stop_workers(cluster: LocalCluster) -> None:
    """At once: a kernel cannot be interrupted, and no file is ever left half written."""
    from distributed.core import Status

    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # it reports the broken connections, later
    for nanny in cluster.workers.values():
        if nanny.pid:
            nanny.status = Status.closing_gracefully  # so that it starts no replacement
            with contextlib.suppress(OSError):
                os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


@contextlib.contextmanager
def _spawning_without_main() -> Iterator[None]:
    """A spawned process runs its parent's script again, unless that has a `__main__` guard. Ours need none of it."""
    original = multiprocessing.spawn.get_preparation_data

    def preparation_data(name: str) -> dict[str, Any]:
        data = original(name)
        if not name.startswith("Dask Worker"):
            return data
        if hasattr(signal, "pthread_sigmask"):
            # Ctrl-C is for the driver. This runs in the thread that starts the worker, whose mask the worker inherits.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        return {key: value for key, value in data.items() if not key.startswith("init_main")}

    multiprocessing.spawn.get_preparation_data = preparation_data
    try:
        yield
    finally:
        multiprocessing.spawn.get_preparation_data = original

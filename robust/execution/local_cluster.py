"""A cluster of processes on this machine, listening on loopback only, and only to each other."""

import contextlib
import logging
import os
import signal
from collections.abc import Iterator

import dask
from distributed import Client, LocalCluster

from robust.errors import RunError
from robust.execution.security import NO_PAGES, keys_in_memory
from robust.execution.spawning import spawning_without_main

_SETTINGS = {
    "distributed.deploy.lost-worker-timeout": "1h",  # by default, a worker that restarts slowly is dropped for good
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.multiprocessing-method": "spawn",
    **NO_PAGES,
}


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """A client of so many new single-threaded workers, which end with the context."""
    with dask.config.set(_SETTINGS), spawning_without_main():
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                protocol="tls://",
                security=keys_in_memory(),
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
    """Kills the workers, as a kernel cannot be interrupted. No file is ever left half written."""
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # it reports the broken connections, later
    for nanny in cluster.workers.values():
        if nanny.pid:
            nanny.close_gracefully()  # so that it starts no replacement
            with contextlib.suppress(OSError):
                os.kill(nanny.pid, getattr(signal, "SIGKILL", signal.SIGTERM))

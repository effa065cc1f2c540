"""The one patch of `multiprocessing`: Dask's local workers do not run the user's script, and do not hear Ctrl-C.

Neither Python nor Dask has an option for this. `fork` is unsafe beside threads, `forkserver` runs the script too, and
the workers of Dask's `SubprocessCluster` are not tied to the life of a driver that is killed.
tests/execution/test_libraries.py pins what the patch relies on.
"""

import contextlib
import multiprocessing.spawn
import signal
from collections.abc import Iterator
from typing import Any

WORKER_NAME = "Dask Worker"  # how the name of a worker's process begins


@contextlib.contextmanager
def spawning_without_main() -> Iterator[None]:
    """Within this, a script needs no `__main__` guard to start workers. Other processes are spawned as ever."""
    original = multiprocessing.spawn.get_preparation_data

    def preparation_data(name: str) -> dict[str, Any]:
        data = original(name)
        if not name.startswith(WORKER_NAME):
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

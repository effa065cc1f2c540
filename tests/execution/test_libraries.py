"""What we rely on in multiprocessing and Dask beyond their documentation."""

import multiprocessing.spawn
import signal
import sys
from types import SimpleNamespace

from robust.execution.local_cluster import local_client
from robust.execution.spawning import WORKER_NAME, spawning_without_main

MEND = "robust/execution/spawning.py needs mending"


def test_multiprocessing_names_the_script_to_run_again_under_init_main(monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", SimpleNamespace(__spec__=None, __file__="/script.py"))
    data = multiprocessing.spawn.get_preparation_data("any")
    assert [key for key, value in data.items() if value == "/script.py"] == ["init_main_from_path"], MEND


def test_other_processes_are_spawned_as_ever_and_the_patch_is_undone():
    original = multiprocessing.spawn.get_preparation_data
    with spawning_without_main():
        assert multiprocessing.spawn.get_preparation_data("a user's") == original("a user's")
    assert multiprocessing.spawn.get_preparation_data is original


def test_the_patch_reaches_dasks_workers():
    def look():
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [])
        return multiprocessing.current_process().name, signal.SIGINT in blocked

    with local_client(1) as client:
        ((name, is_deaf_to_ctrl_c),) = client.run(look).values()
    assert name.startswith(WORKER_NAME), f"Dask has renamed its processes: {MEND}"
    assert is_deaf_to_ctrl_c, f"spawning no longer calls get_preparation_data in the starting thread: {MEND}"

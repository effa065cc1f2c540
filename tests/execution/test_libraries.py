"""What we rely on in multiprocessing, Dask and dask-jobqueue beyond their documentation."""

import multiprocessing.spawn
import os
import signal
import sys
from types import SimpleNamespace

import pytest

import robust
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


@pytest.mark.parametrize("accepted", [0, 1])
def test_a_cluster_closes_after_a_refused_job_and_cancels_the_others(accepted, tank, tmp_path, monkeypatch):
    """The queue here is two scripts. It takes so many jobs, and never runs them."""
    scripts = {
        "sbatch": f"[ {accepted} = 1 ] && mkdir taken && echo 77 && exit\necho the queue is full >&2\nexit 1",
        "scancel": 'echo "$1" >> cancelled',
    }
    for name, text in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "profile.toml").write_text('manager = "slurm"\nmemory = "1GB"\njobs = 2')
    (tmp_path / "cancelled").touch()
    with pytest.raises(robust.RunError, match=r"(?s)the queue refused a job: .*the queue is full"):
        robust.run(tank, cluster="profile.toml")
    assert set((tmp_path / "cancelled").read_text().split()) == ({"77"} if accepted else set())

import contextlib
import json
import os
import signal
import subprocess

import psutil
import pytest

import robust
from tests.helpers import bits, command, finished_chunks, snapshot, started, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def on_dask(monkeypatch):
    monkeypatch.setenv("ROBUST_SMALL_WORK", "0")


@pytest.fixture(params=["0", "1000"], ids=["on Dask", "on threads"])
def anywhere(request, monkeypatch):
    monkeypatch.setenv("ROBUST_SMALL_WORK", request.param)


def under_way(long, store, *arguments):
    process = started("run", long.study, "-o", store, *arguments)
    wait_until(lambda: finished_chunks(store) >= 2)
    return process


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]


def test_resume_after_kill_gives_the_same_cube(long, tmp_path, client, anywhere):
    store = tmp_path / "cube.zarr"
    process = under_way(long, store)
    workers = workers_of(process)
    process.kill()
    process.communicate()
    assert not psutil.wait_procs(workers, timeout=20)[1]
    counts, kept = (
        robust.status(store),
        {path: time for path, time in snapshot(store / "status").items() if path.suffix != ".partial"},
    )
    assert 0 < counts["done"] < counts["total"]
    assert bits(robust.run(long.study, store, client=client)) == long.bits
    assert snapshot(store).items() >= kept.items()
    assert not list(store.rglob("*.partial"))


def test_a_run_outlives_all_its_workers_being_killed(long, tmp_path, on_dask):
    process = under_way(long, tmp_path / "cube.zarr", "--workers", 2)
    workers = workers_of(process)
    assert len(workers) == 2
    for worker in workers:
        worker.kill()
    _, log = process.communicate(timeout=200)
    assert (process.returncode, "Traceback" in log) == (0, False), log
    assert bits(tmp_path / "cube.zarr") == long.bits


@contextlib.contextmanager
def deaf_to(number):
    """The worst that a command can inherit, as from a shell's background job: the signal is ignored, and blocked."""
    handler, mask = signal.signal(number, signal.SIG_IGN), signal.pthread_sigmask(signal.SIG_BLOCK, [number])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(number, handler)


@pytest.mark.parametrize(("number", "send"), [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)])
def test_a_signal_stops_the_run_and_says_how_to_go_on(long, tmp_path, client, number, send, anywhere):
    store = tmp_path / "cube.zarr"
    with deaf_to(number):
        process = started("run", long.study, "-o", store)
    wait_until(lambda: finished_chunks(store) >= 2)
    workers = workers_of(process)
    send(process.pid, number)
    _, log = process.communicate(timeout=60)
    assert process.returncode == 128 + number
    assert log.endswith("Stopped. What was finished is kept: run the same command again to go on.\n"), log
    assert "Traceback" not in log
    assert not psutil.wait_procs(workers, timeout=20)[1]
    assert robust.status(store)["done"] < 1536
    assert bits(robust.run(long.study, store, client=client)) == long.bits


INTERRUPTED_FINALIZER = """
import signal, time

class Task:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

Task()
for _ in range(100):
    time.sleep(0.1)
"""


def test_ctrl_c_is_not_lost_in_a_finalizer(tmp_path):
    (tmp_path / "model.py").write_text(INTERRUPTED_FINALIZER)
    (tmp_path / "study.toml").write_text('system = "model.py:system"')
    assert command("run", "study.toml", cwd=tmp_path, status=130).stderr.startswith("Stopped.")


POISON = """
import os
from robust.store.store import Store

def dask_setup(worker):
    scenarios = Store.scenarios
    def poisoned(cube, index):
        if index == (0, 1, 0):
            {}
        return scenarios(cube, index)
    Store.scenarios = poisoned
"""


@pytest.mark.parametrize(
    ("poison", "cause"), [("raise ValueError('bad luck')", "ValueError: bad luck"), ("os._exit(1)", "its worker died")]
)
def test_a_chunk_that_keeps_failing_is_recorded_and_tried_again(tank, tmp_path, client, poison, cause, on_dask):
    store = tmp_path / "cube.zarr"
    (tmp_path / "poison.py").write_text(POISON.format(poison))
    settings = {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(tmp_path / "poison.py")]),
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1",
    }
    assert cause in command("run", tank, "-o", store, status=1, **settings).stderr
    counts = robust.status(store)
    assert (counts["done"], counts["errors"]) == (160, 32)
    assert cause in counts["causes"][0]
    assert bits(robust.run(tank, store, client=client)) == bits(
        robust.run(tank, tmp_path / "fresh.zarr", client=client)
    )
    assert robust.status(store)["causes"] == []


@pytest.fixture
def small_disk(tmp_path):
    """A directory on a file system of its own, and a function that changes its mount options."""
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield disk, lambda options: subprocess.run(["mount", "-o", f"remount,{options}", disk], check=True)
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_or_read_only_disk_gives_a_message_and_a_store_that_resumes(long, small_disk, client, anywhere):
    disk, remount = small_disk
    store = disk / "cube.zarr"
    assert (
        "No space left on device. What was finished is kept" in command("run", long.study, "-o", store, status=1).stderr
    )
    assert 0 < robust.status(store)["done"] < 1536
    remount("ro")
    with pytest.raises(robust.RunError, match="Read-only file system"):
        robust.run(long.study, store, client=client)
    remount("rw,size=16m")
    assert bits(robust.run(long.study, store, client=client)) == long.bits
    remount("ro")
    assert bits(robust.run(long.study, store, client=client)) == long.bits


def test_two_whole_runs_and_two_shards_at_once_make_one_right_cube(long, tmp_path):
    store = tmp_path / "cube.zarr"
    shards = [[], [], ["--shard", "1/3"], ["--shard", "2/3"]]
    for process in [started("run", long.study, "-o", store, "--workers", 1, *shard) for shard in shards]:
        _, log = process.communicate(timeout=400)
        assert process.returncode == 0, log
    assert bits(store) == long.bits
    assert json.loads(command("status", store, "--verify", "--json").stdout)["damaged"] == []


def test_a_run_stops_writing_to_a_store_that_another_has_replaced(long, tank, tmp_path, client, anywhere):
    store = tmp_path / "cube.zarr"
    process = under_way(long, store, "--workers", 1)
    robust.run(tank, store, overwrite=True, client=client)
    _, log = process.communicate(timeout=100)
    assert (process.returncode, "replaced" in log) == (1, True), log
    assert bits(store) == bits(robust.run(tank, tmp_path / "fresh.zarr", client=client))

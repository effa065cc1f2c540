import os
import subprocess
import sys

import psutil
import pytest

import robust
from robust.execution.cores import available_cores
from robust.execution.local_cluster import local_client
from tests.helpers import TANK, bits, command, snapshot

# Every function of the language is in this loop.
EVERYTHING = TANK.replace(
    "u - outflow", "u - outflow + 0.1*(sin(x)*cos(9*t) + tanh(x)^1.3 - log(1 + x)*exp(-x)) + d"
).replace(
    "[set]",
    '[set]\nd = "uniform(-1, 1) * mod(x, 0.3) + ou(0.1, 1)"\nu.delay = "0.025*k"\nu.lag = 0.02\nx.order = "0.6*k"',
)


@pytest.mark.slow
def test_cubes_are_identical_for_any_worker_count_and_cpu(tank, tmp_path, client):
    tank.write_text(EVERYTHING)
    flags = "+avx,+avx2,+fma" if "avx2" in open("/proc/cpuinfo").read() else ""  # noqa: SIM115
    runs = [
        (1, {}),
        (2, {}),
        (2, {"ROBUST_CPU_FEATURES": ""}),
        (2, {"ROBUST_CPU_FEATURES": flags}),
    ]
    for number, (workers, environment) in enumerate(runs):
        command("run", tank, "-o", tmp_path / f"{number}.zarr", "--workers", workers, **environment)
        assert bits(tmp_path / f"{number}.zarr") == bits(tmp_path / "0.zarr")
    assert (robust.open(tmp_path / "0.zarr").status == 1).all()
    assert bits(robust.run(tank, tmp_path / "dask.zarr", client=client)) == bits(tmp_path / "0.zarr")


def test_running_again_does_only_what_is_missing(tank, tmp_path, client):
    store = tmp_path / "tank.zarr"
    whole, before = bits(robust.run(tank, store, client=client)), snapshot(store)
    robust.run(tank, store, client=client)
    assert snapshot(store) == before

    (store / "status/c.0.1.0").unlink()
    assert robust.status(store)["done"] < 192
    assert bits(robust.run(tank, store, client=client)) == whole
    assert {path.name for path, written in snapshot(store).items() if written != before[path]} == {"c.0.1.0"}


def test_a_small_study_uses_every_worker_and_leaves_the_client_open(tank, tmp_path, client):
    def executed():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    before = executed()
    robust.run(tank, tmp_path / "tank.zarr", client=client)
    assert all(count > before[worker] for worker, count in executed().items())


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tank, tmp_path, monkeypatch):
    monkeypatch.setenv("ROBUST_SMALL_WORK", "0")
    (tmp_path / "script.py").write_text(
        'import robust\nprint("started")\nprint(int(robust.run("tank.toml").status.sum()))'
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert done.stdout.split() == ["started", "192"]
    assert all(line.startswith("Scenarios:") for line in done.stderr.splitlines())


@pytest.mark.slow
def test_the_local_cluster_listens_on_loopback_only_and_leaves_nothing_behind():
    with local_client(2) as client:
        workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]
        sockets = [
            x for process in [psutil.Process(), *workers] for x in process.net_connections() if x.status == "LISTEN"
        ]
        assert len(sockets) >= 3
        assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert not psutil.wait_procs(workers, timeout=20)[1]


def test_a_batch_job_uses_the_cores_that_it_was_given(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "1")
    assert available_cores() == 1

import contextlib
import json
import os
import subprocess
import sys
import time
import urllib.request

import pytest
from distributed import Client, Status

import robust
from robust.execution.pool import DaskPool
from tests.helpers import S3, bits, command, finished_chunks, free_port, is_listening, started, wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def spawn(tmp_path):
    """Starts `python -m ...` far from the study, and kills it after the test."""
    (tmp_path / "elsewhere").mkdir()
    with contextlib.ExitStack() as stack:

        def start(*arguments, stderr=subprocess.DEVNULL, **environment):
            line = [sys.executable, "-m", *map(str, arguments)]
            process = subprocess.Popen(line, cwd=tmp_path / "elsewhere", env=os.environ | environment, stderr=stderr)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield start


def scheduler(spawn, file, *arguments, **environment):
    spawn("distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, *arguments, **environment)
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    return json.loads(file.read_text())["address"]


def worker(spawn, address, *arguments, **environment):
    return spawn(
        "distributed.cli.dask_worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1, *arguments, **environment
    )


@pytest.mark.slow
def test_workers_come_and_go_and_with_none_left_the_run_fails(long, spawn, tmp_path):
    store, file = tmp_path / "cube.zarr", tmp_path / "scheduler.json"
    address = scheduler(spawn, file)
    first = worker(spawn, address)
    process = started("run", long.study, "-o", store, "--scheduler", file, ROBUST_WORKER_TIMEOUT="12")
    wait_until(lambda: finished_chunks(store) >= 1)
    first.kill()
    before = finished_chunks(store)
    second = worker(spawn, address)
    wait_until(lambda: finished_chunks(store) > before + 1)
    second.kill()
    _, log = process.communicate(timeout=100)
    assert (process.returncode, "there has been no worker for 12 s" in log) == (1, True), log

    worker(spawn, address)
    command("run", long.study, "-o", store, "--scheduler", address)
    assert bits(store) == long.bits


@pytest.mark.slow
def test_a_lost_or_absent_scheduler_is_an_error_and_no_hang(long, spawn, tmp_path):
    store, port = tmp_path / "cube.zarr", free_port()
    arguments = ("run", long.study, "-o", store, "--scheduler", f"tcp://127.0.0.1:{port}")
    assert "cannot reach the scheduler" in command(*arguments, status=1, ROBUST_WORKER_TIMEOUT="1").stderr
    head = spawn("distributed.cli.dask_scheduler", *LOOPBACK, "--port", port)
    worker(spawn, arguments[-1])
    process = started(*arguments, ROBUST_WORKER_TIMEOUT="15")
    wait_until(lambda: finished_chunks(store) >= 1)
    head.kill()
    _, log = process.communicate(timeout=120)
    assert (process.returncode, "scheduler was lost" in log, "Traceback" in log) == (1, True, False), log


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preload", "message"),
    [
        ("import robust; robust.__version__ = '0.0.1'", "a worker has robust 0.0.1"),
        ("import sys; sys.modules['robust'] = None", "lacks robust"),
        ("from robust.store.files import Files; Files.read = lambda *_: None", "a worker cannot use the store"),
    ],
)
def test_unfit_workers_are_found_before_any_work(tank, spawn, tmp_path, preload, message):
    address = scheduler(spawn, tmp_path / "scheduler.json")
    unfit = worker(spawn, address, "--preload", preload)
    with pytest.raises(robust.RunError, match=message):
        robust.run(tank, tmp_path / "cube.zarr", scheduler=address)
    assert (robust.status(tmp_path / "cube.zarr")["done"], unfit.poll()) == (0, None)


@pytest.mark.slow
def test_dasks_tls_settings_are_honoured_and_workers_need_nothing_of_the_users(spawn, tmp_path):
    from distributed.security import Security

    security, prefix = Security.temporary(), "DASK_DISTRIBUTED__COMM__TLS__"
    (tmp_path / "cert.pem").write_text(security.tls_client_cert)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    tls = {
        f"{prefix}{role}__{part.upper()}": str(tmp_path / f"{part}.pem")
        for role in ("CLIENT", "WORKER", "SCHEDULER")
        for part in ("cert", "key")
    }
    tls |= {f"{prefix}CA_FILE": str(tmp_path / "cert.pem"), "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "true"}
    address = scheduler(spawn, tmp_path / "scheduler.json", "--protocol", "tls", **tls)
    assert address.startswith("tls://")
    worker(spawn, address, "--protocol", "tls", **tls)

    (tmp_path / "log.csv").write_text("t,v\n0,3\n")
    plant = """{"states": {"x": {"rate": 'table("log.csv", "v")'}}}"""
    (tmp_path / "model.py").write_text(
        f"import robust\nsystem = robust.System(plant={plant}, time=dict(duration=2, step=1))"
    )
    (tmp_path / "study.toml").write_text('system = "model.py:system"')
    command("run", "study.toml", "--scheduler", address, cwd=tmp_path, **tls)
    assert robust.open(tmp_path / "results/study.zarr")["x.final"].item() == 6


def test_shards_in_any_order_share_out_the_work(tank, tmp_path, client):
    store, done = tmp_path / "cube.zarr", []
    for shard in ("2/3", (0, 3), "1/3"):
        robust.run(tank, store, shard=shard, client=client)
        done.append(robust.status(store)["done"])
    assert done == [64, 128, 192]
    assert bits(store) == bits(robust.run(tank, tmp_path / "whole.zarr", client=client))


@pytest.mark.slow
def test_a_shard_reads_and_counts_only_its_own_chunks(tank, tmp_path):
    store = tmp_path / "cube.zarr"
    robust.run(tank, store, shard="0/3")
    for path in store.glob("*/c.*"):
        if path.parent.name in ("status", "passed"):
            path.write_bytes(b"damaged")
    outcome = json.loads(command("run", tank, "-o", store, "--shard", "1/3", "--json").stdout)
    assert (outcome["total"], outcome["done"]) == (64, 64)


def own_cluster(**options):
    from distributed import LocalCluster

    listening = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    return LocalCluster(
        threads_per_worker=1, processes=False, protocol="tcp://", memory_limit=0, **listening, **options
    )


@pytest.mark.slow
def test_an_adaptive_cluster_at_zero_workers_starts(tank, tmp_path):
    with own_cluster(n_workers=0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        assert (robust.run(tank, tmp_path / "cube.zarr", client=client).status == 1).all()


@pytest.mark.slow
def test_the_tasks_of_a_paused_worker_go_to_another(capsys):
    def pause(dask_worker):
        dask_worker.status = Status.paused

    with own_cluster(n_workers=2) as cluster, Client(cluster, set_as_default=False) as client:
        client.sync(cluster.scheduler.extensions["stealing"].stop)  # it takes only some of them
        results = DaskPool(client, patience=1).completed(time.sleep, [0.2] * 6)
        next(results)
        client.run(pause, workers=[cluster.workers[0].address])
        assert len(list(results)) == 5
    assert "Dask has paused 1 of 2 workers" in capsys.readouterr().err


@pytest.mark.slow
def test_workers_that_all_stay_paused_for_memory_are_an_error(tank, spawn, tmp_path):
    address = scheduler(spawn, tmp_path / "scheduler.json")
    worker(spawn, address, "--memory-limit", "20MB")
    with Client(address, set_as_default=False) as client:
        wait_until(lambda: [x["status"] for x in client.scheduler_info()["workers"].values()] == ["paused"])
    log = command("run", tank, "--scheduler", address, cwd=tmp_path, status=1, ROBUST_WORKER_TIMEOUT="2").stderr
    assert "Dask keeps all workers paused" in log


REOPENING = """
import sys, pytest, robust
study, store = sys.argv[1:]
assert robust.status(store, verify=True)["done"] == 64
assert robust.open(store).load().equals(robust.run(study).load())
other = robust.load(study, set={"sampling.samples": 3, "u.max": 1})
with pytest.raises(robust.StudyError, match="different study"):
    robust.run(other, store)
robust.run(other, store, overwrite=True)
assert robust.open(store).load().equals(robust.run(other, "other.zarr").load())
"""


@pytest.mark.slow
def test_a_store_on_s3(tank, spawn, tmp_path):
    tank.write_text(tank.read_text().replace("relay.gain = [0.1, 0.5, 1]", ""))
    port = free_port()
    with (tmp_path / "requests").open("w") as requests:
        spawn("moto.server", "-H", "127.0.0.1", "-p", port, stderr=requests)
    wait_until(lambda: is_listening(port))
    endpoint, store = f"http://127.0.0.1:{port}", "s3://results/tank.zarr"
    urllib.request.urlopen(urllib.request.Request(f"{endpoint}/results", method="PUT")).close()
    s3 = S3 | {"AWS_ENDPOINT_URL": endpoint}

    command("run", tank, "-o", store, "--set", "sampling.samples=40", "--shard", "0/2", **s3)
    command("run", tank, "-o", store, **s3)
    log = (tmp_path / "requests").read_text()
    assert ("PUT /results/tank.zarr/status/c." in log, "delete" in log.lower()) == (True, False)
    subprocess.run([sys.executable, "-c", REOPENING, tank, store], cwd=tmp_path, env=os.environ | s3, check=True)

import contextlib
import json
import os
import subprocess
import sys
import urllib.request

import pytest

import robust
from robust.execution.job_queue import make_cluster, read_profile
from tests.helpers import ROOT, bits, command, finished_chunks, free_port, is_listening, started, wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def spawn(tmp_path):
    """Starts `python -m ...` far from the study, and kills it after the test."""
    (tmp_path / "elsewhere").mkdir()
    with contextlib.ExitStack() as stack:

        def start(*arguments, **environment):
            line = [sys.executable, "-m", *map(str, arguments)]
            process = subprocess.Popen(
                line, cwd=tmp_path / "elsewhere", env=os.environ | environment, stderr=subprocess.DEVNULL
            )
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
def test_a_store_on_s3(tank, spawn, tmp_path, client):
    port = free_port()
    spawn("moto.server", "-H", "127.0.0.1", "-p", port)
    wait_until(lambda: is_listening(port))
    endpoint, store = f"http://127.0.0.1:{port}", "s3://results/tank.zarr"
    urllib.request.urlopen(urllib.request.Request(f"{endpoint}/results", method="PUT")).close()
    s3 = {"AWS_ENDPOINT_URL": endpoint, "AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test"}
    s3 |= {"AWS_DEFAULT_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true"}

    command("run", tank, "-o", store, "--set", "sampling.samples=40", "--shard", "0/2", **s3)
    command("run", tank, "-o", store, **s3)
    assert json.loads(command("status", store, "--verify", "--json", **s3).stdout)["done"] == 192
    assert "different study" in command("run", tank, "-o", store, "--set", "u.max=1", status=2, **s3).stderr
    command("export", store, "-o", tmp_path / "s3.csv", **s3)
    local = robust.export(robust.run(tank, tmp_path / "local.zarr", client=client), tmp_path / "local.csv")
    assert (tmp_path / "s3.csv").read_text() == local.read_text()


@pytest.mark.parametrize(
    ("manager", "directive"),
    [("slurm", "#SBATCH -p fast"), ("pbs", "#PBS -q fast"), ("sge", "#$ -q fast"), ("lsf", "#BSUB -q fast")],
)
def test_each_shipped_profile_makes_its_job_script(manager, directive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "profile.toml").write_text(
        'queue = "fast"\naccount = "ours"\n' + (ROOT / f"cluster/{manager}.toml").read_text()
    )
    with make_cluster(read_profile("profile.toml")) as cluster:
        script = cluster.job_script()
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
    assert all(part in script for part in (directive, "ours", "--host 127.0.0.1", "--nthreads 1"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('manager = "slurm"', '"memory" is missing'),
        ('manager = "slurm"\nmemory = "1GB"\njob = 2', 'Did you mean "jobs"'),
        ('manager = "condor"\nmemory = "1GB"', "manager: .* Choose from: slurm"),
        ('manager = "slurm"\nmemory = "1GB"\nqueue = "a\\necho"', "queue: "),
    ],
)
def test_a_mistake_in_a_profile_is_refused_before_anything_is_written(tank, tmp_path, text, message):
    (tmp_path / "profile.toml").write_text(text)
    with pytest.raises(robust.StudyError, match=f"profile.toml: .*{message}"):
        robust.run(tank, tmp_path / "cube.zarr", cluster=tmp_path / "profile.toml")
    assert not (tmp_path / "cube.zarr").exists()

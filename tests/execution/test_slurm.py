"""Against a real Slurm of one node, which these tests start on loopback."""

import socket

import pytest

import robust
from tests.execution.slurm import running_slurm
from tests.helpers import ROOT, TANK, bits, command, finished_chunks, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def slurm():
    host = socket.gethostname().split(".")[0]
    if not socket.gethostbyname(host).startswith("127."):
        pytest.skip("Slurm would listen beyond loopback, as the host name does not resolve to it")
    with running_slurm(host, "127.0.0.1", {host: ("127.0.0.1", 2, ())}) as slurm:
        yield slurm


def test_the_shipped_profile_starts_workers_and_cancels_them(slurm, long, tmp_path):
    command("run", long.study, "--cluster", ROOT / "cluster/slurm.toml", cwd=tmp_path, **slurm.environment)
    assert bits(tmp_path / "results/long.zarr") == long.bits
    assert list(tmp_path.glob("results/logs/*"))
    wait_until(lambda: not slurm.jobs())


def test_a_job_that_dies_before_it_connects_is_reported_with_its_log(slurm, tank, tmp_path):
    (tmp_path / "profile.toml").write_text('manager = "slurm"\nmemory = "1GB"\noptions.python = "/absent/python"')
    log = command("run", tank, "--cluster", "profile.toml", cwd=tmp_path, status=1, **slurm.environment).stderr
    assert "3 jobs in a row ended" in log
    assert log.endswith("/absent/python: No such file or directory\n")


def test_a_job_that_the_queue_refuses_is_reported_at_once(slurm, tank, tmp_path):
    (tmp_path / "profile.toml").write_text('manager = "slurm"\nmemory = "1GB"\nqueue = "absent"')
    assert (
        "invalid partition"
        in command("run", tank, "--cluster", "profile.toml", cwd=tmp_path, status=1, **slurm.environment).stderr
    )


def test_scancel_and_resume(slurm, long, tmp_path):
    store, submit = (
        tmp_path / "results/long.zarr",
        ["sbatch", "--cpus-per-task=1", ROOT / "cluster/sweep.sbatch", long.study],
    )
    slurm(*submit, cwd=tmp_path)
    wait_until(lambda: finished_chunks(store) >= 1)
    slurm("scancel", *slurm.jobs())
    wait_until(lambda: not slurm.jobs())
    assert robust.status(store)["done"] < 1536
    assert "run the same command again" in next(tmp_path.glob("robust-*.log")).read_text()
    slurm(*submit, cwd=tmp_path)
    wait_until(lambda: not slurm.jobs(), 300)
    assert bits(store) == long.bits


def test_a_tuning_job_from_the_shipped_script(slurm, tank, tmp_path):
    tank.write_text(
        TANK.replace("relay.gain = [0.1, 0.5, 1]", "")
        + "[tune]\ntrials = 40\npass_rate = 0.8\ngains.gain = { uniform = [0.1, 2] }"
    )
    slurm("sbatch", ROOT / "cluster/tune.sbatch", tank, cwd=tmp_path)
    wait_until(lambda: not slurm.jobs(), 300)
    assert robust.load(tmp_path / "results/tank.tuning/tuned.toml").sizes["sample"] == 64

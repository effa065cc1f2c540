"""Mishaps in job queues. The queue here is a few scripts, whose jobs are real workers."""

import json
import os
import re
import signal

import pytest

import robust
from robust.execution.job_queue import queue_cluster
from robust.execution.managers import MANAGERS
from robust.execution.profile import Profile, read_profile
from tests.helpers import ROOT, bits, command, started, wait_until

# A job's number is that of its process, and of its group.
SBATCH = """
job=$(mktemp -p .)
cp "$1" "$job"
setsid sh -c 'exec bash "$0" 2>results/logs/robust-$$.err' "$job" >/dev/null 2>&1 </dev/null &
echo $! | tee -a jobs
"""
SQUEUE = 'for job in $(cat jobs); do grep -qs "State:.[RSD]" /proc/$job/status && echo "$job R" || echo "$job F"; done'
SCANCEL = 'for job; do echo "$job" >> cancelled; kill -9 -"$job"; done'


@pytest.fixture
def queue(tmp_path):
    """Writes the queue's commands and a profile, and gives the arguments of `command` that use them."""
    folder = tmp_path / "my runs"
    folder.mkdir()

    def make(profile="", manager="slurm", **scripts):
        for name, text in ({"sbatch": SBATCH, "squeue": SQUEUE, "scancel": SCANCEL} | scripts).items():
            (folder / name).write_text(f"#!/bin/bash\n{text}\n")
            (folder / name).chmod(0o755)
        (folder / "profile.toml").write_text(f'manager = "{manager}"\nmemory = "1GB"\n{profile}')
        return {"cwd": folder, "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}

    return make


@pytest.mark.slow
def test_a_refused_job_is_submitted_again_and_dasks_own_interface_is_used(queue, tank, tmp_path):
    refusal = "echo >> tries; [ $(wc -l < tries) -le 2 ] && echo Socket timed out on send/recv >&2 && exit 1"
    place = queue(sbatch=f"{refusal}\n{SBATCH}") | {"DASK_JOBQUEUE__SLURM__INTERFACE": "lo"}
    log = command("run", tank, "--cluster", "profile.toml", **place).stderr
    assert log.count("Socket timed out") == 1
    assert bits(place["cwd"] / "results/tank.zarr") == bits(robust.run(tank, tmp_path / "local.zarr"))
    assert (place["cwd"] / "cancelled").read_text() == (place["cwd"] / "jobs").read_text()
    assert not list(place["cwd"].rglob("*.pem"))


@pytest.mark.slow
def test_the_run_goes_on_with_the_one_job_that_the_queue_takes(queue, tank):
    """Nor does it mind that the listing does not show this job."""
    place = queue("jobs = 3", squeue="true", sbatch=f"[ -e jobs ] && echo invalid request >&2 && exit 1\n{SBATCH}")
    outcome = json.loads(command("run", tank, "--cluster", "profile.toml", "--json", **place).stdout)
    assert outcome["done"] == 192


@pytest.mark.slow
def test_jobs_that_die_before_they_connect_end_the_run_with_their_log(queue, tank):
    place = queue('prologue = ["echo no such module: python >&2", "exit 1"]')
    log = command("run", tank, "--cluster", "profile.toml", status=1, **place).stderr
    assert re.search(r"3 jobs in a row ended .* results/logs/robust-\d+.err:\n  no such module: python\n$", log)


@pytest.mark.slow
def test_what_lsf_says_is_shown_when_the_wait_is_over(queue, tank):
    bsub = "grep -q BSUB && echo Pending job threshold reached >&2; exit 255"
    place = queue("wait = 1\n[options]\nuse_stdin = true", "lsf", bsub=bsub)
    log = command("run", tank, "--cluster", "profile.toml", status=1, **place).stderr
    assert re.search("no worker for 1 s.*The queue refused a job: Pending job threshold reached", log)


@pytest.mark.slow
def test_ctrl_c_cancels_the_jobs_though_the_listing_hangs(queue, tank):
    place = queue(sbatch="echo 77", squeue="touch asked; sleep 30", scancel='echo "$@" > cancelled')
    process = started("run", tank, "--cluster", "profile.toml", **place)
    wait_until((place["cwd"] / "asked").exists)
    process.send_signal(signal.SIGINT)
    assert "Stopped." in process.communicate(timeout=20)[1]
    assert (process.returncode, (place["cwd"] / "cancelled").read_text()) == (130, "77\n")


@pytest.mark.filterwarnings("ignore:job_extra")
def test_the_older_options_of_a_profile_still_count(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = {"job_extra": ["-l place=excl"], "protocol": "tcp://"}
    with queue_cluster(Profile(manager="pbs", memory="1GB", options=options)) as (cluster, make):
        assert "#PBS -V\n#PBS -l place=excl" in make("one").job_script()
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1")


@pytest.mark.parametrize(
    ("manager", "listing"),
    [
        ("slurm", "11 PD\n12 F"),
        ("pbs", "Job ID Username S\n------ -------- -\n11.head me Q --\n12.head me C 00:00"),
        ("sge", "job-ID prior name state\n-----\n     11 0.5 robust qw\n     12 0.5 robust Eqw"),
        ("lsf", "JOBID USER STAT\n11 me PEND\n12 me EXIT"),
    ],
)
def test_each_queues_listing_is_understood_and_a_failed_one_says_nothing(manager, listing, queue, monkeypatch):
    name = MANAGERS[manager].listing[0]
    monkeypatch.setenv("PATH", queue(**{name: f"echo '{listing}'"})["PATH"])
    assert MANAGERS[manager].states() == {"11": True, "12": False}
    queue(**{name: "exit 1"})
    assert MANAGERS[manager].states() is None


@pytest.mark.parametrize(
    ("manager", "directive"),
    [("slurm", "#SBATCH -p fast"), ("pbs", "#PBS -q fast"), ("sge", "#$ -q fast"), ("lsf", "#BSUB -q fast")],
)
def test_each_shipped_profile_makes_its_job_script(manager, directive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "profile.toml").write_text(
        'queue = "fast"\naccount = "ours"\n' + (ROOT / f"cluster/{manager}.toml").read_text()
    )
    with queue_cluster(read_profile("profile.toml")) as (cluster, make):
        script = make("one").job_script()
        assert cluster.scheduler_address.startswith("tls://127.0.0.1:")
    assert (" -V\n" in script) == (manager in ("pbs", "sge"))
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

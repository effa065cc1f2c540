"""Three hosts and a head node under one real Slurm."""

import os
import subprocess
import sys

import pytest

import robust
from tests.execution.hosts import ADDRESSES, INTERFACE, connected_hosts
from tests.execution.slurm import running_slurm
from tests.helpers import ROOT, S3, TANK, bits, finished_chunks, wait_until

pytestmark = pytest.mark.slow

PROFILE = f'manager = "slurm"\nmemory = "1GB"\ninterface = "{INTERFACE}"\nwait = 200\njobs = 3\n'
NODES = ("one", "two", "three")
# Each worker says where it is, and waits with its chunk while the file `hold` is there. So a mishap finds it at work.
HOLD = """
import os, pathlib, socket, time
from robust.execution import tasks

def held(store, index, write=tasks.write_chunk):
    if len(list(pathlib.Path(store.files.root).glob("status/c.*"))) >= 1:
        pathlib.Path(f"busy-{socket.gethostname()}-{os.environ['SLURM_JOB_ID']}").touch()
        while os.path.exists("hold"):
            time.sleep(0.1)
    write(store, index)

tasks.write_chunk = held
"""


class Cluster:
    """Its commands run on the head node, in `folder`."""

    def __init__(self, hosts, slurm, folder):
        self.hosts, self.slurm, self.folder = hosts, slurm, folder

    def start(self, *line, **environment):
        line = [*self.slurm.head, "env", "-C", self.folder, *map(str, line)]
        variables = os.environ | self.slurm.environment | environment
        return subprocess.Popen(line, env=variables, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    def __call__(self, *line, status=0, **environment):
        return finished(self.start(*line, **environment), status)


def finished(process, status=0):
    _, log = process.communicate(timeout=250)
    assert (process.returncode, "Traceback" in log) == (status, False), log
    return log


@pytest.fixture
def cluster(tmp_path):
    (tmp_path / "profile.toml").write_text(PROFILE)
    gains = ", ".join(str(k / 8) for k in range(1, 17))
    (tmp_path / "study.toml").write_text(TANK.replace("0.1, 0.5, 1", gains).replace("duration = 10", "duration = 100"))
    with connected_hosts(tmp_path) as hosts:
        nodes = {name: (ADDRESSES[name], 1, hosts[name].enter) for name in NODES}
        with running_slurm("head", ADDRESSES["head"], nodes, hosts["head"].enter) as slurm:
            yield Cluster(hosts, slurm, tmp_path)


def test_a_run_outlives_a_host_that_is_cut_off_one_that_dies_and_a_walltime(cluster, tmp_path):
    (tmp_path / "holding.py").write_text(HOLD)
    (tmp_path / "hold").touch()
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace("duration = 100", "duration = 1500"))  # 16 chunks
    (tmp_path / "profile.toml").write_text(f'{PROFILE}options.worker_extra_args = ["--preload", "holding.py"]')
    process = cluster.start("robust", "run", "study.toml", "--cluster", "profile.toml")
    wait_until(lambda: len(list(tmp_path.glob("busy-*"))) == 3)
    assert 0 < finished_chunks(tmp_path / "results/study.zarr") < 4

    cluster.hosts["head"]("ip link set dev to-one down")
    cluster.hosts["two"].kill()
    job = next(tmp_path.glob("busy-three-*")).name.rpartition("-")[2]
    cluster.slurm("scontrol", "update", f"JobId={job}", "EndTime=now+1")
    wait_until(lambda: len(list(tmp_path.glob("busy-three-*"))) == 2, 200)
    assert cluster.slurm("squeue", "-h", "-t", "all", "-j", job, "-o", "%T").strip() == "TIMEOUT"
    (tmp_path / "hold").unlink()
    finished(process)
    assert bits(tmp_path / "results/study.zarr") == bits(robust.run(study, tmp_path / "local.zarr"))


def test_job_arrays_and_workers_on_a_shared_folder_and_on_s3(cluster, tmp_path):
    local = robust.run(tmp_path / "study.toml", tmp_path / "local.zarr")
    expected = robust.export(local, tmp_path / "local.csv").read_text()
    s3 = S3 | {"AWS_ENDPOINT_URL": f"http://{ADDRESSES['head']}:5000"}
    cluster.slurm.daemon(*cluster.slurm.head, sys.executable, "-m", "moto.server", "-H", ADDRESSES["head"])

    def run_array(store):
        cluster("sbatch", "--array=1-3", ROOT / "cluster/array.sbatch", "study.toml", "-o", store, **s3)
        wait_until(lambda: not cluster.slurm.jobs(), 200)

    run_array("array.zarr")
    assert bits(tmp_path / "array.zarr") == bits(local)
    assert set(cluster.slurm("squeue", "-h", "-t", "all", "-o", "%N").split()) == set(NODES)
    logs = [log.read_text() for log in tmp_path.glob("robust-*.log")]
    assert ["(100%)" in log and "\x1b" not in log and "\r" not in log for log in logs] == [True] * 3

    cluster(sys.executable, "-c", "import s3fs; s3fs.S3FileSystem().mkdir('results')", **s3)
    run_array("s3://results/array.zarr")
    cluster("robust", "run", "study.toml", "-o", "s3://results/queue.zarr", "--cluster", "profile.toml", **s3)
    for name in ("array", "queue"):
        cluster("robust", "export", f"s3://results/{name}.zarr", "-o", f"{name}.csv", **s3)
        assert (tmp_path / f"{name}.csv").read_text() == expected

    (tmp_path / "private").mkdir()
    cluster.hosts["one"](f"mount -t tmpfs none {tmp_path / 'private'}")
    (tmp_path / "profile.toml").write_text(f'{PROFILE}directives = ["--nodelist=one"]')
    log = cluster("robust", "run", "study.toml", "-o", "private/cube.zarr", "--cluster", "profile.toml", status=1)
    assert "a worker cannot use the store: on one, there is no store at" in log

"""A real Slurm for tests: on this host, or on hosts that are namespaces of it."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.helpers import free_port, wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.sock
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/ctld.pid
SlurmdPidFile={home}/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
{nodes}
PartitionName=debug Nodes=ALL Default=YES State=UP
"""


class Slurm:
    """Runs a command on the head node, which the command `head` enters."""

    def __init__(self, home, head, stack):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        self.environment = {"SLURM_CONF": str(home / "slurm.conf"), "PATH": path}
        self.head, self.stack = head, stack

    def __call__(self, *line, cwd=None, check=True):
        line = [*self.head, *map(str, line)]
        return subprocess.run(
            line, cwd=cwd, env=os.environ | self.environment, check=check, capture_output=True, text=True
        ).stdout

    def jobs(self):
        return self("squeue", "-h", "-o", "%i").split()

    def daemon(self, *line):
        process = subprocess.Popen([*map(str, line)], env=os.environ | self.environment, stderr=subprocess.DEVNULL)
        self.stack.callback(process.wait)
        self.stack.callback(process.terminate)


@contextlib.contextmanager
def running_slurm(host, address, nodes, head=()):
    """`nodes` has the address of each, its CPUs, and the command that enters it."""
    if not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))) or os.geteuid() != 0:
        pytest.skip("needs Slurm and munge installed, and root to start them")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory, contextlib.ExitStack() as stack:
        home = Path(directory)
        home.chmod(0o755)
        for folder in ("state", *(f"spool-{name}" for name in nodes)):
            (home / folder).mkdir()
        lines = [f"NodeName={name} NodeAddr={at} CPUs={cpus} RealMemory=4000" for name, (at, cpus, _) in nodes.items()]
        places = {"host": host, "address": address, "home": home, "ports": [free_port(), free_port()]}
        (home / "slurm.conf").write_text(CONFIGURATION.format(nodes="\n".join(lines), **places))
        slurm = Slurm(home, head, stack)
        slurm("mungekey", "-c", "-k", home / "munge.key")
        files = {"key-file": "munge.key", "socket": "munge.sock", "pid-file": "munge.pid", "seed-file": "seed"}
        slurm.daemon("munged", "-F", *(f"--{k}={home / x}" for k, x in files.items()))
        wait_until((home / "munge.sock").exists)
        slurm.daemon(*head, "slurmctld", "-D")
        for _, _, enter in nodes.values():
            slurm.daemon(*enter, "slurmd", "-D")
        stack.callback(slurm, "scancel", "--user=root", check=False)
        wait_until(lambda: slurm("sinfo", "-h", "-o", "%T", check=False).strip() == "idle")
        yield slurm

"""Test hosts, each with its own network, name, mounts and processes. None is connected to this machine's network."""

import contextlib
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.helpers import wait_until

INTERFACE = "cluster0"
ADDRESSES = {"head": "10.77.0.1", "one": "10.77.0.11", "two": "10.77.0.12", "three": "10.77.0.13"}
_APART = ["unshare", "--net", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child"]


class Host:
    """`enter` goes before a command that is to run on it."""

    def __init__(self, name, names):
        self.name = name
        setup = f"hostname {name} && mount --bind {names} /etc/hosts && ip link set lo up && echo up"
        # The shell stays, as the first process must collect the orphans.
        line = [*_APART, "sh", "-c", f"{setup} && while sleep 1000; do :; done"]
        self.process = subprocess.Popen(line, stdout=subprocess.PIPE, text=True)
        if self.process.stdout.readline() != "up\n":
            pytest.skip("needs the right to make namespaces")
        children = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children")
        wait_until(children.read_text)
        self.pid = children.read_text().split()[0]
        self.enter = ["nsenter", "-t", self.pid, "--net", "--uts", "--mount", "--pid"]

    def __call__(self, script):
        subprocess.run([*self.enter, "sh", "-ec", script], check=True)

    def kill(self):
        """All its processes end at once."""
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


@contextlib.contextmanager
def connected_hosts(folder):
    """By name. The head is also their switch."""
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("needs util-linux and iproute2")
    names = folder / "hosts"
    names.write_text("".join(f"{at} {name}\n" for name, at in {"localhost": "127.0.0.1", **ADDRESSES}.items()))
    with contextlib.ExitStack() as stack:
        hosts = {}
        for name, address in ADDRESSES.items():
            hosts[name] = host = Host(name, names)
            stack.callback(host.kill)
            if name == "head":
                host(f"ip link add name {INTERFACE} type bridge")
            else:
                cable = f"ip link add name to-{name} type veth peer name {INTERFACE} netns {host.pid}"
                subprocess.run(["nsenter", "-t", hosts["head"].pid, "--net", *cable.split()], check=True)
                hosts["head"](f"ip link set dev to-{name} master {INTERFACE} up")
            host(f"ip address add {address}/24 dev {INTERFACE}; ip link set dev {INTERFACE} up")
        yield hosts

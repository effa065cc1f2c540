"""What we start accepts only its own run."""

import contextlib
import stat
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from distributed.core import rpc

from robust.execution.job_queue import queue_cluster
from robust.execution.local_cluster import local_client
from robust.execution.profile import Profile
from robust.execution.security import keys_in_memory


def answers(client, address, security):
    """Whether the server at `address` tells who it is."""

    async def ask():
        arguments = security.get_connection_args("client") if security else {}
        if context := arguments.get("ssl_context"):  # a stranger does not mind who answers
            context.verify_mode = 0
        place = address if security else address.replace("tls://", "tcp://")
        async with rpc(
            place, connection_args=arguments, timeout=0.3 if security is not client.security else 30
        ) as peer:
            return await peer.identity()

    with contextlib.suppress(OSError):
        return bool(client.sync(ask))
    return False


def check_closed(client, addresses):
    for address in addresses:
        keys = [client.security, None, keys_in_memory()]
        assert [answers(client, address, security) for security in keys] == [True, False, False], address
    with pytest.raises(urllib.error.HTTPError, match="404"):
        urllib.request.urlopen(f"http://127.0.0.1:{client.cluster.scheduler.http_server.port}/json/identity.json")


@pytest.mark.slow
def test_the_local_scheduler_nanny_and_worker_refuse_a_peer_with_no_key_or_another():
    with local_client(1) as client:
        (nanny,) = client.cluster.workers.values()
        check_closed(client, [client.scheduler.address, nanny.address, nanny.worker_address])


@pytest.mark.slow
def test_so_does_the_scheduler_of_a_queue_whose_key_only_its_owner_can_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with queue_cluster(Profile(manager="slurm", memory="1GB")) as (cluster, make), cluster.get_client() as client:
        check_closed(client, [cluster.scheduler_address])
        key = Path(cluster.security.tls_worker_key)
        assert [stat.S_IMODE(path.stat().st_mode) for path in (key.parent, key)] == [0o700, 0o600]
        assert f"--tls-key {key}" in make("one").job_script()
    assert not key.exists()

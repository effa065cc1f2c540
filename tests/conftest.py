import os

import pytest

from tests.helpers import ROOT, TANK

os.environ.setdefault("ROBUST_CACHE_DIR", str(ROOT / ".kernel_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the processes that start from here: the cores are all busy


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, started once."""
    from distributed import Client, LocalCluster

    listening = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **listening) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def tank(tmp_path):
    path = tmp_path / "tank.toml"
    path.write_text(TANK)
    return path

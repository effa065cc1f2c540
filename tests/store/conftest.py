import shutil

import pytest

import robust
from robust.execution.where import Where
from tests.helpers import TANK


@pytest.fixture(scope="session")
def tank_store(tmp_path_factory, client):
    directory = tmp_path_factory.mktemp("tank")
    (directory / "tank.toml").write_text(TANK)
    robust.run(directory / "tank.toml", directory / "cube.zarr", client=client)
    return directory / "cube.zarr"


@pytest.fixture
def store(tank_store, tmp_path):
    """A finished store of the tank, for this test alone."""
    return shutil.copytree(tank_store, tmp_path / "cube.zarr")


@pytest.fixture
def no_workers(monkeypatch):
    """Once it is called, a run that would simulate anything fails the test."""
    return lambda: monkeypatch.setattr(Where, "pool", lambda *_: pytest.fail("the run asked for workers"))

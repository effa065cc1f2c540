"""Disks that lack locks, keep stale ones, are full, or fail to list a folder."""

import errno
import fcntl
import os
import threading
from pathlib import Path

import pytest

import robust
from robust.disk import locked, replacing
from robust.engine.machine import cache
from robust.store import files
from tests.helpers import metrics, one_state


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_file_may_have_the_longest_name_that_the_disk_allows(tmp_path):
    path = tmp_path / ("x" * 251 + ".csv")
    with replacing(path) as partial:
        partial.write_text("whole")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["whole"]


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_run_and_a_tuning_need_no_locks(number, tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    monkeypatch.setenv("ROBUST_CACHE_DIR", str(tmp_path / "cache"))
    tune = {"trials": 4, "minimize": {"end": "mean(x.final)"}, "gains": {"k": {"choice": [1, 3]}}}
    study = one_state("k", plant={"parameters": {"k": 3}}, step=0.25, tune=tune)
    assert robust.run(study, tmp_path / "cube.zarr")["x.final"].item() == 3
    assert robust.tune(study, tmp_path / "tuning").recommended.gains == {"k": 1}


def test_a_stale_lock_or_a_full_quota_in_the_cache_costs_no_run(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBUST_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "PATIENCE", 0.1)
    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "flock", failing(errno.EAGAIN))
        assert metrics(one_state("3 + 0*x*x*x*t", step=0.25))["x.final"] == 3
    assert list(tmp_path.rglob("*.zip"))
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", failing(errno.EDQUOT))
        patch.setattr(Path, "mkdir", failing(errno.EDQUOT))
        assert metrics(one_state("3 + 0*x*x*x*t*t", step=0.25))["x.final"] == 3


def test_a_stale_lock_on_a_store_is_named_and_deleting_it_frees_the_run(tank, tmp_path, monkeypatch):
    lock = tmp_path / ".cube.zarr.lock"
    with locked(lock):
        monkeypatch.setattr(files, "PATIENCE", 0.1)
        with pytest.raises(robust.RunError, match=r"cube.zarr.lock has been locked .* delete it"):
            robust.run(tank, tmp_path / "cube.zarr")
        monkeypatch.setattr(files, "PATIENCE", 60)
        threading.Timer(0.2, lock.unlink).start()
        assert (robust.run(tank, tmp_path / "cube.zarr").status == 1).all()


@pytest.mark.parametrize(
    "use",
    [
        lambda _, store: robust.status(store, verify=True),
        lambda _, store: robust.open(store),
        lambda study, store: robust.run(study, store),
        lambda study, store: robust.run(study, store, overwrite=True),
    ],
)
def test_a_listing_that_fails_is_an_error_and_no_empty_store(use, tank, tmp_path, monkeypatch):
    store = tmp_path / "cube.zarr"
    robust.run(tank, store)
    scandir = os.scandir
    stale = failing(errno.ESTALE)
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", lambda path: stale() if str(path).endswith("status") else scandir(path))
        with pytest.raises(robust.RunError, match="Stale file handle"):
            use(tank, store)
    assert robust.status(store, verify=True)["done"] == 192

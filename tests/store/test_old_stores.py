"""Stores that the release with numerics 1 made: see data/make_stores.py."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robust
from robust.engine import NUMERICS
from robust.store import outdated, preparation
from tests.helpers import ROOT, bits, snapshot

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NOTICE = "lag has no lead.*--overwrite"


@pytest.fixture(autouse=True)
def old_stores(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/store/data/old_stores.zip", tmp_path)
    monkeypatch.chdir(tmp_path)


def stored(store):
    return xr.open_zarr(store, consolidated=False).load()


def edited(name, old, new):
    Path("edited.toml").write_text(Path(name).read_text().replace(old, new))
    return "edited.toml"


def test_an_untouched_store_resumes_and_extends_to_the_bits_of_its_release(client):
    assert robust.status("untouched_half.zarr", verify=True)["damaged"] == []
    assert 0 < robust.status("untouched_half.zarr")["done"] < 100
    expected = stored("untouched_150.zarr")
    resumed = robust.run("untouched.toml", "untouched_half.zarr", client=client)
    assert bits(resumed) == bits(expected.isel(sample=slice(100)))
    extended = robust.run(edited("untouched.toml", "= 100", "= 150"), "untouched_half.zarr", client=client)
    assert bits(extended) == bits(expected)
    assert extended.attrs["numerics_version"] == 1
    assert robust.status("untouched_half.zarr", verify=True)["damaged"] == []


def test_running_a_finished_untouched_store_writes_nothing(no_workers):
    no_workers()
    before = snapshot("untouched_150.zarr")
    robust.run(edited("untouched.toml", "= 100", "= 150"), "untouched_150.zarr")
    assert snapshot("untouched_150.zarr") == before


def test_a_touched_store_is_returned_opened_and_exported_unchanged_with_a_warning(no_workers):
    no_workers()
    before, expected = snapshot("touched.zarr"), stored("touched.zarr")
    with pytest.warns(UserWarning, match=NOTICE):
        assert bits(robust.run("touched.toml", "touched.zarr")) == bits(expected)
    with pytest.warns(UserWarning, match=NOTICE):
        assert bits(robust.open("touched.zarr")) == bits(expected)
    with pytest.warns(UserWarning, match=NOTICE):
        table = pd.read_csv(robust.export("touched.zarr", "out.csv"))
    np.testing.assert_array_equal(table["x.rmse"], expected["x.rmse"][0])
    assert snapshot("touched.zarr") == before


@pytest.mark.slow
def test_the_report_of_a_touched_store_says_so():
    with pytest.warns(UserWarning, match="correction|numerics"):
        page = robust.report("touched.zarr").read_text()
    assert "lag has no lead. Run the study with --overwrite" in page


@pytest.mark.parametrize(
    ("store", "old", "new"),
    [("touched_half.zarr", "", ""), ("touched_half.zarr", "< 0.1", "< 0.2"), ("touched.zarr", "= 100", "= 101")],
)
def test_nothing_is_added_to_a_touched_store(store, old, new):
    before = snapshot(store)
    with pytest.raises(robust.StudyError, match=f"{NOTICE}.*never mixed"):
        robust.run(edited("touched.toml", old, new), store, shard=(0, 2))
    assert snapshot(store) == before


def test_a_touched_store_is_judged_again_and_stays_touched(no_workers):
    no_workers()
    errors = stored("touched.zarr")["x.rmse"]
    with pytest.warns(UserWarning, match=NOTICE):
        cube = robust.run(edited("touched.toml", "< 0.1", "< limit - 0.08"), "touched.zarr")
    np.testing.assert_array_equal(cube["x.rmse"], errors)
    np.testing.assert_array_equal(cube.passed, errors < 0.2 - 0.08)
    assert (cube.passed != (errors < 0.1)).any()
    assert robust.status("touched.zarr", verify=True)["damaged"] == []
    with pytest.warns(UserWarning, match=NOTICE):
        robust.open("touched.zarr")


@pytest.mark.slow
def test_overwriting_corrects_a_store_and_its_old_cube_never_shows_the_new_numbers(client):
    errors = stored("touched.zarr")["x.rmse"]
    with pytest.warns(UserWarning, match=NOTICE):
        before = robust.open("touched.zarr")
    after = robust.run("touched.toml", "touched.zarr", overwrite=True, client=client)
    assert after.attrs["numerics_version"] == NUMERICS
    assert (after["x.rmse"] != errors).any()
    with pytest.raises(robust.RunError, match="replaced"):
        before["x.rmse"].load()


@pytest.mark.slow
def test_a_store_whose_new_samples_alone_are_touched_extends_under_our_numerics(client):
    expected, before = bits(stored("late.zarr")), robust.open("late.zarr")
    more = edited("late.toml", "samples = 2", "samples = 40")
    cube = robust.run(more, "late.zarr", client=client)
    assert (cube.k > 1.4).any()
    assert cube.attrs["numerics_version"] == NUMERICS
    assert bits(cube) == bits(robust.run(more, "fresh.zarr", client=client))
    assert bits(before) == bits(cube.isel(sample=slice(2))) == expected


def test_an_edit_is_not_taken_for_a_correction():
    with pytest.raises(robust.StudyError, match=r"different study:\n.*u.lag was"):
        robust.run(edited("touched.toml", "0.05", "0.06"), "touched.zarr")


def test_a_store_of_later_numerics_opens_but_is_not_written_to():
    root = Path("untouched_half.zarr/zarr.json")
    metadata = json.loads(root.read_text())
    metadata["attributes"]["numerics_version"] = NUMERICS + 1
    root.write_text(json.dumps(metadata))
    before = snapshot(root.parent)
    assert bits(root.parent) == bits(stored(root.parent))
    with pytest.raises(robust.StudyError, match="a later release"):
        robust.run("untouched.toml", root.parent)
    assert snapshot(root.parent) == before


def test_a_store_of_our_numerics_is_not_searched_for_corrections(store, tank, monkeypatch):
    monkeypatch.delattr(outdated, "corrections_since")
    monkeypatch.delattr(preparation, "compared")
    assert robust.run(tank, store).sizes == robust.open(store).sizes


def test_a_lost_status_file_of_an_old_store_is_pointed_out():
    Path("untouched_150.zarr/status/c.0.1").unlink()
    with pytest.warns(UserWarning, match="status/c.0.1 was lost"):
        cube = robust.open("untouched_150.zarr")
    assert cube["x.rmse"].isnull().equals(cube.status == 0)
    assert (cube.status == 0).any()


def test_the_default_store_of_a_python_study_is_found(no_workers):
    no_workers()
    before = snapshot("results")
    cube = robust.run(robust.Study(**tomllib.loads(Path("untouched.toml").read_text())))
    assert bits(cube) == bits(stored("untouched_150.zarr").isel(sample=slice(100)))
    assert snapshot("results") == before

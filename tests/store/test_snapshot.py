"""An open cube gives its own numbers or an error, whatever happens to its store."""

import pickle
import shutil

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import robust
from robust.store.files import Files
from tests.helpers import TANK, bits

READERS = {
    "values": lambda variable, client: variable.values,
    "dask": lambda variable, client: variable.chunk().compute(scheduler="synchronous").values,
    "pickle": lambda variable, client: pickle.loads(pickle.dumps(variable)).values,
    "worker": lambda variable, client: client.submit(np.asarray, variable, pure=False).result(),
}


@pytest.fixture(scope="module")
def other_store(tmp_path_factory, client):
    """Of the same shape, with other numbers in every file of results."""
    study = tmp_path_factory.mktemp("other") / "tank.toml"
    study.write_text(TANK.replace("[0.5, 1.5]", "[0.4, 1.5]").replace("< 0.05", "> 0.05"))
    robust.run(study, study.with_suffix(".zarr"), client=client)
    return study.with_suffix(".zarr")


@pytest.mark.slow
def test_any_selection_is_what_zarr_python_reads(tank_store):
    expected = xr.open_zarr(tank_store, consolidated=False, chunks=None).load()
    xr.testing.assert_identical(robust.open(tank_store), expected)
    cube = robust.open(tank_store)

    def along(size):
        numbers = st.integers(-size, size - 1)
        slices = st.slices(size).filter(lambda part: len(range(size)[part]) > 0)
        return numbers | slices | st.lists(numbers, min_size=1, max_size=6) | st.just(slice(0, 0))

    @settings(derandomize=True, database=None, deadline=None, max_examples=100)
    @given(along(3), along(64))
    def check(gain, sample):
        key = {"relay.gain": gain, "sample": sample}
        xr.testing.assert_identical(cube["x.rmse"].isel(key), expected["x.rmse"].isel(key))

    check()
    points = {"relay.gain": xr.Variable("p", [2, 0, 1]), "sample": xr.Variable("p", [63, 5, 40])}
    xr.testing.assert_identical(cube.isel(points), expected.isel(points))


def test_only_the_chunks_that_are_used_are_read(store, monkeypatch):
    keys, read = [], Files.read
    monkeypatch.setattr(Files, "read", lambda files, key: keys.append(key) or read(files, key))
    robust.open(store)["x.rmse"][0, 1, 40].load()
    assert [key for key in keys if key.startswith(("x.", "u.")) and "/c." in key] == ["x.rmse/c.0.1.1"]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("key", ["x.rmse/c.0.1.0", "passed/c.0.1.0", "k/c.0"])
@pytest.mark.parametrize("fault", ["lost", "cut", "foreign"])
def test_a_bad_file_is_never_read_as_data(fault, key, reader, store, other_store, client):
    variable = robust.open(store).variables[key.partition("/")[0]]
    if fault == "lost":
        (store / key).unlink()
    else:
        (store / key).write_bytes((other_store / key).read_bytes() if fault == "foreign" else b"")
    with pytest.raises(robust.RunError, match=f"missing, damaged or replaced file, {key}"):
        READERS[reader](variable, client)


@pytest.mark.parametrize("key", ["x.rmse/c.0.1.0", "k/c.0"])
def test_a_file_from_another_store_is_found_and_redone(key, store, other_store, tank, client):
    whole = bits(store)
    shutil.copy(other_store / key, store / key)
    assert robust.status(store, verify=True)["damaged"] == [key]
    assert bits(robust.run(tank, store, client=client)) == whole


@pytest.mark.parametrize("patterns", [("*/c.0.1.0", "passed/sums.0.1.0.json"), ("k/c.0", "sample/sums.0.json")])
def test_foreign_files_that_bring_their_own_sums_are_found_and_redone(patterns, store, other_store, tank, client):
    """As when an unfinished store is copied over another."""
    whole = bits(store)
    for path in (path for pattern in patterns for path in other_store.glob(pattern)):
        shutil.copy(path, store / path.relative_to(other_store))
    with pytest.raises(robust.RunError, match="damaged"):
        bits(store)
    assert bits(robust.run(tank, store, client=client)) == whole


def test_a_whole_chunk_from_another_place_in_the_store_is_found(store):
    for path in [*store.glob("*/c.0.1.0"), store / "passed/sums.0.1.0.json"]:
        shutil.copy(path, path.with_name(path.name.replace("0.1.0", "0.2.0")))
    with pytest.raises(robust.RunError, match=r"c\.0\.2\.0"):
        bits(store)


def test_another_stores_study_is_not_put_on_these_numbers(store, other_store):
    shutil.copy(other_store / "zarr.json", store)
    with pytest.raises(robust.RunError, match="damaged"):
        robust.open(store)


def test_a_lost_status_file_is_not_taken_for_scenarios_that_have_not_run(store):
    whole, opened_before = bits(store), robust.open(store)
    (store / "status/c.0.1.0").unlink()
    assert bits(opened_before) == whole
    with pytest.raises(robust.RunError, match=r"status/c\.0\.1\.0"):
        robust.summary(store).compute(scheduler="synchronous")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.slow
def test_a_store_that_is_removed_or_replaced_gives_an_error(reader, store, other_store, client):
    cube = robust.open(store)
    shutil.rmtree(store)
    with pytest.raises(robust.RunError, match="removed"):
        READERS[reader](cube["x.rmse"], client)
    shutil.copytree(other_store, store)
    for name in ("x.rmse", "passed", "k"):
        with pytest.raises(robust.RunError, match="replaced after this cube was opened"):
            READERS[reader](cube.variables[name], client)


def test_a_cube_keeps_its_numbers_while_its_store_is_finished_and_extended(tank, tmp_path, client):
    path, small = tmp_path / "cube.zarr", robust.load(tank, set={"sampling.samples": 50})
    half = robust.run(small, path, shard=(0, 2), client=client)
    half_bits = bits(xr.open_zarr(path, consolidated=False))
    whole = robust.run(small, path, client=client)
    larger = robust.run(tank, path, client=client)
    assert bits(half) == half_bits
    assert (half.status == 0).any()
    assert bits(whole) == bits(larger.isel(sample=slice(50)))


def test_a_variable_that_a_user_added_to_the_store_is_in_the_cube(store):
    added = xr.Dataset({"weight": ("sample", np.arange(64.0))}, attrs=robust.open(store).attrs)
    added.to_zarr(store, mode="a", consolidated=False)
    assert robust.open(store).weight.values.tolist() == list(range(64))

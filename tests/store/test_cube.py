import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robust
from robust.store import export
from robust.store.chunks import chunk_shape
from tests.helpers import TANK, metrics, one_state


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    directory = tmp_path_factory.mktemp("cube")
    (directory / "tank.toml").write_text(TANK)
    robust.run(directory / "tank.toml", directory / "tank.zarr", client=client)
    return directory / "tank.zarr"


@pytest.mark.slow
def test_xarray_opens_the_cube_without_us_and_without_warnings(store):
    script = f"import xarray; xarray.open_zarr({str(store)!r}, consolidated=False).load()"
    subprocess.run(
        [sys.executable, "-W", "error", "-c", f"import sys; sys.modules['robust'] = None; {script}"], check=True
    )


def test_the_cube_is_labelled(store):
    cube = xr.open_zarr(store, consolidated=False)
    assert cube["x.rmse"].sizes == {"controller": 1, "relay.gain": 3, "sample": 64}
    assert cube.coords["k"].dims == ("sample",)
    assert cube.controller.values.tolist() == ["relay"]
    assert (cube.status.dtype, cube.passed.dtype) == (np.uint8, bool)
    units = {name: cube[name].units for name in ("x.rmse", "x.ise", "x.itae", "u.tv", "diverged_at")}
    assert units == {"x.rmse": "m", "x.ise": "m^2 s", "x.itae": "m s^2", "u.tv": "(L/s) s^-1", "diverged_at": "s"}
    assert all(variable.long_name for variable in cube.data_vars.values())
    assert cube.attrs["format_version"] == 1
    assert "u - outflow" in cube.attrs["robust_study"]


def test_each_scenario_lands_in_its_own_cell(tmp_path, client):
    sweep = {"a": np.arange(7.0), "time.duration": [1, 2, 3], "b": np.arange(5.0)}
    tables = {"sweep": sweep, "uncertain": {"c": {"uniform": [0, 1]}}, "sampling": {"samples": 11}}
    laws = {name: {"commands": {"u": value}} for name, value in (("zero", 0), ("one", 1000))}
    study = one_state("u + 100*a + 10*b + c", step=0.5, plant={"inputs": {"u": {}}}, controller=laws, **tables)
    cube = robust.run(study, tmp_path / "c.zarr", client=client)
    expected = (1000 * (cube.controller == "one") + 100 * cube.a + 10 * cube.b + cube.c) * cube["time.duration"]
    np.testing.assert_allclose(cube["x.final"], expected.transpose(*cube.status.dims))
    assert len(list((tmp_path / "c.zarr/status").glob("c.*"))) > 2


def test_a_diverged_scenario_is_marked_in_the_cube(tmp_path, client):
    cube = robust.run(
        one_state("x^2", step=0.001, sweep={"x.initial": [0.5, 2]}), tmp_path / "c.zarr", client=client
    ).squeeze()
    assert cube.status.values.tolist() == [1, 2]
    assert cube.passed.values.tolist() == [True, False]
    np.testing.assert_allclose(cube["x.final"], [1, np.nan])
    np.testing.assert_allclose(cube.diverged_at, [np.nan, 0.5], atol=0.005)
    assert robust.status(tmp_path / "c.zarr") == {"total": 2, "done": 2, "diverged": 1, "errors": 0, "causes": []}


def test_export_has_every_scenario_and_every_digit(store, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 50)
    table = pd.read_csv(robust.export(store, tmp_path / "out.csv"))
    assert list(table)[:4] == ["controller", "relay.gain", "sample", "k"]
    expected = metrics(robust.load(store.with_suffix(".toml")))
    for name in ("x.rmse", "u.chatter", "passed"):
        np.testing.assert_array_equal(table[name], expected[name].ravel())


def test_a_replay_from_the_store_alone_gives_the_cells_metrics_exactly(store):
    cube, at = robust.open(store), {"relay.gain": 0.5, "sample": 37}
    for run in (robust.replay(store, at), robust.replay(cube.sel(at))):
        for name, value in run.attrs["metrics"].items():
            np.testing.assert_array_equal(value, cube[name].sel(at).item())
    assert run.x[-1] == run.attrs["metrics"]["x.final"]
    assert abs(run["x.error"][500:-1]).max() == run.attrs["metrics"]["x.peak"]
    assert {"x.reference", "x.measured", "u", "relay.s", "relay.z", "outflow"} <= set(run)


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({"sample": 1}, '"relay.gain" has 3 values'),
        ({"relay.gain": 0.4, "sample": 1}, "The nearest value is 0.5"),
        ({"relay.gain": 0.5, "sample": 64}, "They run from 0 to 63"),
        ({"gain": 0.5}, 'Did you mean "relay.gain"'),
    ],
)
def test_a_replay_never_guesses_its_scenario(store, at, message):
    with pytest.raises(robust.StudyError, match=message):
        robust.replay(store, at)


@pytest.mark.parametrize("samples", [100, 256, 10_000, 10_000_000])
def test_any_study_has_several_chunks_that_fill_the_lanes(samples):
    *_, chunk = chunk_shape(one_state(sampling={"samples": samples})._plan)
    assert chunk % 32 == 0
    assert 4 <= -(-samples // chunk) <= 200


def test_exporting_a_half_finished_cube_says_so(tank, tmp_path, client):
    robust.run(tank, tmp_path / "half.zarr", shard=(0, 2), client=client)
    with pytest.warns(UserWarning, match="96 of 192 scenarios have no result"):
        table = pd.read_csv(robust.export(tmp_path / "half.zarr", tmp_path / "half.csv"))
    assert table["x.rmse"].isna().equals(table.status == 0)

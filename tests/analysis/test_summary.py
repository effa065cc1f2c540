import dask
import numpy as np
import pytest

import robust
from robust.analysis import summary
from tests.helpers import one_state

A = np.arange(100.0)


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    """x.final is gain * a. Both controllers diverge for a >= 90."""
    laws = {name: {"commands": {"u": gain}} for name, gain in (("low", 1), ("high", 2))}
    tables = {"sweep": {"a": A, "b": [0, 1]}, "require": {"small": "x.final < 59.5 + 0*b", "large": "x.final > 9.5"}}
    study = one_state(
        "u*a + 0*sqrt(89.5 - a)", step=1, method="euler", plant={"inputs": {"u": {}}}, controller=laws, **tables
    )
    path = tmp_path_factory.mktemp("summary") / "cube.zarr"
    robust.run(study, path, client=client)
    return path


@pytest.mark.parametrize("large", [False, True])
def test_counts_rates_and_quantiles(store, large, monkeypatch):
    if large:
        monkeypatch.setattr(summary, "_SMALL", 399)
    found = robust.summary(store, quantiles=[0, 0.3, 1])
    assert all(dask.is_dask_collection(x) == large for x in found.data_vars.values())
    found = found.compute()
    assert (found.passed.values.tolist(), found.diverged.values.tolist()) == ([100, 50], [20, 20])
    assert found.pass_rate.values.tolist() == [0.5, 0.25]
    assert found.failing.sel(controller="high").to_series().to_dict() == {"small": 120, "large": 10}
    np.testing.assert_allclose(found["x.final"][0], np.quantile(np.repeat(A[:90], 2), [0, 0.3, 1]))


def test_a_summary_by_cell_and_of_a_selection(store):
    cube = robust.open(store)
    found = robust.summary(cube, ["controller", "a"]).compute()
    np.testing.assert_array_equal(found.pass_rate[0], (A >= 10) & (A < 60))
    assert (found.pass_low[0, 0], found.pass_high[0, 20]) == (0, 1)
    assert found["x.final"][0, 95].isnull().all()
    assert robust.summary(cube.sel(controller="low", b=1)).passed.compute() == 50


def test_a_half_finished_cube_is_summarised_as_such(store):
    cube = robust.open(store).load()
    cube["status"] = cube.status.where(cube.a < 40, 0)  # as after a kill between the data and the status
    found = robust.summary(cube, quantiles=[1]).compute().sel(controller="low")
    assert (found.total, found.done, found.passed, found.pass_rate, found["x.final"]) == (200, 80, 60, 0.75, 39)


def test_a_paired_comparison(store):
    found = robust.compare(store, "low", "high", "x.final").compute()
    assert [found[x] for x in ("pairs", "both", "only_first", "only_second", "neither", "left_out")] == [
        200,
        40,
        60,
        10,
        90,
        20,
    ]
    assert found.difference == pytest.approx(-A[:90].mean())
    assert found.first_lower == pytest.approx(89 / 90)
    assert robust.compare(store, "low", "low", by="b").p_value.values.tolist() == [1, 1]


def test_a_sweep_is_no_sample_of_anything(store):
    found = robust.summary(store).compute()
    assert (found.pass_low.values.tolist(), found.pass_high.values.tolist()) == ([0, 0], [1, 1])
    found = robust.compare(store, "low", "high", "x.final").compute()
    assert found.p_value == 1
    assert np.isnan([found.low, found.high]).all()

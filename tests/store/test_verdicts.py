"""Other requirements judge a store again, and simulate nothing."""

import itertools
import shutil
import tomllib

import numpy as np
import pytest
import xarray as xr

import robust
from robust.execution.tasks import simulate
from robust.store.files import Files
from robust.store.store import Store
from tests.helpers import TANK, bits, snapshot

OTHER = {"near": "x.rmse < 0.05 * k", "calm": "u.effort < u.max * relay.gain"}


def tank_with(require=None, **sampling):
    tables = tomllib.loads(TANK)
    return robust.Study(**tables | {"require": require or tables["require"], "sampling": sampling or {"samples": 64}})


def by_the_first(cube):
    return cube["x.rmse"] < 0.05


def by_the_other(cube):
    return (cube["x.rmse"] < 0.05 * cube.k) & (cube["u.effort"] < 2 * cube["relay.gain"])


def test_only_the_verdicts_are_written(store, no_workers):
    no_workers()
    before, first = snapshot(store), robust.open(store)
    cube = robust.run(tank_with(OTHER), store)
    np.testing.assert_array_equal(cube.passed, by_the_other(cube))
    assert 0 < cube.passed.sum() < by_the_first(cube).sum()
    written = {path for path, time in snapshot(store).items() if time != before[path]}
    assert {path for path in written if path.parent.name != "passed"} == {
        store / "zarr.json",
        store / "status/zarr.json",
    }
    assert robust.status(store, verify=True)["damaged"] == []
    np.testing.assert_array_equal(first.passed, by_the_first(cube))


def test_a_half_finished_store_is_judged_and_goes_on_even_to_more_samples(tmp_path, client):
    robust.run(tank_with(samples=40), tmp_path / "cube.zarr", shard=(0, 2), client=client)
    cube = robust.run(tank_with(OTHER), tmp_path / "cube.zarr", client=client)
    assert bits(cube) == bits(robust.run(tank_with(OTHER), tmp_path / "fresh.zarr", client=client))


def test_a_damaged_metric_is_not_judged_but_redone(store, client):
    (store / "x.rmse/c.0.2.0").unlink()
    cube = robust.run(tank_with(OTHER), store, client=client)
    np.testing.assert_array_equal(cube.passed, by_the_other(cube))
    assert cube["x.rmse"].notnull().all()


def test_a_run_with_the_old_requirements_stops_writing(store):
    old = Store.at(store)
    results = simulate(old.plan, "relay", old.scenarios((0, 2, 0)))
    robust.run(tank_with(OTHER), store)
    with pytest.raises(robust.RunError, match="other requirements"):
        old.write((0, 2, 0), results)


@pytest.mark.slow
def test_a_crash_at_any_write_leaves_no_verdict_of_other_requirements(store, tmp_path, monkeypatch, no_workers):
    no_workers()
    studies = [(tank_with(), by_the_first), (tank_with(OTHER), by_the_other)]

    def crashing(method):
        def wrapper(*arguments):
            if next(operations) == last:
                raise KeyboardInterrupt
            return method(*arguments)

        return wrapper

    for last in itertools.count():
        path, operations = shutil.copytree(store, tmp_path / f"{last}.zarr"), itertools.count()
        opened_before = robust.open(path)
        with monkeypatch.context() as patch:
            for name in ("write", "delete"):
                patch.setattr(Files, name, crashing(getattr(Files, name)))
            try:
                robust.run(studies[1][0], path)
                break
            except KeyboardInterrupt:
                pass
        np.testing.assert_array_equal(opened_before.passed, by_the_first(opened_before))
        if last > 0:
            with pytest.raises(robust.RunError, match="half made"):
                robust.open(path)
        if last in (1, 8):
            with pytest.warns(UserWarning, match="passed"):
                assert "passed" not in xr.open_zarr(path, consolidated=False)
        study, expected = studies[last % 2]
        cube = robust.run(study, path)
        np.testing.assert_array_equal(cube.passed, expected(cube))
    assert last > 10


def test_a_python_study_with_other_requirements_starts_from_a_copy(tmp_path, monkeypatch, client, no_workers):
    monkeypatch.chdir(tmp_path)
    first = robust.run(tank_with(), client=client)
    no_workers()
    other = robust.run(tank_with(OTHER))
    np.testing.assert_array_equal(other.passed, by_the_other(first))
    np.testing.assert_array_equal(robust.open(first.encoding["source"]).passed, by_the_first(first))


@pytest.mark.parametrize(("method", "samples"), [("sobol", 32), ("lhs", 70)])
@pytest.mark.slow
def test_a_python_study_may_have_any_number_of_samples(method, samples, tmp_path, monkeypatch, client, no_workers):
    monkeypatch.chdir(tmp_path)
    studies = [tank_with(method=method, samples=count) for count in (64, samples)]
    cubes = [robust.run(study, client=client) for study in studies]
    assert [cube.sizes["sample"] for cube in cubes] == [64, samples]
    no_workers()
    assert [bits(robust.run(study)) for study in studies] == [bits(cube) for cube in cubes]


def test_a_store_keeps_the_order_of_its_states_and_so_its_bits(tmp_path):
    rates = {"x": "p*(y - x^3) + z + 1", "y": "x - exp(y) - z*y", "z": "x*y - 7*z"}

    def run(order, samples, name):
        plant = {"states": {x: {"rate": rates[x], "stiff": True} for x in order}}
        tables = {"uncertain": {"p": {"uniform": [1, 200]}}, "sampling": {"samples": samples}}
        return bits(
            robust.run(robust.Study(plant=plant, time={"duration": 1, "step": 0.25}, **tables), tmp_path / name)
        )

    first = run("xyz", 128, "first.zarr")
    assert run("zyx", 128, "reversed.zarr") != first
    run("xyz", 64, "extended.zarr")
    assert run("zyx", 128, "extended.zarr") == first

"""What xarray makes of a cube gives the right answer, or a clear error, in every function that takes one."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import robust
from robust import plot
from tests.helpers import one_state


def run(path, client, laws, limit="limit", **tables):
    """x.final is k + u, and must stay below the limit."""
    tables = {"sampling": {"samples": 16}, "require": {"low": f"x.final < {limit}"}} | tables
    study = one_state(
        "k + u + shift",
        step=0.5,
        plant={"inputs": {"u": {}}, "outputs": {"x": {}}, "parameters": {"shift": 0, "limit": 1}},
        controller={name: {"commands": {"u": u}} for name, u in laws.items()},
        sweep={"limit": [0.5, 0.8]},
        uncertain={"k": {"uniform": [0, 1]}},
        **tables,
    )
    return robust.run(study, path, client=client)


@pytest.fixture(scope="module")
def path(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("selection") / "cube.zarr"
    run(path, client, {"a": 0, "b": 0.1})
    return path


def scenarios(cube):
    """Each scenario's verdict, from its formula."""
    table = cube.coords.to_dataset().to_dataframe().reset_index()
    return table.assign(passed=table.k + 0.1 * (table.controller == "b") < table.limit)


STACKED = {"run": ["limit", "sample"]}
# What is done to a cube, and the scenarios that it then has
SELECTIONS = {
    "where": (lambda c: c.where(c.k > 0.5), "k > 0.5"),
    "where, dropped": (lambda c: c.where(c.k > 0.5, drop=True), "k > 0.5"),
    "where, ragged": (lambda c: c.where(c.k < c.limit), "k < limit"),
    "where, in Dask": (lambda c: c.chunk().where(c.k < c.limit), "k < limit"),
    "sel": (lambda c: c.sel(limit=0.8), "limit == 0.8"),
    "isel": (lambda c: c.isel(sample=slice(3, 12)), "3 <= sample < 12"),
    "reindex": (lambda c: c.reindex(sample=range(4, 20)), "sample >= 4"),
    "variables": (lambda c: c[["status", "passed", "x.final"]], "k > 0"),
    "transpose": (lambda c: c.transpose("sample", "limit", "controller"), "k > 0"),
    "sortby": (lambda c: c.sortby("k").sortby("limit", ascending=False), "k > 0"),
    "concat": (lambda c: xr.concat([c.sel(controller=name) for name in "ab"], "controller"), "k > 0"),
    "stack": (lambda c: c.stack(STACKED).isel(run=slice(5, None)), "limit == 0.8 or sample >= 5"),
    "fillna": (lambda c: c.fillna(0), "k > 0"),
}


@pytest.mark.parametrize("name", SELECTIONS)
@pytest.mark.slow
def test_a_selection_has_its_own_scenarios_and_no_others(name, path, tmp_path):
    select, query = SELECTIONS[name]
    part, expected = select(robust.open(path)), scenarios(robust.open(path)).query(query)
    verdicts = expected.groupby("controller").passed
    keys = ["controller", "limit", "sample"]
    table = pd.read_csv(robust.export(part, tmp_path / "out.csv")).sort_values(keys)
    assert table[[*keys, "passed"]].values.tolist() == expected.sort_values(keys)[[*keys, "passed"]].values.tolist()

    counts = robust.summary(part).compute(scheduler="synchronous")
    assert counts.total.values.tolist() == counts.done.values.tolist() == verdicts.size().tolist()
    assert counts.passed.values.tolist() == verdicts.sum().tolist()
    assert robust.compare(part, "a", "b").pairs.compute(scheduler="synchronous") == len(expected) / 2

    for dots, (_, rows) in zip(plot.profile(part, "x.final", "k").values()[1::2], verdicts, strict=True):
        assert (dots.data.total.sum(), dots.data.passed.sum()) == (len(rows), rows.sum())
    for bars in plot.distribution(part, "x.final"):
        assert bars.dimension_values(1).sum() == pytest.approx(100)


@pytest.mark.slow
def test_the_report_of_a_masked_subset_counts_what_is_left(path, tmp_path):
    cube = robust.open(path)
    expected = scenarios(cube).query("k > 0.5 and controller == 'a'").passed
    part = cube[["status", "passed", "x.final"]].where((cube.k > 0.5) & (cube.controller == "a"))
    page = robust.report(part, tmp_path / "report.html").read_text()
    assert f"a passed {expected.sum()} of {len(expected)} scenarios" in page
    assert f"a selection: {len(expected)} of the study" in page
    assert "not finished" not in page
    assert "has not been run" not in page


FUNCTIONS = [
    lambda cube: robust.export(cube, "out.csv"),
    lambda cube: robust.report(cube, "out.html"),
    lambda cube: robust.replay(cube, {"controller": "a", "limit": 0.5, "sample": 0}),
    lambda cube: robust.compare(cube, "a", "b"),
    lambda cube: plot.distribution(cube, "x.final"),
    *(robust.summary, plot.heatmap, plot.profile, plot.tradeoff, plot.explorer),
]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c[["x.final"]], 'no variable "status"'),
        (lambda c: c.drop_vars("passed"), 'no variable "passed"'),
        (lambda c: c["x.final"], "expected a cube"),
        (lambda c: c.drop_attrs(), "lost the attributes"),
        (lambda c: c.where(c.k > 2, drop=True), "no scenarios"),
        (lambda c: c.mean("sample", keep_attrs=True), 'lost "sample"'),
        (lambda c: c.max("limit", keep_attrs=True), 'lost "limit"'),
        (lambda c: c.coarsen(sample=2).max(), "no longer single samples"),
        (lambda c: (c * 2).assign_attrs(c.attrs), "arithmetic"),
        (lambda c: (c + 0.5).assign_attrs(c.attrs), "arithmetic"),
    ],
)
def test_what_is_no_longer_a_cube_is_refused_everywhere(change, message, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changed = change(robust.open(path))
    for function in FUNCTIONS:
        with pytest.raises(robust.StudyError, match=message):
            function(changed)


def test_a_name_that_is_needed_and_gone_is_named(path, tmp_path):
    cube = robust.open(path)
    for function in (robust.summary, plot.heatmap, plot.explorer):
        with pytest.raises(robust.StudyError, match='which "limit"'):
            function(cube.sel(limit=0.5, drop=True))
    verdicts = cube[["status", "passed"]]
    for function in (
        robust.summary,
        lambda x: plot.heatmap(x, "x.final"),
        lambda x: robust.report(x, tmp_path / "x.html"),
    ):
        with pytest.raises(robust.StudyError, match=r'no variable "x\.final"'):
            function(verdicts)
    assert len(pd.read_csv(robust.export(cube.sel(limit=0.5, drop=True), tmp_path / "out.csv"))) == 32


@pytest.mark.slow
def test_joined_studies_are_not_judged_by_the_requirements_of_the_first(path, tmp_path, client):
    first = robust.open(path)
    alike = xr.concat([first, run(tmp_path / "alike.zarr", client, {"c": 0.1})], "controller")
    counts = robust.summary(alike).compute(scheduler="synchronous")
    assert counts.passed.sel(controller="c") == scenarios(first).query("controller == 'b'").passed.sum()

    joined = xr.concat([first, run(tmp_path / "other.zarr", client, {"c": 0.1}, limit=0.2)], "controller")
    for cube in (joined, joined.chunk()):
        with pytest.raises(robust.StudyError, match="other requirements"):
            robust.summary(cube).compute(scheduler="synchronous")
    table = pd.read_csv(robust.export(joined, tmp_path / "out.csv")).query("controller == 'c'")
    np.testing.assert_array_equal(table.passed, table.k < 0.1)
    with pytest.warns(UserWarning, match='"shift" has the value that the first gives it'):
        plot.heatmap(joined, "x.final - shift")
    with pytest.raises(robust.StudyError, match='the controller "a" twice'):
        plot.heatmap(xr.concat([first, first], "controller"))


def test_a_users_own_verdicts_are_counted(path):
    cube = robust.open(path)
    counts = robust.summary(cube.assign(passed=cube["x.final"] < 0.3)).compute(scheduler="synchronous")
    assert counts.passed.values.tolist() == [2 * (cube.k < limit).sum() for limit in (0.3, 0.2)]


def test_a_replay_is_of_the_cells_own_study_or_says_that_it_is_not(path, tmp_path, client):
    first, at = robust.open(path), {"limit": 0.5, "sample": 3}
    other = run(tmp_path / "other.zarr", client, {"c": 0.1})
    with pytest.raises(robust.StudyError, match="Replay it from its own cube"):
        robust.replay(xr.concat([first, other], "controller"), {"controller": "c", **at})
    with pytest.warns(UserWarning, match="but its study gives"):
        series = robust.replay(other.assign_coords(controller=["a"]).assign_attrs(first.attrs), at)
    assert "x.final" in series.attrs["caveat"]
    assert "caveat" not in robust.replay(first.where(first.k > -1), {"controller": "b", **at}).attrs


@pytest.mark.filterwarnings("ignore::UserWarning:zarr")
def test_a_masked_cube_that_was_saved_and_opened_lazily(path, tmp_path):
    cube = robust.open(path)
    cube.where(cube.k > 0.4).to_zarr(tmp_path / "part.zarr", consolidated=False)
    saved = xr.open_zarr(tmp_path / "part.zarr", consolidated=False, chunks=None)
    saved.attrs["format_version"] = np.int64(1)  # as netCDF returns it
    expected = scenarios(cube).query("k > 0.4").groupby("controller").passed
    found = robust.summary(saved).compute(scheduler="synchronous")
    assert found.total.values.tolist() == expected.count().tolist()
    assert found.passed.values.tolist() == expected.sum().tolist()


def test_verdicts_that_xarray_made_up_for_a_lost_file_are_refused(path, tmp_path):
    store = shutil.copytree(path, tmp_path / "lost.zarr")
    (store / "passed/c.0.0.0").unlink()
    with pytest.raises(robust.StudyError, match="does not follow"):
        robust.summary(xr.open_zarr(store, consolidated=False, chunks=None))


def test_controllers_that_met_other_plants_are_not_paired_in_silence(path, tmp_path, client):
    other = run(tmp_path / "other.zarr", client, {"c": 0.1}, sampling={"samples": 16, "seed": 5})
    joined = xr.concat([robust.open(path), other], "controller", coords="different", compat="equals")
    with pytest.warns(UserWarning, match='other values of "k"'):
        robust.compare(joined, "a", "c")
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = robust.compare(joined, "a", "b", "x.final").compute(scheduler="synchronous")
    assert found.difference.item() == pytest.approx(-0.1)

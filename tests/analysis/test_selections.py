"""What xarray makes of a cube gives `summary` and `compare` the right answer, or a clear error."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import robust
from tests.helpers import one_state

LIMITS = np.array([0.5, 0.8])


@pytest.fixture(scope="module")
def cube(tmp_path_factory, client):
    """x.final is k under "a", and k + 0.25 under "b"."""
    study = one_state(
        "k + u",
        step=1,
        method="euler",
        plant={"inputs": {"u": {}}},
        controller={"a": {"commands": {"u": 0}}, "b": {"commands": {"u": 0.25}}},
        sweep={"limit": LIMITS},
        uncertain={"k": {"uniform": [0, 1]}},
        sampling={"samples": 32},
        require={"r": "x.final < limit"},
    )
    return robust.run(study, tmp_path_factory.mktemp("selections") / "cube.zarr", client=client)


# Each selection; the lowest k that it keeps; and its limits
SELECTIONS = {
    "where": (lambda c: c.where(c.k > 0.4), 0.4, LIMITS),
    "where, dropping": (lambda c: c.where(c.k > 0.4, drop=True), 0.4, LIMITS),
    "where, in chunks": (lambda c: c.chunk(sample=5).where(c.k > 0.4), 0.4, LIMITS),
    "where, along the sweep": (lambda c: c.where(c.limit > 0.6), 0, LIMITS[1:]),
    "isel": (lambda c: c.isel(sample=c.k > 0.4), 0.4, LIMITS),
    "sel": (lambda c: c.sel(limit=0.5), 0, LIMITS[:1]),
    "variables": (lambda c: c[["x.final", "status", "passed"]], 0, LIMITS),
    "transpose": (lambda c: c.transpose("sample", "limit", "controller"), 0, LIMITS),
    "sortby": (lambda c: c.sortby("k", ascending=False), 0, LIMITS),
    "swap_dims": (lambda c: c.swap_dims(sample="k"), 0, LIMITS),
    "concat": (lambda c: xr.concat([c.sel(controller="b"), c.sel(controller="a")], "controller"), 0, LIMITS),
    "stack": (lambda c: c.stack(cell=["limit", "sample"]), 0, LIMITS),
}


@pytest.mark.parametrize("name", SELECTIONS)
@pytest.mark.slow
def test_a_selection_counts_its_own_scenarios(cube, name):
    select, lowest, limits = SELECTIONS[name]
    k = cube.k.values[cube.k.values > lowest]
    a, b = k[:, None] < limits, k[:, None] + 0.25 < limits
    found = robust.summary(select(cube), quantiles=[0, 1]).compute(scheduler="synchronous").sel(controller="a")
    assert (found.total, found.done, found.passed, found.failing.item()) == (a.size, a.size, a.sum(), (~a).sum())
    successes = a.mean(axis=1).sum()
    assert found.pass_low == pytest.approx(stats.beta.ppf(0.025, successes, len(k) - successes + 1))
    np.testing.assert_allclose(found["x.final"], [k.min(), k.max()])
    found = robust.compare(select(cube), "a", "b", "x.final^2").compute(scheduler="synchronous")
    assert (found.pairs, found.only_first, found.left_out) == (a.size, (a & ~b).sum(), 0)
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(k**2, (k + 0.25) ** 2).confidence_interval())


@pytest.mark.parametrize(
    ("select", "message"),
    [
        (lambda c: c[["x.final"]], 'no variable "status"'),
        (lambda c: c[["status", "passed"]], 'no variable "x.final"'),
        (lambda c: c.sel(limit=0.5, drop=True), '"limit"'),
        (lambda c: c.isel(sample=[0, 1, 1]), "a sample twice"),
        (lambda c: xr.concat([c, c], "sample"), "a sample twice"),
        (lambda c: c.rename(sample="draw"), '"sample"'),
        (lambda c: c.mean("sample", keep_attrs=True), "reduce"),
        (lambda c: c.max("limit", keep_attrs=True), "reduce"),
    ],
)
def test_a_selection_that_cannot_be_answered_says_why(cube, select, message):
    with pytest.raises(robust.StudyError, match=message):
        robust.summary(select(cube)).compute(scheduler="synchronous")
    with pytest.raises(robust.StudyError, match=message):
        robust.compare(select(cube), "a", "b", "x.final - limit").compute(scheduler="synchronous")


def test_one_sample_is_one_trial(cube):
    one = cube.isel(sample=int(cube.k.argmin("sample")))
    found = robust.summary(one, ()).compute(scheduler="synchronous")
    assert (found.passed, found.pass_low) == (4, pytest.approx(0.025))
    assert np.isnan(robust.compare(one, "a", "b", "x.final").low)

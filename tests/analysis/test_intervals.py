"""The sweep cells and controllers of a sample share its plant and noise, so a sample counts once."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import robust
from robust.analysis.intervals import Samples
from tests.helpers import one_state


def mirrored(cells=1, k=None, **sampling):
    """x.final is k under one controller and -k under the other, whatever the swept name is."""
    return one_state(
        "u*k + 0*idle",
        step=1,
        method="euler",
        plant={"inputs": {"u": {}}},
        controller={"up": {"commands": {"u": 1}}, "down": {"commands": {"u": -1}}},
        sweep={"idle": list(range(cells))},
        uncertain={"k": k or {"normal": [0.2, 1]}},
        sampling=sampling or {"samples": 25, "method": "random"},
        require={"r": "x.final > 0"},
    )


@pytest.mark.slow
@pytest.mark.parametrize("cells", [1, 7])
def test_an_idle_sweep_leaves_the_textbook_intervals(client, tmp_path, cells):
    cube = robust.run(mirrored(cells), tmp_path / "cube.zarr", client=client)
    k = cube.k.values
    exact = stats.binomtest(int((k > 0).sum()), 25)
    found = robust.summary(cube).compute().sel(controller="up")
    assert (found.done, found.passed) == (25 * cells, exact.k * cells)
    assert (found.pass_low, found.pass_high) == pytest.approx(exact.proportion_ci())
    found = robust.compare(cube, "up", "down", "x.final").compute()
    assert found.p_value == pytest.approx(exact.pvalue)
    assert (found.low, found.high) == pytest.approx(stats.ttest_rel(k, -k).confidence_interval())

    twins = xr.concat([cube.sel(controller=["up"])] * 2, "copy", data_vars="all")
    found = robust.summary(twins, ()).compute()
    assert (found.pass_low, found.pass_high) == pytest.approx(exact.proportion_ci())
    assert robust.compare(cube, "up", "down", by="sample").p_value.values.tolist() == [1] * 25


@pytest.mark.slow
def test_corners_are_no_random_sample(client, tmp_path):
    study = mirrored(k={"choice": list(range(1, 21))}, method="corners")
    cube = robust.run(study, tmp_path / "cube.zarr", client=client)
    found = robust.summary(cube).compute().sel(controller="up")
    assert (found.pass_rate, found.pass_low, found.pass_high) == (1, 0, 1)
    found = robust.compare(cube, "up", "down", "x.final").compute()
    assert (found.only_first, found.p_value, found.difference) == (20, 1, 21)
    assert np.isnan([found.low, found.high]).all()


@pytest.mark.parametrize("shared", [0.0, 0.7, 1.0])
@pytest.mark.parametrize("size", [8, 60])
@pytest.mark.parametrize("ragged", [False, True])
def test_intervals_and_tests_hold_their_level(shared, size, ragged):
    """In 2,000 studies of two like controllers. A `ragged` study has most cells of most samples missing."""
    rng, tries, dims = np.random.default_rng(0), 2000, ("study", "idle", "sample")
    limits = np.linspace(0, 2, 10)[:, None]
    own, common = rng.standard_normal((2, tries, 10, size)), rng.standard_normal((2, tries, 1, size))
    first, second = (xr.DataArray(x, dims=dims) for x in np.sqrt(1 - shared) * own + np.sqrt(shared) * common)
    chance = np.where(np.arange(size) % 4 == 0, 1.0, 0.2) if ragged else 1.0
    done = xr.DataArray(rng.random(first.shape) < chance, dims=dims)
    samples = Samples(xr.Dataset({"status": done}), mirrored()._plan, ["idle", "sample"])
    slack = 3 * np.sqrt(0.05 * 0.95 / tries)

    rate = stats.norm.cdf(limits).mean()
    low, high = samples.share_interval(done & (first < limits), done, 0.95)
    assert ((low <= rate) & (rate <= high)).mean() >= 0.95 - slack
    wins, losses = done & (first < limits) & (second >= limits), done & (first >= limits) & (second < limits)
    assert (samples.p_value(wins, losses) < 0.05).mean() <= 0.05 + slack
    _, low, high = samples.mean_interval((first - second).where(done))
    assert ((low <= 0) & (high >= 0)).mean() >= 0.95 - slack

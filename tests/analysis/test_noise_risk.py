"""Failures that only noise causes."""

import numpy as np
import pytest
from scipy import stats

import robust
from tests.helpers import one_state


def chance_of_exceeding(level, steps, correlation):
    """That a stationary Gaussian AR(1) series passes `level` within so many steps, by quadrature."""
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x, weights = (level + 8) * (nodes + 1) / 2 - 8, weights * (level + 8) / 2
    spread = np.sqrt(1 - correlation**2)
    kernel = stats.norm.pdf(x[:, None], correlation * x, spread) * weights
    leaving = stats.norm.sf(level, correlation * x, spread) * weights
    density, total = stats.norm.pdf(x), stats.norm.sf(level)
    for _ in range(steps - 1):
        total += leaving @ density
        density = kernel @ density
    return total


def series(level, text="ou(1, tau)", correlation=0.95, **tables):
    settings = {"tau": -1 / np.log(correlation)} if "tau" in text else None
    tables |= {"metrics": {"top": {"max": text}}, "require": {"low": f"top < {level}"}}
    return one_state(duration=400, step=1, method="euler", set=settings, **tables)


@pytest.mark.slow
def test_a_rare_peak_of_coloured_noise_is_found_and_replayed():
    exact = chance_of_exceeding(6.1, 400, 0.95)
    assert 5e-8 < exact < 3e-7
    found = robust.risk(series(6.1), runs=2_000_000, progress=False).squeeze()
    assert exact / 2 < found.probability < 2 * exact
    assert found.high < 3 * found.low
    run = robust.replay(found)
    assert run.attrs["metrics"]["top"] >= 6.1
    assert not run.attrs["passed"]
    assert robust.replay(series(6.1), found.attrs["failures"][0]).attrs["metrics"] == pytest.approx(
        run.attrs["metrics"], nan_ok=True, rel=0
    )


@pytest.mark.slow
def test_the_intervals_cover_the_truth():
    exact = chance_of_exceeding(5.5, 400, 0.95)
    found = [robust.risk(series(5.5), runs=300_000, seed=seed, progress=False).squeeze() for seed in range(8)]
    assert sum(exact / 3 < x.low < exact < x.high < 10 * exact for x in found) >= 7


@pytest.mark.slow
def test_noise_and_a_parameter_are_followed_together():
    shifts, weights = np.polynomial.hermite_e.hermegauss(12)
    exact = sum(
        w * chance_of_exceeding(5.8 - 0.3 * x, 400, 0.95) for x, w in zip(shifts, weights / weights.sum(), strict=True)
    )
    study = series(5.8, "ou(1, tau) + a", uncertain={"a": {"normal": [0, 0.3]}})
    found = robust.risk(study, runs=500_000, progress=False).squeeze()
    assert exact / 3 < found.low < exact < found.high < 3 * exact
    assert not robust.replay(found).attrs["passed"]


def test_a_single_spike_of_white_noise_has_no_slope_and_keeps_an_honest_bound():
    found = robust.risk(series(6.2, "normal(1)"), runs=100_000, progress=False).squeeze()
    assert found.low <= 400 * stats.norm.sf(6.2) < found.high


def test_noise_gets_its_share_of_the_variance():
    """x ends at 2a plus the mean of 100 draws: the variances are 4/3 and 1."""
    study = one_state("2*a + normal(10)", uncertain={"a": {"uniform": [-1, 1]}})
    found = robust.sensitivity(study, "x.final", samples=8192, noise=True, progress=False).squeeze()
    assert found.parameter.values.tolist() == ["a", "noise"]
    for kind in ("first", "total"):
        assert (found[f"{kind}_low"] < [4 / 7, 3 / 7]).all()
        assert (found[f"{kind}_high"] > [4 / 7, 3 / 7]).all()
        np.testing.assert_allclose(found[kind], [4 / 7, 3 / 7], atol=0.04)
    alone = robust.sensitivity(one_state("normal(1)"), "x.final", noise=True, progress=False)
    assert alone.total.item() == pytest.approx(1, abs=0.05)


def test_a_text_that_is_cut_short_is_refused():
    with pytest.raises(robust.StudyError, match="not the noise of a run"):
        robust.replay(series(5), {"sample": "noise:AAAA"})

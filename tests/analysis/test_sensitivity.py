import numpy as np
import pytest

import robust
from tests.helpers import function_study, one_state

ISHIGAMI = "sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a)"
BOX = {name: {"uniform": [-np.pi, np.pi]} for name in "abc"}
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
EXACT = {"first": np.array([V1, V2, 0]) / (V1 + V2 + V13), "total": np.array([V1 + V13, V2, V13]) / (V1 + V2 + V13)}
UNIT = {name: {"uniform": [0, 1]} for name in "ab"}


@pytest.mark.slow
def test_ishigami_against_its_closed_form_and_salib(client):
    from SALib.analyze import sobol as analyse
    from SALib.sample import sobol as sample

    ours = robust.sensitivity(function_study(ISHIGAMI, BOX), "f", client=client).squeeze()
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    a, b, c = sample.sample(problem, 16_384, calc_second_order=False, seed=1).T
    values = np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)
    theirs = analyse.analyze(problem, values, calc_second_order=False, num_resamples=300, seed=1)
    assert ours.runs == 5 * 16_384
    for kind, key in (("first", "S1"), ("total", "ST")):
        np.testing.assert_allclose(ours[kind], EXACT[kind], atol=0.005)
        np.testing.assert_allclose(ours[kind], theirs[key], atol=0.005)
        np.testing.assert_allclose(ours[f"{kind}_high"] - ours[kind], theirs[f"{key}_conf"], rtol=0.2)


@pytest.mark.slow
def test_intervals_cover_the_true_indices(client):
    study, inside = function_study(ISHIGAMI, BOX), []
    for seed in range(40):
        found = robust.sensitivity(study, "f", samples=256, seed=seed, client=client, progress=False).squeeze()
        inside += [(found[f"{kind}_low"] <= EXACT[kind]) & (EXACT[kind] <= found[f"{kind}_high"]) for kind in EXACT]
    assert np.mean(inside) >= 0.95


def test_each_controller_and_sweep_cell_has_its_own_indices(client):
    laws = {"one": {"let": {"gain": 1}}, "three": {"let": {"gain": 3}}}
    study = function_study("gain*a + total*b", UNIT, controller=laws, sweep={"total": [1, 2]})
    found = robust.sensitivity(study, "f", samples=2048, client=client)
    assert found["first"].dims == ("controller", "sweep.total", "parameter")
    np.testing.assert_allclose(found["first"].sel(parameter="a"), [[1 / 2, 1 / 5], [9 / 10, 9 / 13]], atol=0.005)


def test_indices_of_passing(client):
    study = function_study("a + b", UNIT, require={"low": "a < 0.5 or b < 0.5"})
    found = robust.sensitivity(study, "passed", client=client).squeeze()
    np.testing.assert_allclose([found["first"], found["total"]], [[1 / 3] * 2, [2 / 3] * 2], atol=0.005)


def test_noise_is_not_blamed_on_a_parameter(client):
    found = robust.sensitivity(function_study("a + 0*b + normal(0.5)", UNIT), "f", client=client).squeeze()
    assert found["total"][1] == 0
    assert found["total"][0] == pytest.approx(1 / 4, abs=0.01)


def test_diverged_runs_are_counted_and_located_and_give_no_index(client):
    study = one_state("sqrt(a - 0.25) + b", uncertain=UNIT)
    with pytest.warns(UserWarning, match="runs diverged, at a from .* to 0.2"):
        found = robust.sensitivity(study, "x.final", samples=256, client=client).squeeze()
    assert found.diverged == 256
    assert found["first"].isnull().all()
    np.testing.assert_allclose([found.lost_low, found.lost_high], [[0, 0], [0.25, 1]], atol=0.02)


def test_a_study_with_nothing_uncertain_or_an_unknown_metric_is_refused():
    with pytest.raises(robust.StudyError, match="nothing is uncertain"):
        robust.sensitivity(one_state(), "x.final")
    with pytest.raises(robust.StudyError, match=r'Did you mean "x\.final"'):
        robust.sensitivity(function_study("a + b", UNIT), "x.finl")


def test_a_parameter_that_seldom_matters_is_not_cleared_with_certainty(client):
    study = function_study("a + b", UNIT, require={"low": "a < 0.5 and b < 0.9999"})
    found = robust.sensitivity(study, "passed", samples=256, client=client).squeeze().sel(parameter="b")
    passing = 0.5 * 0.9999
    exact = 0.5 * 0.9999 * 0.0001 / (passing * (1 - passing))
    assert found.total_low < exact < found.total_high < 0.02

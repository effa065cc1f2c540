import numpy as np
import pytest
from scipy import integrate, stats

import robust
from benchmarks.searches import PROBLEMS, risk_here
from robust.analysis.ways import split
from robust.language.parser import parse
from robust.model import printer
from tests.helpers import function_study

pytestmark = pytest.mark.slow

GAUSSIANS = {name: {"normal": [0, 1]} for name in "abcd"}


def bent(limit):
    """P(a + 0.1 b^2 > limit)"""
    return integrate.quad(lambda b: stats.norm.pdf(b) * stats.norm.sf(limit - 0.1 * b * b), -12, 12, epsabs=0)[0]


def case(shape, probability):
    """A study whose chance of failing is near `probability`, and that chance exactly."""
    z = stats.norm.isf(probability)
    text, limit, exact = {
        "linear": ("(a + b + c + d)/2", z, probability),
        "sphere": ("a^2 + b^2 + c^2 + d^2", stats.chi2.isf(probability, 4), probability),
        "bent": ("a + 0.1*b^2 + 0*(c + d)", z + 0.2, bent(z + 0.2)),
        "noisy": ("(a + b + c + d + normal(0.6))/sqrt(4.36)", z, probability),
    }[shape]
    return function_study(text, GAUSSIANS, require={"r": f"f < {limit}"}), exact


def estimate(study, client, **options):
    found = robust.risk(study, client=client, progress=False, **options).squeeze()
    return {name: found[name].item() for name in found}


def test_a_common_failure_needs_only_plain_sampling(client):
    found = estimate(case("linear", 0.05)[0], client)
    assert found["method"] == "sampling"
    exact = stats.binomtest(round(found["probability"] * found["runs"]), found["runs"]).proportion_ci()
    assert (found["low"], found["high"]) == pytest.approx(exact)
    assert found["probability"] == pytest.approx(0.05, rel=0.06)


@pytest.mark.parametrize("shape", ["linear", "sphere", "bent", "noisy"])
def test_one_in_ten_million_within_a_factor_of_one_and_a_half(client, shape):
    study, exact = case(shape, 1e-7)
    found = estimate(study, client)
    assert found["method"] == "subset simulation"
    assert found["runs"] <= 2_000_000
    assert exact / 1.5 < found["low"] < found["probability"] < found["high"] < exact * 1.5


@pytest.mark.parametrize("shape", ["linear", "sphere"])
@pytest.mark.long
def test_intervals_cover_the_truth_over_many_seeds(shape):
    study, exact = case(shape, 1e-4)
    found = [risk_here(study, 40_000, seed) for seed in range(30)]
    covered = sum(x["low"] <= exact <= x["high"] for x in found)
    assert stats.binomtest(covered, 30, 0.95, alternative="less").pvalue > 0.01
    assert np.median([x["high"] / x["low"] for x in found]) < 3
    assert max(x["runs"] for x in found) <= 40_000


def test_with_no_slope_to_follow_it_falls_back_to_sampling(client):
    study = function_study("a > 3.5", {"a": {"normal": [0, 1]}}, require={"r": "f < 0.5"})
    found = estimate(study, client, runs=200_000)
    assert found["method"] == "sampling"
    assert found["low"] < stats.norm.sf(3.5) < found["high"]


def test_a_failure_that_only_noise_causes(client):
    found = estimate(function_study("normal(1)", None, require={"r": "f < 4"}), client)
    assert found["low"] < stats.norm.sf(4) < found["high"] < 4 * found["low"]


def test_an_impossible_failure_gets_a_bound_and_no_invented_number(client):
    found = estimate(function_study("a", {"a": {"uniform": [0, 1]}}, require={"r": "f < 2"}), client, runs=60_000)
    assert found["probability"] == found["low"] == 0
    assert 0 < found["high"] < 1e-4
    assert found["runs"] <= 60_000


def test_a_slope_that_leads_nowhere_bounds_nothing(client):
    """A cliff may be anywhere, so with no failure seen the bound is no lower than all runs together could give."""
    found = estimate(function_study("a", {"a": GAUSSIANS["a"]}, require={"r": "f < 20"}), client, runs=20_000)
    assert found["probability"] == 0
    assert 1 <= found["high"] / stats.binomtest(0, 20_000).proportion_ci().high < 2


@pytest.mark.parametrize(
    ("condition", "parts"),
    [
        ("1 < f <= 2 and g > 0", ["1 < f", "f <= 2", "0 < g"]),
        ("max(abs(f), g) < 3", ["f < 3", "-f < 3", "g < 3"]),
        ("abs(f) > 3", ["3 < abs(f)"]),
        ("not (f > 1 or min(g, h) < 0)", ["f <= 1", "0 <= g", "0 <= h"]),
        ("f < 1 or 0 < g < 2", ["f < 1 or 0 < g", "f < 1 or g < 2"]),
        ("not (f == 1)", ["not (f == 1)"]),
    ],
)
def test_a_requirement_splits_into_its_ways_of_failing(condition, parts):
    assert [printer.text(part) for part in split(parse(condition))] == [printer.text(parse(part)) for part in parts]


def test_every_way_and_region_of_failing_is_counted():
    names = [
        "idle requirement",
        "two tails",
        "gentle and steep",
        "sudden divergence",
        "metric with no value",
        "choices",
    ]
    covered = []
    for name in names:
        study, exact = PROBLEMS[name].study(), PROBLEMS[name].exact
        for seed in range(3):
            found = risk_here(study, 50_000, seed)
            assert exact / 1.5 < found["low"] < found["high"] < exact * 1.5, name
            covered.append(found["low"] <= exact <= found["high"])
    assert stats.binomtest(sum(covered), len(covered), 0.95, alternative="less").pvalue > 0.01


@pytest.mark.parametrize("name", ["narrow cliff", "noise beside a plane", "thin ring"])
def test_a_way_that_cannot_be_weighed_is_bounded_by_plain_sampling(name):
    study, exact = PROBLEMS[name].study(), PROBLEMS[name].exact
    for seed in range(2):
        assert exact < risk_here(study, 50_000, seed)["high"] < 1e-3


def test_one_in_a_billion_on_any_workers(client):
    study = PROBLEMS["plane"].study()
    found = robust.risk(study, runs=50_000, client=client, progress=False)
    assert list(found) == ["probability", "low", "high", "runs", "method"]
    assert 1e-9 / 1.2 < found.low < found.high < 1e-9 * 1.2
    assert found.attrs["unseen"] > 3 / 50_000
    here = risk_here(study, 50_000, seed=0)
    assert [found[name].item() for name in found] == [here[name] for name in found]


@pytest.mark.parametrize(("name", "seeds"), [("orthant behind a plane", [8, 11]), ("bump behind a plane", [4, 15])])
def test_a_region_that_the_first_survey_barely_meets_is_not_dropped(name, seeds):
    """With these seeds it meets the orthant four times and once, and misses the bump."""
    study, exact = PROBLEMS[name].study(), PROBLEMS[name].exact
    for seed in seeds:
        found = risk_here(study, 50_000, seed)
        assert found["low"] < exact < found["high"]

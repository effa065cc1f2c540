"""The searches under truncation, SciPy's distributions and correlation, against exact answers."""

import math

import numpy as np
import pytest
from scipy import stats

import robust
from tests.helpers import function_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
NORMAL = {"normal": [0, 1]}
# The metric, its limit, the uncertain names, their pairs, and the probability of reaching the limit
RISKS = {
    "correlated": ("a + b", 10, {"a": NORMAL, "b": NORMAL}, [["a", "b", 0.6]], stats.norm.sf(10 / math.sqrt(3.2))),
    "opposed": ("a + b", 4, {"a": NORMAL, "b": NORMAL}, [["a", "b", -0.8]], stats.norm.sf(4 / math.sqrt(0.4))),
    "truncated far out": ("a", 11, {"a": NORMAL | {"min": 9}}, [], stats.norm.sf(11) / stats.norm.sf(9)),
    "at a bound": ("-a", -1e-7, {"a": {"normal": [1, 0.4], "min": 0}}, [], stats.truncnorm.cdf(1e-7, -2.5, 99, 1, 0.4)),
    "a Weibull tail": (
        "b + 0*a",
        7.5,
        {"a": {"choice": [1, 2]}, "b": {"scipy": "weibull_min", "c": 8, "scale": 5, "min": 5}},
        [["a", "b", 0.9]],
        math.exp(1 - 1.5**8),
    ),
}


@pytest.mark.parametrize("case", RISKS)
def test_the_interval_of_a_risk_covers_the_exact_one(case):
    text, limit, uncertain, pairs, exact = RISKS[case]
    study = function_study(text, uncertain, sampling={"correlation": pairs}, require={"low": f"f < {limit}"})
    found = [robust.risk(study, runs=20_000, seed=seed, progress=False).squeeze() for seed in range(6)]
    assert sum(bool(x.low <= exact <= x.high) for x in found) >= stats.binom.ppf(0.01, 6, 0.95)
    assert all(x.high < 2 * x.low for x in found)


def test_correlated_names_share_their_indices():
    """Var(a + b) is 2 + 2 * 0.5, Var(c) is 1, and their product adds 3 * 1."""
    study = function_study(
        "a + b + c + (a + b) * c", dict.fromkeys("acb", NORMAL), sampling={"correlation": [["a", "b", 0.5]]}
    )
    found = robust.sensitivity(study, "f", samples=2**14, progress=False).squeeze()
    assert found.parameter.values.tolist() == ["a+b", "c"]
    assert found.runs == 4 * 2**14
    for kind, exact in (("first", np.array([3, 1]) / 7), ("total", np.array([6, 4]) / 7)):
        assert ((found[f"{kind}_low"] < exact) & (exact < found[f"{kind}_high"])).all()
        np.testing.assert_allclose(found[kind], exact, atol=0.01)


def test_the_box_ends_at_a_near_bound_and_not_at_a_far_one():
    uncertain = {
        "a": {"normal": [1, 0.4], "min": 0},
        "b": {"normal": [0, 1], "min": -50, "max": 50},
        "c": {"scipy": "weibull_min", "c": 8, "scale": 5},
        "d": {"scipy": "expon"},
    }
    found = robust.worst(function_study("-a + b - c - d", uncertain), "f", progress=False).squeeze()
    np.testing.assert_allclose(found["at"], [0, 3, stats.weibull_min.ppf(stats.norm.cdf(-3), 8, scale=5), 0], rtol=1e-9)


def test_the_margin_does_not_cross_a_bound():
    """The box of a is 1 to 3, and only its upper end may grow."""
    study = function_study("a", {"a": {"uniform": [0, 3], "min": 1}}, require={"within": "f > 0.5 and f < 6"})
    assert robust.worst(study, "f", progress=False).margin.item() == pytest.approx(4, rel=2e-3)


def test_worst_says_that_its_box_ignores_a_correlation():
    study = function_study("a - b", {"a": NORMAL, "b": NORMAL}, sampling={"correlation": [["a", "b", 0.9]]})
    with pytest.warns(UserWarning, match="every combination of a, b"):
        assert robust.worst(study, "f", progress=False).value.item() == pytest.approx(6)

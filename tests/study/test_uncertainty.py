"""Percent, truncation, SciPy's distributions and correlation, against closed forms and SciPy."""

import math
import subprocess
import sys

import numpy as np
import pytest
import tomli_w
from scipy import stats

import robust
from robust.study.distributions import Distribution
from robust.study.identity import identity_of
from robust.study.plan_text import plan_document, plan_text, restore
from robust.tuning.fresh import MEASURING, Fresh
from tests.helpers import bits, one_state

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STUDY = """
time = { duration = 1, step = 0.25 }
[plant]
parameters = { K = 2, L = 1, tau = 5, g = -4, zero = 0, R = 3, RC = "R * exp(1)", wave = "sin(t)" }
inputs.u = { min = -2, max = 2 }
states.y.rate = "(K*u - y)/tau + L + g + zero + RC + wave"
outputs.y.reference = 1
[controller.pi]
parameters = { kp = 0.5, ki = "kp / 4" }
commands.u = "(kp + ki) * y.error"
"""
THREE = """
[uncertain]
K = { percent = 20 }
L = { normal = [1, 0.4], min = 0 }
tau = { scipy = "weibull_min", c = 8, scale = 5 }
[sampling]
correlation = [["K", "tau", 0.6], ["tau", "L", -0.3]]
"""
MARGINALS = {
    "K": stats.uniform(1.6, 0.8),
    "L": stats.truncnorm(-2.5, np.inf, 1, 0.4),
    "tau": stats.weibull_min(8, 0, 5),
}
METHODS = ["sobol", "halton", "lhs", "random"]


@pytest.fixture
def load(tmp_path):
    def load(text, head=STUDY, **values):
        (tmp_path / "s.toml").write_text(head + text)
        return robust.load(tmp_path / "s.toml", set=values)

    return load


def draws(plan):
    blocks = list(plan.draws())
    return {name: np.concatenate([block[name] for block in blocks]).tolist() for name in blocks[0]}


@pytest.mark.parametrize(
    ("table", "theirs"),
    [
        ({"normal": [1, 0.4], "min": 0}, MARGINALS["L"]),
        ({"normal": [0, 1], "min": 12}, stats.truncnorm(12, np.inf)),
        ({"normal": [0, 1], "MIN": -31, "Max": "-30"}, stats.truncnorm(-31, -30)),
        ({"uniform": [0, 4], "min": 1, "max": math.inf}, stats.uniform(1, 3)),
        ({"loguniform": [1, 100], "max": 10}, stats.loguniform(1, 10)),
        ({"triangular": [0, 1, 4], "min": 2}, stats.triang(0, 2, 2)),
        ({"scipy": "Weibull_Min", "c": 8, "scale": 5}, MARGINALS["tau"]),
        ({"scipy": "weibull_min", "c": 2, "min": 1, "max": 3}, stats.truncweibull_min(2, 1, 3)),
        ({"scipy": "expon", "min": 100}, stats.expon(100)),
        ({"scipy": "exponnorm", "K": 2, "loc": -1}, stats.exponnorm(2, -1)),
    ],
)
def test_quantiles_are_those_of_the_renormalised_distribution(table, theirs):
    shares = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])
    distribution = Distribution.read(table)
    np.testing.assert_allclose(distribution.quantile(shares), theirs.ppf(shares), rtol=1e-9)
    assert Distribution.read(distribution.document()) == distribution


@pytest.mark.parametrize(
    ("table", "box"),
    [
        ({"normal": [0, 1], "min": -3, "max": 3}, (-3, 3)),
        ({"normal": [1, 0.1], "min": 0.7, "max": 1.3}, (0.7, 1.3)),
        ({"normal": [0, 1], "min": -3.1, "max": 2.9}, (-3, 2.9)),
        ({"normal": [0, 1], "min": 9}, (9, stats.truncnorm.ppf(stats.norm.cdf(3), 9, np.inf))),
        ({"scipy": "norm", "min": -3, "max": 3.2}, (-3, 3)),
        ({"scipy": "pareto", "b": 0.001, "max": 10}, (1, 10)),
    ],
)
def test_a_bound_cuts_from_the_box_only_what_lies_beyond_it(table, box):
    assert Distribution.read(table).box == pytest.approx(box, rel=1e-12)


def test_an_end_with_a_density_survives_rounding():
    """(0.7 + 0.1 - 0.7) / 0.1 is just below 1, where a Pareto distribution starts."""
    distribution = Distribution.read({"scipy": "pareto", "b": 3, "loc": 0.7, "scale": 0.1, "max": 1})
    assert distribution.corners == distribution.box == (0.7 + 0.1, 1)


def test_a_truncated_lognormal_is_a_truncated_normal_in_its_logarithm():
    sd = math.sqrt(math.log(1.25))
    mean = math.log(2) - sd**2 / 2
    shares = np.linspace(0.01, 0.99, 9)
    expected = np.exp(stats.truncnorm(-np.inf, (math.log(3) - mean) / sd, mean, sd).ppf(shares))
    np.testing.assert_allclose(
        Distribution.read({"lognormal": [2, 1], "max": 3}).quantile(shares), expected, rtol=1e-12
    )


@pytest.mark.parametrize("table", [{"scipy": "alpha", "a": 3.57, "min": 0.33}, {"scipy": "levy_l"}])
def test_a_family_that_runs_out_of_digits_stays_finite_and_in_order(table):
    values = Distribution.read(table).quantile(np.array([2.0**-53, 1e-9, 0.5, 1 - 1e-9, 1 - 2.0**-53]))
    assert np.isfinite(values).all()
    assert (np.diff(values) > 0).all()


@pytest.mark.parametrize(
    ("name", "settings", "nominal"),
    [
        ("K", {}, 2),
        ("g", {}, -4),
        ("u.gain", {}, 1),
        ("u.min", {}, -2),
        ("pi.kp", {}, 0.5),
        ("pi.ki", {"pi.kp": 2}, 0.5),
        ("RC", {}, 3 * math.e),
        ("RC", {"R": 5}, 5 * math.e),
    ],
)
def test_percent_is_about_the_nominal_value(load, name, settings, nominal):
    plan = load(f"[uncertain]\n{name} = {{ percent = 20 }}", **settings)._plan
    assert plan.uncertain[name].corners == pytest.approx(sorted([0.8 * nominal, 1.2 * nominal]), rel=1e-14)


def test_percent_of_a_parameter_that_its_system_drifts():
    declared = robust.systems()["bioreactor"].plant.parameters["mu"]
    nominal = float(declared.value)
    plan = robust.Study("bioreactor", uncertain={"mu": {"percent": 10}})._plan
    assert plan.uncertain["mu"].corners == pytest.approx([0.9 * nominal, 1.1 * nominal], rel=1e-14)


def test_corners_are_the_ends_after_truncation(load):
    text = """[uncertain]
    K = { percent = 50, max = 2.5 }
    L = { normal = [1, 0.4], min = 0, max = 2 }
    g = { choice = [1, 2, 3], min = 2 }
    tau = { scipy = "beta", a = 2, b = 2, loc = 4, scale = 2 }
    R = { scipy = "expon", max = 3 }
    [sampling]
    method = "corners"
    """
    whole = draws(load(text)._plan)
    assert {name: set(x) for name, x in whole.items()} == {
        "K": {1, 2.5},
        "L": {0, 2},
        "g": {2, 3},
        "tau": {4, 6},
        "R": {0, 3},
    }
    del whole["K"]
    assert draws(load(text, K=0)._plan) == whole


@pytest.mark.parametrize("method", METHODS)
def test_draws_have_their_marginals_and_their_rank_correlation(load, method):
    count = 2**14
    x = draws(load(f'{THREE}method = "{method}"\nsamples = {count}')._plan)
    for name, marginal in MARGINALS.items():
        assert stats.kstest(x[name], marginal.cdf).pvalue > 1e-3
        if method == "lhs":
            assert sorted((marginal.cdf(x[name]) * count).astype(int)) == list(range(count))
    for a, b, rho in [("K", "tau", 0.6), ("L", "tau", -0.3), ("K", "L", 0)]:
        expected = 6 / math.pi * math.asin(rho / 2)
        assert stats.spearmanr(x[a], x[b]).statistic == pytest.approx(expected, abs=3 / math.sqrt(count))


def test_names_with_a_coefficient_of_one_move_as_one():
    uncertain = {name: {"normal": [0, 1]} for name in "abc"}
    pairs = [["a", "b", 1], ["a", "c", -1], ["b", "c", -1]]
    x = draws(one_state("a + b + c", uncertain=uncertain, sampling={"correlation": pairs})._plan)
    np.testing.assert_allclose([x["b"], np.negative(x["c"])], [x["a"], x["a"]], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["K", "L", "tau"])
def test_fixing_a_name_keeps_the_draws_of_the_others(load, method, name):
    text = f'{THREE}method = "{method}"'
    expected = draws(load(text)._plan)
    del expected[name]
    plan = load(text, **{name: 3})._plan
    assert draws(plan) == expected
    assert draws(restore(plan_text(plan))) == expected
    assert draws(load(tomli_w.dumps(plan_document(plan)), head="")._plan) == expected


@pytest.mark.parametrize("method", ["sobol", "halton", "random"])
def test_draws_depend_neither_on_their_number_nor_on_blocks(load, method, monkeypatch):
    many = draws(load(f'{THREE}method = "{method}"\nsamples = 100')._plan)
    monkeypatch.setattr("robust.study.sampling.BLOCK", 7)
    few = draws(load(f'{THREE}method = "{method}"\nsamples = 43')._plan)
    assert few == {name: x[:43] for name, x in many.items()}


@pytest.mark.parametrize("method", METHODS)
def test_a_name_in_no_pair_keeps_its_draws(load, method):
    text = f'{THREE}method = "{method}"'
    tied = draws(load(text, **{"sampling.correlation": '[["K", "tau", 0.6]]'})._plan)
    free = draws(load(text, **{"sampling.correlation": "[]"})._plan)
    assert tied["L"] == free["L"]
    assert tied["tau"] != free["tau"]


def test_identity_follows_the_meaning_and_not_the_spelling(load):
    def identity(old, new):
        return identity_of(load(THREE.replace(old, new))._plan)

    original = identity("", "")
    assert identity('"K", "tau", 0.6]', '"L", "K", 0], ["τ", "K", "0.6"]') == original
    assert identity("c = 8, scale = 5", "scale = 5, loc = 0, c = 8") == original
    for change in [("0.6", "0.5"), ("min = 0", "min = 0.1"), ("c = 8", "c = 7"), ("20", "21")]:
        assert identity(*change) != original


def test_parameters_may_have_the_names_of_the_keys(load):
    head = 'time = { duration = 1, step = 1 }\nplant.inputs.u = {}\nplant.states.x.rate = "u + percent + scipy"\n'
    text = "[uncertain]\npercent.uniform = [1, 2]\nscipy.uniform = [1, 2]\nu.min.uniform = [0, 1]\nu.max.choice = [2]"
    assert list(load(text, head)._plan.uncertain) == ["percent", "scipy", "u.min", "u.max"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zero = { percent = 5 }", "zero: the nominal value is 0"),
        ("y.max = { percent = 5 }", "the nominal value is inf"),
        ('new = { percent = 5 }\n[set]\nK = "new"', "this name has none"),
        ("wave = { percent = 5 }", "changes during a run"),
        ("RC = { percent = 5 }\nR = { percent = 5 }", "varies with R"),
        ("RC = { percent = 5 }\n[sweep]\nR = [1, 2]", "varies with R"),
        ("pi.ki = { percent = 5 }\n[tune]\ngains.kp.percent = 5", "varies with pi.kp"),
        ('K = { percent = "20%" }', "K.percent: write the number alone"),
        ('K = { scipy = "uniform", loc = 1, scale = 1e-30 }', "too narrow"),
        ("K = { percent = -5 }", "K.percent: this must be above 0"),
        ("K = { percent = 5, min = 3 }", "K: the distribution has no probability left with min = 3"),
        ("K = { normal = [0, 1], min = 50 }", "no probability left"),
        ("K = { lognormal = [1, 1], max = 0 }", "no probability left"),
        ("K = { choice = [1, 2], min = 3 }", "no probability left"),
        ("K = { normal = [0, 1], min = 1, max = 1 }", "must be below max"),
        ("K = { min = 0, max = 1 }", "give one distribution"),
        ('K = { scipy = "weibul_min", c = 1 }', 'Did you mean "weibull_min"?'),
        ('K = { scipy = "ttest_ind" }', "not a continuous distribution"),
        ('K = { scipy = "poisson", mu = 1 }', "is discrete"),
        ('K = { scipy = "gamma" }', 'needs its shape parameter "a"'),
        ('K = { scipy = "gamma", k = 2 }', "gamma takes a, loc, scale, min and max"),
        ('K = { scipy = "gamma", a = -2 }', "gamma does not allow a = -2"),
        ('K = { scipy = "gamma", a = 2, scale = 0 }', "K.scale: this must be above 0"),
        ('K = { scipy = "alpha", a = 3, min = 1e12 }', "too little to draw from accurately|no finite value"),
        ('K = { normal = [1, 1], min = 0 }\n[sampling]\nmethod = "corners"', "has no corners"),
        ('[tune]\ngains.kp = { scipy = "expon" }', "a gain's range is"),
    ],
)
def test_a_bad_distribution_is_explained(load, text, message):
    with pytest.raises(robust.StudyError, match=message):
        load(f"[uncertain]\n{text}")


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ('[["K", "L", 0.9], ["L", "tau", 0.9]]', "among K, L, tau contradict each other"),
        ('[["K", "L", 1], ["L", "tau", 0.1]]', "contradict each other"),
        ('[["K", "L", 0.1], ["L", "K", 0.1]]', "given twice"),
        ('[["K", "K", 1]]', "paired with itself"),
        ('[["K", "R", 0.1]]', r'"R" is not under \[uncertain\]'),
        ('[["K", "L", 1.1]]', "from -1 to 1"),
        ('["K", "L", 0.1]', "expected two names and a coefficient"),
        ('[["K", "L", 0.1]]\nmethod = "corners"', "cannot follow a correlation"),
        ('[["K", "g", 0.1]]', "rising order"),
    ],
)
def test_a_bad_correlation_is_explained(load, pairs, message):
    text = "[uncertain]\nK.percent = 1\nL.percent = 1\ntau.percent = 1\ng.choice = [2, 1]\n[sampling]\ncorrelation = "
    with pytest.raises(robust.StudyError, match=message) as error:
        load(text + pairs)
    assert error.value.key == ("sampling", "correlation")


@pytest.mark.slow
def test_percent_and_a_bounded_range_need_no_scipy(load):
    path = load("[uncertain]\nK = { percent = 20, min = 1.7 }")._path
    code = "import robust, sys; next(robust.load(sys.argv[1])._plan.draws()); assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, path], check=True)


@pytest.mark.slow
def test_a_store_is_extended_replayed_and_kept_from_another_correlation(load, tmp_path):
    store = tmp_path / "s.zarr"
    first = robust.run(load(THREE + "samples = 8"), store, progress=False).load()
    more = robust.run(load(THREE + "samples = 24"), store, progress=False).load()
    assert bits(more.isel(sample=slice(8))) == bits(first)
    assert robust.replay(store, {"sample": 20})["y"].values[-1] == more["y.final"].sel(sample=20).item()
    with pytest.raises(robust.StudyError, match=r"K with tau was 0\.6, and is now 0\.5"):
        robust.run(load(THREE.replace("0.6", "0.5") + "samples = 24"), store, progress=False)


@pytest.mark.slow
def test_tuning_keeps_the_uncertainty(load, tmp_path):
    tune = '[tune]\ntrials = 16\nminimize.e = "mean(y.rmse)"\ngains.kp = { percent = 50, max = 0.6 }'
    study = load(THREE + "samples = 1024\n" + tune)
    tuning = robust.tune(study, tmp_path / "tuning", progress=False)
    assert tuning.trials["gains"]["pi.kp"].between(0.25, 0.6).all()
    assert draws(robust.load(tuning.study_file)._plan) == draws(study._plan)
    plans = Fresh(study._plan, study._plan.tune)
    fresh = draws(plans.of(MEASURING, plans.usual_samples))
    assert min(fresh["L"]) > 0
    assert stats.spearmanr(fresh["K"], fresh["tau"]).statistic == pytest.approx(
        6 / math.pi * math.asin(0.3), abs=3 / 64
    )

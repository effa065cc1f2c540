import numpy as np
import pytest
from scipy import stats

import robust
from robust.study.plan_text import plan_text
from robust.study.sampling import BLOCK
from tests.helpers import TANK, one_state

BOX = {"a": {"uniform": [0, 1]}, "b": {"uniform": [0, 1]}}


def drawn(uncertain, **sampling):
    blocks = list(one_state(" + ".join(uncertain), uncertain=uncertain, sampling=sampling)._plan.draws())
    return {name: np.concatenate([block[name] for block in blocks]) for name in uncertain}


@pytest.mark.parametrize(
    ("distribution", "mean", "sd", "median"),
    [
        ({"uniform": [1, 4]}, 2.5, 3 / 12**0.5, 2.5),
        ({"loguniform": [1, np.e**2]}, (np.e**2 - 1) / 2, ((np.e**4 - 1) / 4 - (np.e**2 - 1) ** 2 / 4) ** 0.5, np.e),
        ({"normal": [-2, 0.5]}, -2, 0.5, -2),
        ({"lognormal": [4, 3]}, 4, 3, 3.2),
        ({"triangular": [0, 1, 4]}, 5 / 3, (13 / 18) ** 0.5, 4 - 6**0.5),
        ({"choice": [1, 2, 6]}, 3, (14 / 3) ** 0.5, 2),
    ],
)
def test_each_distribution_has_its_moments(distribution, mean, sd, median):
    x = drawn({"a": distribution}, samples=2**16)["a"]
    assert (x.mean(), x.std(), np.median(x)) == pytest.approx((mean, sd, median), rel=3e-3)


@pytest.mark.parametrize("method", ["sobol", "halton", "lhs", "random"])
def test_each_method_fills_the_box_and_follows_its_seed(method):
    x = drawn(BOX, method=method, samples=1024)
    assert stats.kstest(x["a"], "uniform").pvalue > 0.01
    assert abs(np.corrcoef(x["a"], x["b"])[0, 1]) < 0.1
    np.testing.assert_array_equal(x["a"], drawn(dict(reversed(BOX.items())), method=method, samples=1024)["a"])
    assert not np.isin(x["a"], drawn(BOX, method=method, samples=1024, seed=1)["a"]).any()
    stratified = len(set(np.floor(x["a"] * 1024))) == 1024
    assert stratified == (method != "random")


def test_a_latin_hypercube_is_one_across_blocks():
    count = BLOCK + 1000
    np.testing.assert_array_equal(
        np.sort(np.floor(drawn(BOX, method="lhs", samples=count)["b"] * count)), np.arange(count)
    )


@pytest.mark.parametrize("method", ["sobol", "halton", "random"])
def test_more_samples_begin_with_the_same_ones(method):
    few, many = (drawn(BOX, method=method, samples=count)["b"] for count in (100, BLOCK + 100))
    np.testing.assert_array_equal(few, many[:100])
    assert len(set(many)) == len(many)


def test_corners_are_every_combination_of_ends_and_choices():
    x = drawn({"a": {"triangular": [0, 1, 4]}, "b": {"choice": [7, 8, 9]}}, method="corners")
    assert list(zip(x["a"], x["b"], strict=True)) == [(a, b) for a in (0, 4) for b in (7, 8, 9)]


def test_a_file_gives_one_sample_a_row(tmp_path):
    (tmp_path / "plants.csv").write_text("a,x.initial\n1,2\n3,4\n5,6\n")
    study = one_state("a", sampling={"file": "plants.csv"}, directory=tmp_path)
    assert study.sizes["sample"] == 3
    assert robust.replay(study, {"sample": 1}).attrs["metrics"]["x.final"] == pytest.approx(7)


def test_ranges_give_the_numbers_that_one_would_type():
    sweep = {"a": {"from": 0, "to": 0.08, "points": 17}, "b": {"from": 0.001, "to": 10, "points": 5, "log": True}}
    values = one_state("a + b", sweep=sweep)._plan.sweep
    assert values["a"] == tuple(float(f"0.{5 * i:03}") for i in range(17))
    assert values["b"] == (0.001, 0.01, 0.1, 1, 10)


def test_defaults():
    assert one_state().sizes == {"controller": 1, "sample": 1}
    assert one_state("a", uncertain={"a": {"normal": [0, 1]}}).sizes["sample"] == 256
    assert one_state()._plan.controllers == ("open",)
    assert one_state()._plan.system.time.method == "rk4"
    assert robust.Study("bioreactor")._plan.controllers == ("smc", "flc")


def test_python_and_toml_give_the_same_study(tank):
    plant = robust.Plant(
        parameters={"k": 1},
        inputs={"u": robust.Input(min=-2, max=2, unit="L/s")},
        let={"outflow": "k*sqrt(x)"},
        states={"x": robust.State(initial=1, rate="u - outflow", min=0, unit="m")},
        outputs={"x": robust.Output(reference=0.5)},
    )
    relay = robust.Controller(
        parameters={"gain": 1},
        states={"z": robust.State(rate="x.error")},
        let={"s": "x.error + 0.5*z"},
        commands={"u": "nominal(k)*sqrt(abs(x)) + gain*sign(s)"},
    )
    study = robust.Study(
        robust.System(plant=plant, controllers={"relay": relay}, time={"duration": 10, "step": 0.01, "unit": "s"}),
        title="A tank",
        set={"x.noise": "normal(0.01)"},
        sweep={"relay.gain": np.array([0.1, 0.5, 1])},
        uncertain={"k": {"uniform": (0.5, 1.5)}},
        sampling={"samples": 64},
        metrics={"start": 5},
        require={"tracks": "x.rmse < 0.05"},
    )
    assert plan_text(study._plan) == plan_text(robust.load(tank)._plan)


def test_a_system_can_come_from_a_python_file_beside_the_study(tmp_path):
    model = 'import robust\nmine = robust.System(plant={"states": {"x": {"rate": 2}}}, time={"duration": 3, "step": 1})'
    (tmp_path / "model.py").write_text(model)
    (tmp_path / "study.toml").write_text('system = "model.py:mine"')
    assert robust.replay(tmp_path / "study.toml").attrs["metrics"]["x.final"] == 6


def test_set_overrides_what_the_file_varies(tank):
    assert robust.load(tank, set={"relay.gain": 2, "sampling.samples": 4}).sizes == {"controller": 1, "sample": 4}


def test_a_name_that_has_no_effect_gets_a_warning(tank):
    tank.write_text(TANK.replace("{ k = 1.0 }", "{ k = 1.0, idle = 1 }").replace("[sweep]", "[sweep]\nidle = [1, 2]"))
    with pytest.warns(UserWarning, match='"idle" is varied, but has no effect'):
        robust.load(tank)


def test_noise_that_is_a_plain_number_gets_a_warning(tank):
    with pytest.warns(UserWarning, match="x.noise is a constant offset"):
        robust.load(tank, set={"x.noise": 0.01})

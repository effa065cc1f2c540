import math
import warnings

import numpy as np
import pytest

import robust
from tests.helpers import one_state

pytestmark = pytest.mark.slow

NOISY = {"inputs": {"u": {}}, "outputs": {"x": {"noise": "normal(0.3)"}}}


def test_a_coarse_step_gets_a_warning_with_both_values():
    study = one_state("-x", step=0.25, method="euler", state={"initial": 1})
    with pytest.warns(UserWarning, match=rf"x.final by up to 8% \(from {0.75**4:.4g} to {0.875**8:.4g}\)"):
        assert len(robust.check(study)["warnings"]) == 1


@pytest.mark.filterwarnings("ignore:every scenario")
def test_a_step_that_is_unstable_gets_a_warning():
    with pytest.warns(UserWarning, match="diverge at only one of the steps"):
        robust.check(one_state("-400*x", duration=5, state={"initial": 1}))


def test_noise_and_the_control_period_are_not_mistaken_for_an_effect_of_the_step():
    law = {"c": {"commands": {"u": "-30*x"}}}
    tables = {"sweep": {"time.step": [0.01, 0.02]}, "sampling": {"samples": 100}, "metrics": {"end": {"final": "x"}}}
    tables["time"] = {"control_period": 0.02}
    study = one_state("u + ou(1, 0.1) + uniform(-1, 1, hold=0.015)", duration=20, plant=NOISY, controller=law, **tables)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "halving")
        facts = robust.check(study)
    assert not any(name in note for note in facts["warnings"] for name in ("end by", "u.chatter"))
    assert (facts["dimensions"], facts["runs"]) == ({"controller": 1, "time.step": 2, "sample": 100}, 200)


def test_a_fine_step_gets_no_warning_and_the_size_is_an_upper_bound(tmp_path, client):
    study = one_state(
        "u - x", plant=NOISY, controller={"c": {"commands": {"u": "-x"}}}, step=0.001, sampling={"samples": 20_000}
    )
    facts = robust.check(study)
    assert facts["warnings"] == []
    robust.run(study, tmp_path / "cube.zarr", client=client)
    assert facts["chunks"] == len(list(tmp_path.glob("cube.zarr/status/c.*")))
    assert facts["bytes"] / 2 < sum(path.stat().st_size for path in tmp_path.rglob("*")) < facts["bytes"]


def test_it_does_not_reassure_when_nothing_could_be_measured():
    with pytest.warns(
        UserWarning, match=r"every scenario that was tried diverges.*sqrt\(x - 1\) in x.rate has no value"
    ):
        robust.check(one_state("sqrt(x - 1)"))
    with pytest.warns(UserWarning, match='"late" has no value'):
        robust.check(one_state(metrics={"late": {"max": "x", "when": "t > 30"}}, require={"r": "late < 1"}))


def test_an_error_that_falls_slowly_is_not_called_small():
    """The sum of 1/sqrt(t + h) converges with order 1/2: halving moves it by 0.7 %, though it is 2.3 % off."""
    study = one_state("1/sqrt(t + time.step)", step=0.001, method="euler")
    with pytest.warns(UserWarning, match=r"x.final by up to 0\.\d+% .*at 1/16 of the step"):
        robust.check(study)


def test_a_result_that_moves_ever_more_gets_a_warning_however_little_it_has_moved():
    """Its limit is exp(-1), but it hardly leaves 1 until the step is near 1e-9."""
    study = one_state("-x/(1 + 1e9*time.step)", state={"initial": 1})
    with pytest.warns(UserWarning, match="x.final .*with no end in sight"):
        robust.check(study)


def test_with_no_control_period_the_hold_is_halved_too_and_the_worst_metric_comes_first():
    plant = {"inputs": {"u": {}}, "states": {"x": {"rate": "v"}, "v": {"rate": "u - 8*v - 15*x"}}}
    plant["outputs"] = {"x": {"reference": 1}}
    states = {"z": {"rate": "x.error"}, "f": {"rate": "(x.error - f)/0.01"}}
    law = {"states": states, "commands": {"u": "300*x.error + 250*z + 45*(x.error - f)/0.01"}}
    study = one_state(duration=3, step=0.005, plant=plant, controller={"pid": law}, metrics={"peak": {"max": "x"}})
    with pytest.warns(UserWarning, match=r"results of pid: peak by .*from 1\.256.* to 1\.0\d+ at 1/16.*control_period"):
        robust.check(study)


def test_a_large_run_tests_its_step_on_the_way_and_a_small_one_does_not(tmp_path, client):
    def coarse(samples):
        tables = {"uncertain": {"x.initial": {"uniform": [1, 2]}}, "sampling": {"samples": samples}}
        return one_state("-x", step=0.25, method="euler", **tables)

    with pytest.warns(UserWarning, match="halving the step .* x.final by up to 8%"):
        robust.run(coarse(4800), tmp_path / "large.zarr", client=client)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "halving")
        robust.run(coarse(4799), tmp_path / "small.zarr", client=client)
        robust.run(coarse(4800), tmp_path / "large.zarr", client=client)


def decay(rate, initial=1, **tables):
    """At the rate 275, ten steps of RK4 leave 0.79 of x, for exp(-27.5)."""
    return one_state(f"-({rate})*x", duration=0.1, state={"initial": initial}, **tables)


RK4_LEAVES = f"{sum((-2.75) ** power / math.factorial(power) for power in range(5)) ** 10:.4g}"


def test_one_wrong_scenario_among_many_right_ones_gets_a_warning():
    with pytest.warns(UserWarning, match=f"x.final .*from {RK4_LEAVES} to"):
        robust.check(decay("k", sweep={"k": [*range(1, 20), 275]}))
    assert robust.check(decay("k", sweep={"k": list(range(1, 21))}))["warnings"] == []


@pytest.mark.parametrize("points", [3, 9])
def test_the_corner_where_the_step_fails_is_tried(points):
    sweep = {"a": np.geomspace(0.01, 11, points), "b": np.geomspace(5, 0.01, points), "c": [0.01, 5]}
    with pytest.warns(UserWarning, match=f"x.final .*from {RK4_LEAVES} to"):
        robust.check(decay("a*b*c", sweep={name: list(values) for name, values in sweep.items()}))


def test_the_extreme_sample_is_tried(tmp_path):
    (tmp_path / "k.csv").write_text("k\n" + "1\n" * 70 + "275\n" + "2\n" * 70)
    with pytest.warns(UserWarning, match=f"x.final .*from {RK4_LEAVES} to"):
        robust.check(decay("k", sampling={"file": "k.csv"}, directory=tmp_path))


def test_the_verdict_does_not_depend_on_the_units():
    with pytest.warns(UserWarning, match="x.final by up to 100%"):
        robust.check(decay(275, initial=1e-12))
    plant = {"states": {"x": {"rate": "-x", "initial": 1e-14}, "y": {"rate": "1"}}}
    with pytest.warns(UserWarning, match="end by up to 8%"):
        robust.check(one_state(step=0.25, method="euler", plant=plant, metrics={"end": {"final": "x"}}))


def test_rounding_is_not_taken_for_an_error_of_the_step():
    plant = {"states": {"x": {"rate": "0.1"}, "z": {"rate": "x - 0.1*t"}}, "outputs": {"x": {"reference": "0.1*t"}}}
    assert robust.check(one_state(plant=plant))["warnings"] == []

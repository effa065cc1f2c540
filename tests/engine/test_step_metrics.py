"""Step metrics, and metrics of metrics."""

import math

import numpy as np
import pytest

import robust
from tests.helpers import loop_study, metrics, one_state

STEP = {"over": {"overshoot": "y"}, "up": {"rise": "y"}, "settled": {"settling": "y"}}


def of(signal, wanted=STEP, reference=1, **tables):
    return metrics(loop_study(signal, "0", 10, 0.01, y={"reference": reference}, metrics=wanted, **tables))


def test_a_pi_loop_has_the_figures_of_python_controls_step_info():
    plant, law = "tf(u, 1/((s + 1)*(s + 2)*(s + 3)))", "tf(y.error, (10*s + 6)/s)"
    found = metrics(loop_study(plant, law, 20, 0.01, metrics=STEP))
    assert found["over"] == pytest.approx(14.21, abs=0.005)
    assert found["up"] == pytest.approx(1.077, abs=0.001)
    assert found["settled"] == pytest.approx(5.469, abs=0.001)


@pytest.mark.parametrize(("start", "goal"), [(0, 1), (5, 3), (-2, -1e3)])
def test_they_are_those_of_the_step_whatever_its_size_and_direction(start, goal):
    wanted = STEP | {"roughly": {"settling": "y", "band": 0.05}}
    found = of(f"{goal} + ({start} - {goal})*exp(-t)", wanted, goal)
    exact = [0, math.log(9), math.log(50), math.log(20)]
    np.testing.assert_allclose([found[name] for name in wanted], exact, atol=3e-5)


def test_when_moves_the_start_and_to_the_goal():
    wanted = {name: metric | {"when": "2 <= t < 9"} for name, metric in STEP.items()}
    wanted["beyond"] = {"overshoot": "2*y", "to": 1.6, "when": "t >= 2"}
    found = of("after(2)*(1 - exp(4 - 2*t))", wanted, "after(2) - after(9)")
    np.testing.assert_allclose([found[x] for x in wanted], [0, math.log(9) / 2, math.log(50) / 2, 25], atol=5e-5)


@pytest.mark.parametrize(
    ("signal", "lost"),
    [
        ("0", "over up settled"),
        ("0.8*(1 - exp(-t))", "over up settled"),
        ("1 - cos(t)", "settled"),
        ("1 - cos(0.45*pi*t)", "settled"),
        ("1 - exp(-3*t) + after(10)", "settled"),
        ("1", "over up settled"),
    ],
)
def test_a_response_that_does_not_get_there_or_stay_there_has_no_value(signal, lost):
    found = of(signal)
    assert [name for name in STEP if np.isnan(found[name])] == lost.split()


def test_a_gap_in_the_signal_is_not_hidden():
    found = of("1 - exp(-t)", {name: {key: "y + 0*sqrt((t - 8)^2 - 1)", "to": 1} for name, (key,) in STEP.items()})
    assert np.isnan([found[name] for name in STEP]).all()


def test_a_value_is_made_of_other_metrics_and_constants_in_any_order(tmp_path):
    wanted = {"twice": {"value": "2*score"}, "score": {"value": "settled + k*y.peak"}, **STEP}
    study = loop_study("1 - exp(-t)", "0", 10, 0.01, metrics=wanted, sweep={"k": [1, 2]}, require={"ok": "score < 5"})
    cube = robust.run(study, tmp_path / "a.zarr").squeeze()
    np.testing.assert_allclose(cube.twice, 2 * (math.log(50) + cube.k), atol=1e-4)
    assert cube.passed.values.tolist() == [1, 0]
    assert cube.over.attrs["units"] == "%"


def test_a_value_can_use_a_nominal_value_and_a_lookup():
    wanted = {"m": {"value": "nominal(k)*lookup([[0, 0], [4, 2]], x.final)"}}
    assert metrics(one_state("k", plant={"parameters": {"k": 3}}, set={"k": 2}, metrics=wanted))["m"] == pytest.approx(
        3
    )


def test_new_words_reserve_no_names():
    plant = {"parameters": {"delay": 2, "tf": 3, "s": 5, "round": 7}}
    wanted = {"overshoot": {"final": "x"}, "value": {"value": "overshoot + 1"}}
    assert metrics(one_state("delay*tf*s*round", plant=plant, metrics=wanted))["value"] == pytest.approx(211)


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"m": {"rise": "u"}}, "has no reference"),
        ({"m": {"settling": "y", "band": 2}}, "0.02 is 2%"),
        ({"m": {"max": "y", "to": 1}}, "`to` does not apply to `max`"),
        ({"m": {"value": "y"}}, "changes during a run"),
        ({"m": {"value": "y.rms"}}, "y.rmse"),
        ({"m": {"value": "n"}, "n": {"value": "m"}}, "m -> n -> m"),
    ],
)
def test_mistakes_get_a_clear_message(wanted, message):
    with pytest.raises(robust.StudyError, match=message):
        of("t", wanted)

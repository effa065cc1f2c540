import tracemalloc

import numpy as np
import pytest

import robust
from robust.engine.kernel import Kernel
from tests.helpers import metrics, one_state, program_of

DRIVEN = {"inputs": {"u": {}}, "outputs": {"x": {"reference": 1}}}


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_measured_order_of_convergence(method, order):
    steps = [0.04, 0.02, 0.01, 0.005]
    study = one_state("x*cos(t)", duration=2, method=method, state={"initial": 1}, sweep={"time.step": steps})
    errors = abs(metrics(study)["x.final"] - np.exp(np.sin(2)))
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), order, atol=0.08)


def test_a_command_is_held_between_control_instants():
    periods = np.array([0.01, 0.1, 0.25, 0.5])
    law = {"commands": {"u": "x.error"}}
    study = one_state("u", duration=2, plant=DRIVEN, controller={"p": law}, sweep={"time.control_period": periods})
    np.testing.assert_allclose(metrics(study)["x.final"], 1 - (1 - periods) ** (2 / periods), rtol=1e-13)


def test_rate_advances_every_step_and_next_at_control_instants():
    states = {"clock": {"rate": 1}, "count": {"next": "count + 1"}, "seen": {"next": "u"}}
    law = {"states": states, "commands": {"u": "u + 2"}}
    plant = {"inputs": {"u": {"max": 5}}}
    run = robust.replay(one_state("u", step=0.1, plant=plant, controller={"c": law}, time={"control_period": 0.3}))
    np.testing.assert_allclose(run["c.clock"], run.t)
    assert run["c.count"].values.tolist() == [0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4]
    assert run["u"].values.tolist() == [2, 2, 2, 4, 4, 4, 5, 5, 5, 5, 5]
    assert run["c.seen"].values.tolist() == [0, 2, 2, 2, 4, 4, 4, 5, 5, 5, 5]


def test_states_that_refer_to_each_other_all_see_the_old_values():
    law = {
        "states": {"a": {"initial": 1, "next": "b"}, "b": {"initial": 2, "next": "c"}, "c": {"initial": 3, "next": "a"}}
    }
    results = metrics(one_state(duration=0.04, controller={"k": law}, metrics={x: {"final": f"k.{x}"} for x in "abc"}))
    assert [results[x] for x in "abc"] == [2, 3, 1]


def test_a_command_can_use_the_limited_value_of_another():
    plant = {"inputs": {"u": {"max": 1}, "v": {}}}
    law = {"commands": {"v": "10*u", "u": 3}}
    assert metrics(one_state("v", plant=plant, controller={"c": law}))["x.final"] == pytest.approx(10)


def test_rk4_integrates_a_controllers_state_together_with_the_plant():
    law = {"states": {"z": {"rate": "x"}}}
    study = one_state(
        "-x", state={"initial": 1}, plant={"sensors": {"x": {}}}, controller={"c": law}, metrics={"z": {"final": "z"}}
    )
    assert metrics(study)["z"] == pytest.approx(1 - np.exp(-1), abs=1e-9)


def test_a_bound_holds_inside_the_stages_of_a_step_too():
    results = metrics(
        one_state("-sqrt(x)", duration=3, state={"initial": 1, "min": 0}, metrics={"empty": {"first": "x < 1e-6"}})
    )
    assert np.isnan(results["diverged_at"])
    assert results["empty"] == pytest.approx(2, abs=0.02)


def test_nominal_is_the_declared_value_whatever_the_study_does():
    plant = {"parameters": {"k": 2}, "inputs": {"u": {}}}
    study = one_state("u - k", plant=plant, controller={"c": {"commands": {"u": "nominal(k)"}}}, sweep={"k": [1, 2, 5]})
    np.testing.assert_allclose(metrics(study)["x.final"], [1, 0, -3], atol=1e-13)


def test_a_blow_up_is_marked_and_leaves_its_neighbours_alone():
    study = one_state("x^2", step=0.001, plant={"outputs": {"x": {}}})
    starts = np.linspace(-1, 0.8, 70)
    healthy = metrics(study, **{"x.initial": starts})
    mixed = metrics(study, **{"x.initial": np.where(np.arange(70) % 7 == 3, 4, starts)})
    blown = np.arange(70) % 7 == 3
    np.testing.assert_allclose(mixed["diverged_at"][blown], 0.25, atol=0.003)
    assert not mixed["passed"][blown].any()
    for name in study._plan.metrics:
        assert np.isnan(mixed[name][blown]).all()
        assert mixed[name][~blown].tobytes() == healthy[name][~blown].tobytes()
    np.testing.assert_allclose(healthy["x.final"], starts / (1 - starts), atol=1e-8)


@pytest.mark.parametrize(
    ("rate", "command", "state", "expected"),
    [
        ("clip(sqrt(0.5 - t), 0, 1)", 0, {}, 0.52),
        ("min(1, log(0.5 - t + 1e-9))", 0, {"min": 0, "max": 1}, 0.52),
        ("1/(t - 0.5)", 0, {"min": 0, "max": 1}, 0.51),
        ("0", "sqrt(0.5 - t)", {}, 0.51),
        ("10", 0, {"blowup": 3.05}, 0.31),
    ],
)
def test_no_limit_hides_a_divergence(rate, command, state, expected):
    plant, law = {"inputs": {"u": {"min": 0, "max": 1}}}, {"commands": {"u": command}}
    study = one_state(rate, method="euler", state=state, plant=plant, controller={"c": law})
    assert metrics(study)["diverged_at"] == expected


@pytest.mark.slow
def test_a_scenario_has_the_same_bits_whatever_is_varied_and_on_any_number_of_lanes(tank):
    values = {
        "k": 0.7,
        "relay.gain": 0.4,
        "u.max": 0.9,
        "x.initial": 0.8,
        "u.lag": 0,
        "x.delay": 0,
        "metrics.start": 1.0,
    }
    fixed = robust.load(tank, set={**values, "sampling.samples": 1})
    expected = metrics(fixed)
    program = program_of(fixed._plan, "relay", list(values))
    for lanes in (1, 8, 32):
        varied = Kernel(program, lanes=lanes)(
            {name: np.full(3, value) for name, value in {**values, "sample": 0}.items()}
        )
        assert {name: x[2].tobytes() for name, x in varied.items()} == {
            name: expected[name].tobytes() for name in varied
        }


def test_a_million_steps_take_less_than_a_byte_of_memory_each():
    study = one_state("u - x", duration=10_000, plant=DRIVEN, set={"x.noise": "normal(1)"})
    metrics(study)  # compiles
    tracemalloc.start()
    metrics(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


def test_a_value_that_the_model_does_not_allow_fails_its_scenario():
    """A search may reach values that the study's own ranges do not."""
    rate = "normal(sd) + uniform(0, high) + steps([[0.2, 1], [late, 0]])"
    study = one_state(rate, state={"min": -1, "max": 1}, set={"sd": 1, "high": 1, "late": 0.5})
    values = np.tile([0, 1, 1, 0.5], (5, 1)) - 2 * np.eye(5, 4, -1)
    results = metrics(study, **dict(zip(["x.initial", "sd", "high", "late"], values.T, strict=True)))
    np.testing.assert_array_equal(results["diverged_at"], [np.nan, 0, 0, 0, 0])


@pytest.mark.parametrize("table", ["sensors", "outputs"])
def test_a_plant_that_reads_its_delayed_sensor_gets_a_warning(table):
    with pytest.warns(UserWarning, match='read the true "late", without its delay'):
        one_state("-late", plant={table: {"late": {"value": "x", "delay": 0.5}}})

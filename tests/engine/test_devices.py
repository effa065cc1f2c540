import numpy as np
import pytest
from scipy.integrate import solve_ivp

import robust
from robust.engine.kernel import Kernel
from tests.helpers import metrics, one_state, program_of

PLANT = {"inputs": {"u": {}}, "outputs": {"x": {}}}


def driven(command, values=None, **tables):
    return one_state("u", duration=2, plant=PLANT, controller={"c": {"commands": {"u": command}}}, set=values, **tables)


def test_dead_time_shifts_a_signal_exactly():
    run = robust.replay(driven("1 + sin(7*t)", {"u.delay": 0.07, "x.delay": 0.3, "x.initial": 5}))
    np.testing.assert_array_equal(run["u.applied"], np.r_[np.zeros(7), run.u[:-7]])
    np.testing.assert_array_equal(run["x.measured"], np.r_[np.full(30, 5), run.x[:-30]])


def test_each_lane_has_its_own_delay_which_need_not_be_whole_steps():
    delays = np.r_[0, np.random.default_rng(0).uniform(0, 2, 40), 2, 50]
    np.testing.assert_allclose(
        metrics(driven("1", sweep={"u.delay": delays}))["x.final"], np.maximum(2 - delays, 0), atol=1e-13
    )


def test_a_delay_can_change_with_time():
    run = robust.replay(driven("1", {"x.delay": "t/2"}))
    np.testing.assert_allclose(run["x.measured"], run.t / 2, atol=1e-13)


def test_a_delayed_loop_loses_stability_at_the_known_limit():
    """x' = -x(t - d) is stable up to d = pi/2, whether the sensor or the actuator is late."""
    law = {"c": {"commands": {"u": "-x"}}}
    tables = {"sweep": {"d": [1.55, 1.59]}, "metrics": {"start": 900}, "state": {"initial": 1}, "controller": law}
    for where in ("x.delay", "u.delay"):
        peaks = metrics(one_state("u", duration=1000, step=0.002, plant=PLANT, set={where: "d"}, **tables))["x.peak"]
        assert peaks[0] < 0.1 < 10 < peaks[1]


def test_a_sensor_is_delayed_then_noisy_then_quantised():
    run = robust.replay(driven("1", {"x.delay": 0.1, "x.noise": "0.013 + t", "x.quantum": 0.25}))
    np.testing.assert_allclose(run["x.measured"], np.rint((np.maximum(run.t - 0.1, 0) + 0.013 + run.t) / 0.25) * 0.25)


def test_a_rate_limit_makes_ramps_and_a_lag_an_exponential():
    run = robust.replay(driven("steps([[0, 1], [1, -1]])", {"u.rate_limit": 4}))
    np.testing.assert_allclose(run["u.applied"], np.interp(run.t, [0, 0.25, 1, 1.5], [0, 1, 1, -1]), atol=1e-13)
    run = robust.replay(driven("1", {"u.lag": 0.3, "u.initial": 3}))
    np.testing.assert_allclose(run["u.applied"], 1 + 2 * np.exp(-run.t / 0.3))


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_a_lag_and_a_rate_limit_give_their_impulse_however_fast_they_are(method):
    times = np.array([0, 1e-5, 0.003, 0.005, 0.01, 0.017, 0.05])
    study = driven("1", method=method, sweep={"u.lag": [0, 1], "u.rate_limit": [1, 2]})
    lagged = metrics(study, **{"u.lag": times, "u.rate_limit": np.full(7, np.inf)})
    np.testing.assert_allclose(2 - lagged["x.final"], times, atol=1e-13)
    limited = metrics(study, **{"u.lag": np.zeros(6), "u.rate_limit": 1 / times[1:]})
    np.testing.assert_allclose(2 - limited["x.final"], times[1:] / 2, atol=1e-13)


def test_a_rate_limit_sets_off_when_a_delayed_command_arrives_between_steps():
    delays = np.array([0.0, 0.002, 0.01, 0.0137, 0.019])
    study = driven("1", {"u.rate_limit": 4}, sweep={"u.delay": list(delays)})
    np.testing.assert_allclose(2 - metrics(study)["x.final"], delays + 0.125, atol=1e-13)


def orders(study, exact):
    errors = abs(metrics(study)["x.final"] - exact)
    return np.log2(errors[:-1] / errors[1:])


def leaky(values, steps=(0.1, 0.05, 0.025)):
    """x' = u - x, after a step in the command."""
    values = {"open.u": 1, **values}
    return one_state("u - x", duration=2, plant=PLANT, set=values, sweep={"time.step": steps})


def test_a_lag_and_a_moving_gain_keep_the_order_of_rk4():
    assert min(orders(leaky({"u.lag": 0.5}), 1 - 2 * np.exp(-2) + np.exp(-4))) > 3.8
    assert min(orders(leaky({"u.gain": "sin(t)"}), (np.sin(2) - np.cos(2) + np.exp(-2)) / 2)) > 3.8


def test_an_actuators_stages_act_in_order():
    stages = {"min": -1.5, "max": 2, "delay": 0.05, "rate_limit": 15, "dead_zone": 0.4, "gain": 3, "lag": 0.02}
    values = {f"u.{name}": value for name, value in stages.items()}
    run = robust.replay(driven("steps([[0, 3], [1, -3]])", values, step=0.0005))

    def lag(t, delivered):
        position = np.interp(t, [0.05, 0.05 + 2 / 15, 1.05, 1.05 + 3.5 / 15], [0, 2, 2, -1.5])
        return (3 * np.sign(position) * max(abs(position) - 0.4, 0) - delivered) / 0.02

    exact = solve_ivp(lag, (0, 2), [0], t_eval=run.t, rtol=1e-9, atol=1e-9, max_step=0.005).y[0]
    np.testing.assert_array_equal(run.u, np.where(run.t < 1, 2, -1.5))
    np.testing.assert_allclose(run["u.applied"], exact, atol=2e-4)  # half a step of lead would be 0.011
    assert run.attrs["metrics"]["u.effort"] == pytest.approx(np.sqrt((4 + 2.25) / 2))


@pytest.mark.parametrize("limit", ["1 - after(0.1) + after(0.6)", "where(t > 0.1 and t <= 0.6, 0, 1)"])
def test_a_limit_acts_and_lets_go_between_control_instants(limit):
    results = metrics(driven("2", {"u.max": limit}, time={"control_period": 1}))
    expected = {"x.final": 1.5, "u.effort": np.sqrt(0.75), "u.tv": 2 / 2, "u.saturation": 1}
    assert {name: results[name] for name in expected} == pytest.approx(expected)


def test_a_state_is_within_a_moving_bound_at_each_steps_own_time():
    run = robust.replay(one_state("1", state={"initial": 1, "max": "1 - t/2 - 0.3*after(0.5)"}))
    np.testing.assert_allclose(run.x, 1 - run.t / 2 - 0.3 * (run.t >= 0.5))


FEEDTHROUGH = {"inputs": {"u": {}}, "outputs": {"y": {"value": "u + t"}}}


def test_the_measurement_is_what_the_controller_read():
    law = {"let": {"seen": "y"}, "commands": {"u": "seen + 1"}}
    with pytest.warns(UserWarning, match="c closes a loop with no dynamics: u -> y -> u"):
        run = robust.replay(one_state(step=0.1, plant=FEEDTHROUGH, controller={"c": law}))
    np.testing.assert_allclose(run["y.measured"], run.u - 1, atol=1e-14)
    np.testing.assert_array_equal(run["y.measured"], run["c.seen"])


@pytest.mark.filterwarnings("ignore:.y.delay. is varied")
def test_a_delayed_sensor_with_feedthrough_reads_the_true_past():
    delays = [0.03, 0.1, 0.25, 0.3]
    law = {"c": {"commands": {"u": "after(0.2)"}}}
    study = one_state(step=0.1, plant=FEEDTHROUGH, controller=law, sweep={"y.delay": delays})
    for delay in delays:
        run = robust.replay(study, {"y.delay": delay})
        past = np.maximum(run.t.values - delay, 0).round(9)
        np.testing.assert_allclose(run["y.measured"], past + (past >= 0.2), atol=1e-14)


@pytest.mark.parametrize(
    "name", ["u.delay", "u.rate_limit", "u.dead_zone", "u.gain", "u.lag", "x.delay", "x.quantum", "x.noise"]
)
@pytest.mark.filterwarnings("ignore:x.noise is a constant offset")
def test_an_unused_stage_leaves_no_code(name):
    def source(values):
        return Kernel(program_of(driven("-x", values)._plan, "c")).source.text

    assert name.replace(".", "_") not in source({})
    assert name.replace(".", "_") in source({name: 0.5})

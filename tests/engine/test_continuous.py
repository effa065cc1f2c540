"""Continuous controllers, and true delays in a plant or a controller."""

import math

import numpy as np
import pytest
from scipy import integrate, signal

import robust
from tests.helpers import loop_study, measured_orders, metrics, one_state

END = {"end": {"final": "y"}}
STEPS = [0.1, 0.05, 0.025, 0.0125]


def ends(output, law, duration=2, **options):
    return metrics(loop_study(output, law, duration, 0.1, metrics=END, sweep={"time.step": STEPS}, **options))["end"]


def step_end(above, below, t=2):
    return signal.step((above, below), T=[0, t])[1][-1]


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("implicit", 2), ("euler", 1)])
def test_the_closed_loop_has_the_order_of_the_method(method, order):
    errors = ends("tf(u, 1/(s + 1))", "pid(y.error, 1, 2)", method=method) - step_end([1, 2], [1, 2, 2])
    np.testing.assert_allclose(measured_orders(errors), order, atol=0.2)


def test_an_actuators_lag_keeps_that_order():
    errors = ends("tf(u, 1/s)", "y.error", u={"lag": 0.4, "gain": 2}) - step_end([2], [0.4, 1, 2])
    assert (measured_orders(errors) > 3.9).all()


def test_a_lag_far_below_the_step_is_right_too():
    lags = [0, 1e-6, 0.001, 0.004, 0.0099, 0.01, 0.02]
    found = metrics(loop_study("tf(u, 1/s)", "2*y.error", 1, 0.01, metrics=END, sweep={"u.lag": lags}))["end"]
    exact = [step_end([2], np.trim_zeros([lag, 1, 2], "f"), 1) for lag in lags]
    np.testing.assert_allclose(found, exact, atol=4e-5)


def delayed_feedback(t, lag):
    """y' = 1 - y(t - lag) after the lag, from rest, by the method of steps."""
    return sum((-1) ** k * (t - (k + 1) * lag) ** (k + 1) / math.factorial(k + 1) for k in range(int(t / lag)))


@pytest.mark.parametrize("lag", [0.5, 0.4 + 0.1 / 3])
@pytest.mark.parametrize("place", ["actuator", "plant", "law", "dead time"])
def test_a_delay_in_the_loop_is_of_second_order(place, lag):
    output, law, u = {
        "actuator": ("tf(u, 1/s)", "y.error", {"delay": lag}),
        "plant": (f"tf(delay(u, {lag}, initial=0), 1/s)", "y.error", {}),
        "law": ("tf(u, 1/s)", f"delay(y.error, {lag}, 0)", {}),
        "dead time": (f"tf(u, exp(-{lag}*s)/s)", "y.error", {}),
    }[place]
    errors = ends(output, law, u=u) - delayed_feedback(2, lag)
    assert (abs(errors) < 0.2 * np.square(STEPS)).all()


def test_a_sensors_delay_and_a_rate_limit_are_of_second_order():
    errors = ends("tf(u, 1/s)", "y.error", y={"delay": 0.433}) - delayed_feedback(2.433, 0.433)
    assert (abs(errors) < 0.2 * np.square(STEPS)).all()
    turn = math.sqrt(3) - 1  # where the ramp t meets 1 - t^2/2
    errors = ends("tf(u, 1/s)", "y.error", u={"rate_limit": 1}) - (1 - turn * math.exp(turn - 2))
    assert (abs(errors) < 0.2 * np.square(STEPS)).all()


def test_a_delay_equation_has_its_known_value_to_second_order():
    study = one_state("-x + 0.8*delay(x, 2) + 1", duration=10, sweep={"time.step": STEPS})
    pieces = [lambda t: np.zeros(1)]
    for k in range(5):
        solved = integrate.solve_ivp(
            lambda t, x, past=pieces[-1]: -x + 0.8 * past(t - 2) + 1,
            (2 * k, 2 * k + 2),
            pieces[-1](2 * k),
            "DOP853",
            rtol=1e-12,
            atol=1e-12,
            dense_output=True,
        )
        pieces.append(solved.sol)
    exact = pieces[-1](10)[0]
    assert exact == pytest.approx(2.70951, abs=5e-6)
    np.testing.assert_allclose(measured_orders(metrics(study)["x.final"] - exact), 2, atol=0.05)


@pytest.mark.parametrize(("period", "tolerance"), [(0, 2e-5), (0.01, 1e-2)])
def test_a_smith_predictor_takes_the_dead_time_out_of_the_loop(period, tolerance):
    law = "pid(y.error - tf(u, 2/(5*s + 1)) + tf(u, 2*exp(-3*s)/(5*s + 1)), 2.5, 0.5)"
    run = robust.replay(loop_study("tf(u, 2*exp(-3*s)/(5*s + 1))", law, 12, 0.01, period=period))
    np.testing.assert_allclose(run.y, 1 - np.exp(-np.maximum(run.t - 3, 0)), atol=tolerance)


def signal_of(text, **plant):
    return robust.replay(one_state("1", duration=2, step=0.1, plant={"let": {"w": text}, **plant}))


def test_before_the_start_a_signal_had_its_first_value_or_the_given_one():
    run = signal_of("delay(3 + x, 0.45)")
    np.testing.assert_allclose(run.w, 3 + np.maximum(run.t - 0.45, 0))
    run = signal_of("delay(3 + x, 0.45, initial=-1)")
    np.testing.assert_allclose(run.w, np.where(run.t < 0.45, -1, 3 + run.t - 0.45))


def test_a_jump_stays_sharp_and_a_delay_may_move():
    run = signal_of("delay(after(1), 0.25) + delay(after(0.5), 0.3)")
    np.testing.assert_array_equal(run.w, 1.0 * (run.t > 1.25) + (run.t > 0.79))
    run = signal_of("delay(x, 0.5*t)")
    np.testing.assert_allclose(run.w, 0.5 * run.t)


def test_a_signal_may_feed_itself_through_a_delay():
    run = signal_of("1 + 0.5*delay(w, 0.5, initial=0)")
    np.testing.assert_allclose(run.w, 2 - 0.5 ** (np.arange(21) // 5))


def test_a_sweep_of_the_period_may_begin_at_zero():
    def found(period, **tables):
        return metrics(loop_study("tf(u, 1/s)", "y.error", 1, 0.01, period, metrics=END, **tables))["end"]

    swept = found(None, sweep={"time.control_period": [0.1, 0, 0.05]})
    np.testing.assert_allclose(swept, [1 - 0.9**10, 1 - math.exp(-1), 1 - 0.95**20], atol=1e-9)
    assert swept[1] == found(0)


def test_a_lag_or_a_delay_breaks_a_loop_through_feedthrough():
    errors = ends("2*u", "y.error", duration=0.5, u={"lag": 1}) - 2 / 3 * (1 - math.exp(-1.5))
    np.testing.assert_allclose(measured_orders(errors), 4, atol=0.3)
    np.testing.assert_allclose(ends("0.5*u", "y.error", duration=1, u={"delay": 0.4}), 0.25)
    np.testing.assert_allclose(ends("0.5*u", "y.error", duration=1, y={"delay": 0.4}), 0.375)


def test_a_delay_that_passes_on_no_value_names_where_that_came_from():
    assert (
        "sqrt(1 - t) in delay() in y"
        in robust.replay(loop_study("delay(sqrt(1 - t), 0.5)", "0", 2, 0.1)).attrs["cause"]
    )


@pytest.mark.parametrize(
    ("output", "law", "options", "message"),
    [
        ("2*u", "y.error", {}, "algebraic.*: u -> y -> u"),
        (
            "tf(u, (s + 2)/(s + 1))",
            "pid(y.error, 1, 1)",
            {},
            r"u -> c.pid\(\) in u -> y -> tf\(\) in y -> u",
        ),
        ("tf(u, 1/s)", "u + y.error", {}, "algebraic.*: u -> u"),
        ("2*u", "y.error", {"sweep": {"u.lag": [1, 0]}}, "u.lag is 0, .* algebraic"),
        ("2*u", "y.error", {"period": None, "sweep": {"time.control_period": [0.1, 0]}}, "algebraic"),
        ("delay(y, 1) + u", "1", {}, "Give it an initial="),
        ("delay(u, 1, initial=1 + t)", "1", {}, "For a history"),
        ("delay(u, -1)", "1", {}, "the delay is -1"),
        ("u(t - 1)", "1", {}, r"write delay\(u, 1\)"),
        ("u", "1", {"period": -1}, "or 0 for a continuous"),
    ],
)
def test_mistakes_get_a_clear_message(output, law, options, message):
    with pytest.raises(robust.StudyError, match=message):
        loop_study(output, law, 1, 0.1, **options)


def test_a_sum_over_the_control_period_is_refused_where_that_is_zero():
    law = {"states": {"z": {"next": "z + time.control_period*x"}}, "commands": {"u": "-z"}}
    with pytest.raises(robust.StudyError, match=r"advanced by time\.control_period, which is 0"):
        one_state("u", plant={"inputs": {"u": {}}}, controller={"c": law}, time={"control_period": 0})


def test_check_finds_no_fault_with_a_fine_step_and_one_with_a_coarse():
    def notes(step):
        return robust.check(loop_study("tf(u, 1/(s^2 + s))", "pid(y.error, 9, 1)", 10, step))["warnings"]

    assert notes(0.01) == []
    with pytest.warns(UserWarning, match="halving the step"):
        notes(0.5)

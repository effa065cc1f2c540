"""`tf` and `pid`, against SciPy's exact responses and closed forms."""

import mpmath
import numpy as np
import pytest
from scipy import integrate, signal

import robust
from tests.helpers import loop_study, metrics


def response(function, duration=4, step=0.01, x="1", **time):
    plant = {"parameters": {"K": 2, "tau": 0.5, "L": 0.375}, "outputs": {"y": {"value": f"tf({x}, {function})"}}}
    return robust.replay(robust.Study(plant=plant, time={"duration": duration, "step": step, **time}))


@pytest.mark.parametrize(
    ("function", "above", "below"),
    [
        ("K/(tau*s + 1)", [2], [0.5, 1]),
        ("(s + 3)/(s^2 + 0.4*s + 2)", [1, 3], [1, 0.4, 2]),
        ("(1 - s)/(1 + s)", [-1, 1], [1, 1]),
        ("K + 1/s + s/(tau*s + 1)", [2, 2.5, 1], [0.5, 1, 0]),
        ("(s^2 + s + 4)/((s + 1)*(s + 2)*(s + 3))", [1, 1, 4], [1, 6, 11, 6]),
        ("-(s + 1)^-3", [-1], [1, 3, 3, 1]),
        ("1/(1 + 1/(1 + 1/s))", [1, 1], [2, 1]),
        ("s/(s^2 + s)", [1], [1, 1]),
        ("K", [2], [1]),
    ],
)
def test_any_arrangement_gives_the_step_response(function, above, below):
    run = response(function)
    np.testing.assert_allclose(run.y, signal.step((above, below), T=run.t.values)[1], atol=1e-8)


def test_an_unstable_factor_that_cancels_leaves_no_mode():
    """Multiplied out, rounding would wake exp(3 t)."""
    run = response("(5/(s - 3))/(1 + 5/(s - 3))", duration=40)
    np.testing.assert_allclose(run.y, 2.5 * (1 - np.exp(-2 * run.t)), atol=1e-8)


@pytest.mark.parametrize("form", ["factors", "multiplied out"])
def test_order_ten_with_poles_over_six_decades_stays_accurate(form):
    poles = np.logspace(0, 6, 10)
    below = "*".join(f"(s/{pole!r} + 1)" for pole in poles.tolist())
    if form == "multiplied out":
        below = " + ".join(f"{c!r}*s^{10 - n}" for n, c in enumerate((np.poly(-poles) / poles.prod()).tolist()))
    run = response(f"1/({below})", duration=5, step=5e-4, method="implicit")
    weights = [np.prod([other / (other - pole) for other in poles if other != pole]) for pole in poles]
    np.testing.assert_allclose(run.y, 1 - np.exp(-np.outer(run.t, poles)) @ weights, atol=2e-7)


def test_a_dead_time_is_true_and_can_be_swept_from_zero():
    lags = np.array([0, 0.003, 0.01, 0.375, 1])
    plant = {"outputs": {"y": {"value": "tf(sin(t), exp(-L*s)/(s + 1))"}}}
    tables = {"sweep": {"L": list(lags)}, "metrics": {"end": {"final": "y"}}}
    found = metrics(robust.Study(plant=plant, time={"duration": 3, "step": 0.01}, **tables))["end"]
    t = 3 - lags
    np.testing.assert_allclose(found, (np.sin(t) - np.cos(t) + np.exp(-t)) / 2, atol=1e-5)


@pytest.mark.parametrize(
    ("function", "above", "below"),
    [("0.2/(z - 0.8)", [0, 0.2], [1, -0.8]), ("(1 + 0.5/z)/(1 - z^-1 + 0.3*z^-2)", [1, 0.5], [1, -1, 0.3])],
)
def test_a_function_of_z_advances_at_control_instants_and_holds_between(function, above, below):
    run = response(function, x="sin(3*t) + 1", control_period=0.05)
    samples = signal.lfilter(above, below, np.sin(3 * run.t[::5]) + 1)
    np.testing.assert_allclose(run.y, np.repeat(samples, 5)[: len(run.t)], atol=1e-13)


def test_repeated_poles_near_one_keep_their_place():
    run = response("1e-18/(z - 0.999)^6", duration=20000, step=1)
    exact = mpmath.betainc(6, 20000 - 5, 0, 0.001, regularized=True)  # a sum of six geometric waits
    assert run.y[-1] == pytest.approx(float(exact), rel=1e-9)


def test_a_sampled_loop_in_z_is_the_difference_equation():
    study = loop_study("tf(u, 0.5/(z - 0.9))", "tf(y.error, (0.8*z - 0.6)/(z - 1))", 3, 0.02, period=0.1)
    above = np.array([0, 0.4, -0.3])
    exact = signal.lfilter(above, np.polymul([1, -0.9], [1, -1]) + above, np.ones(31))
    np.testing.assert_allclose(robust.replay(study).y[::5], exact, atol=1e-13)


def test_pid_on_a_second_order_plant_peaks_as_its_closed_loop_does():
    study = loop_study("tf(u, 1/(s^2 + 8*s + 15))", "pid(y.error, 300, 250, 45, filter=0.01)", 2, 0.005)
    run = robust.replay(study)
    law = np.array([300 * 0.01 + 45, 300 + 2.5, 250])
    exact = signal.step((law, np.polyadd(np.polymul([1, 8, 15], [0.01, 1, 0]), law)), T=run.t.values)[1]
    np.testing.assert_allclose(run.y, exact, atol=2e-4)
    assert float(run.y.max()) == pytest.approx(exact.max(), abs=1e-5)
    assert float(run.y.max()) == pytest.approx(1.0031, abs=1e-4)  # the true peak, 1.003064, lies between two steps


def test_the_integral_of_pid_rests_while_it_would_wind_up():
    law = "pid(y.error, 2, ki=3, low=u.min, high=u.max)"
    run = robust.replay(loop_study("tf(u, 1/s)", law, 12, 0.001, u={"min": -0.2, "max": 0.2}))

    def rates(t, x):
        wanted = 2 * (1 - x[0]) + x[1]
        push = 3 * (1 - x[0])
        return [np.clip(wanted, -0.2, 0.2), 0 if abs(wanted) > 0.2 and push * wanted > 0 else push]

    exact = integrate.solve_ivp(rates, (0, 12), [0, 0], "RK23", t_eval=run.t.values, max_step=1e-3).y[0]
    np.testing.assert_allclose(run.y, exact, atol=2e-4)
    assert run.y.max() < 1.04


def test_with_no_filter_a_sampled_pid_takes_differences():
    law = "pid(1 + t^2, 2, kd=3, filter=lag)"
    run = robust.replay(loop_study("tf(u, 1/s)", law, 1, 0.02, period=0.1, set={"lag": 0}))
    error = 1 + run.t.values[::5] ** 2
    np.testing.assert_allclose(run.u[::5], 2 * error + 3 * np.diff(error, prepend=0) / 0.1, atol=1e-12)


def test_a_sampled_pid_is_digital_and_sees_only_its_samples():
    law = "pid(1 + t + sin(10*pi*t)^2, 2, 4, 3, 0.002)"
    run = robust.replay(loop_study("tf(u, 1/s)", law, 1, 0.02, period=0.1))
    error = 1 + run.t.values[::5]
    exact = 2 * error + 0.4 * (np.cumsum(error) - error) + 3 * signal.lfilter([1, -1], [0.102, -0.002], error)
    np.testing.assert_allclose(run.u[::5], exact, atol=1e-12)


def test_a_lead_whose_kick_a_sampled_controller_would_hold_gets_a_warning():
    with pytest.warns(UserWarning, match="pole of about 200, which is fast for the control period 0.05"):
        loop_study("tf(u, 1/s^2)", "tf(y.error, (3*s + 4)/(0.005*s + 1))", 5, 0.001, period=0.05)


def test_a_limit_does_not_hide_a_filter_that_is_too_fast_for_the_step():
    run = robust.replay(loop_study("tf(u, 1/(s + 1))", "pid(y.error, 1, 1, 0.1, 0.0033, -2, 2)", 10, 0.01))
    assert "pid() in u blows up: it goes to" in run.attrs["cause"]


def test_an_integral_alone_closes_no_algebraic_loop():
    run = robust.replay(loop_study("2*u", "pid(y.error, 0, 1)", 1, 0.01))
    np.testing.assert_allclose(run.y, 1 - np.exp(-2 * run.t), atol=1e-8)


def test_a_reference_may_be_filtered():
    study = loop_study("tf(u, 1/s)", "4*y.error", 3, 0.01, set={"y.reference": "tf(1, 1/(s + 1))"})
    run = robust.replay(study)
    np.testing.assert_allclose(run.y, signal.step(([4], [1, 5, 4]), T=run.t.values)[1], atol=1e-8)


def test_coefficients_and_gains_can_be_varied_and_keep_their_bits():
    def found(**tables):
        law = "pid(y.error, kp, 1, 0.1, lag)"
        return metrics(loop_study("tf(u, exp(-L*s)/(a*s^2 + b*s + 1))", law, 4, 0.01, period=0.02, **tables))

    values = {"kp": 0.7, "lag": 0, "L": 0.125, "a": 0.3, "b": 1}
    swept = found(sweep={name: [value, value + 0.05] for name, value in values.items()})
    assert swept["y.iae"][0, 0, 0, 0, 0] == found(set=values)["y.iae"]
    assert len(np.unique(swept["y.iae"])) == 32


def test_a_loop_that_blows_up_has_diverged():
    study = loop_study("tf(u, 1/(s - 30))", "y.error", 5, 0.01)
    assert metrics(study)["diverged_at"] == pytest.approx(np.log(29e30) / 29, abs=0.02)


@pytest.mark.parametrize(
    ("plant", "law", "tables", "message"),
    [
        ("tf(u, s^2/(s + 1))", "1", {}, r"outputs.y.value: .* is improper"),
        ("tf(u, 1/(a*s + 1))", "1", {"sweep": {"a": [1, 0]}}, r"\[sweep\] a: the leading coefficient .* is 0"),
        ("tf(u, 1/(a*(s + 1)))", "1", {"sweep": {"a": [1, 0]}}, "the leading coefficient .* is 0"),
        ("tf(u, 1/(s^0.5 + 1))", "1", {}, "cannot be a part of a transfer function"),
        ("tf(u, exp(2*s)/(s + 1))", "1", {}, "dead time .* is -2"),
        ("tf(u, (1 - exp(-s))/s)", "1", {}, "factor of the whole"),
        ("tf(u, 1/(s + z))", "1", {}, "not in both"),
        ("tf(u, 1/(s + after(1)))", "1", {}, "changes during a run"),
        ("tf(u, 1/(z - 0.5))", "1", {}, "control_period above 0"),
        ("u/(s + 1)", "1", {}, r"tf\(u, 1/\(s \+ 1\)\)"),
        ("tf(u, 1/s)", "pid(y.error, 1, kd=1)", {}, "Give it a filter"),
        ("tf(u, 1/s)", "pid(y.error, 1, low=1, high=0)", {}, "Swap them"),
        ("tf(u, 1/s)", "pid(y.error, 1, Ti=2)", {}, "not an argument of pid"),
        ("tf(u, 1/s)", "pid(y.error)", {}, "wrong arguments"),
        ("tf(u, 1/s)", "1", {"metrics": {"m": {"max": "tf(y, 1/s)"}}}, "under `let`"),
        ("tf(u, 1/s)", "y.reference_rate", {"set": {"y.reference": "tf(1, 1/s)"}}, r"s\*G"),
        ("tf(u, 1/s)", "1", {"set": {"s": 1}}, '"s" is not a name'),
    ],
)
def test_mistakes_get_a_clear_message(plant, law, tables, message):
    with pytest.raises(robust.StudyError, match=message):
        loop_study(plant, law, 1, 0.1, **tables)

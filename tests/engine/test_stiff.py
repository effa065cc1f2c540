import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from tests.helpers import metrics, one_state


def test_a_linear_state_takes_backward_euler_steps():
    k = np.array([1, 300, 1e6])
    study = one_state("-k*(x - 2)", duration=0.03, state={"stiff": True}, sweep={"k": k})
    np.testing.assert_allclose(metrics(study)["x.final"], 2 - 2 / (1 + 0.01 * k) ** 3, rtol=1e-14)


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("1 - k*x/(x + 0.01)", lambda x, k: 1 - k * x / (x + 0.01)),  # a second root lies beyond the pole
        ("1 - k*sqrt(x)", lambda x, k: 1 - k * np.sqrt(x)),  # the derivative is infinite at the bound
        ("k*(1 - exp(3*x) + tanh(x)^3)", lambda x, k: k * (1 - np.exp(3 * x) + np.tanh(x) ** 3)),
    ],
)
def test_the_step_solves_its_equation_inside_the_bounds(rate, function):
    k = np.geomspace(2, 1e5, 40)
    study = one_state(rate, duration=0.01, state={"initial": 2, "stiff": True, "min": 0}, sweep={"k": k})
    roots = [brentq(lambda x, k=k_: x - 2 - 0.01 * function(x, k), 0, 3, xtol=1e-300) for k_ in k]
    results = metrics(study)["x.final"]
    np.testing.assert_allclose(results, roots, rtol=1e-11, atol=1e-14)
    assert metrics(study, k=k[3:4])["x.final"] == results[3]  # whatever the other lanes need


def test_a_state_leaves_a_bound_at_which_its_derivative_is_infinite():
    study = one_state("1 - 50*sqrt(x)", state={"stiff": True, "min": 0})
    assert metrics(study)["x.final"] == pytest.approx(1 / 2500)


def test_a_state_that_presses_on_its_bound_stays_there():
    assert metrics(one_state("-5 - x", state={"initial": 1, "stiff": True, "min": 0.25}))["x.final"] == 0.25


def test_dry_friction_stops_without_chatter():
    results = metrics(
        one_state(
            "-3*sign(x)", state={"initial": 1, "stiff": True}, metrics={"late": {"max": "abs(x)", "when": "t > 0.4"}}
        )
    )
    assert results["late"] < 1e-14


def test_a_step_that_has_no_solution_diverges():
    assert metrics(one_state("x^2 + 1", step=1, state={"initial": 1, "stiff": True}))["diverged_at"] == 1


def stiff_plant(rates, initial, plain=(), **fields):
    states = {name: {"rate": rate, "stiff": name not in plain, **fields} for name, rate in rates.items()}
    return {"states": {name: state | {"initial": x} for (name, state), x in zip(states.items(), initial, strict=True)}}


def test_coupled_linear_states_take_backward_euler_steps_and_keep_their_mass():
    k = np.array([1, 1e2, 1e4, 1e7])
    plant = stiff_plant({"a": "k*(b - a)", "b": "k*(a - b) - 30*b", "x": "30*b"}, [1, 0, 0], plain="x")
    results = metrics(one_state(duration=0.1, plant=plant, sweep={"k": k}))
    found = np.array([results[f"{name}.final"] for name in "abx"]).T
    for rate, final in zip(k, found, strict=True):
        matrix = np.array([[-rate, rate, 0], [rate, -rate - 30, 0], [0, 30, 0]])
        step = np.linalg.inv(np.eye(3) - 0.01 * matrix)
        np.testing.assert_allclose(final, np.linalg.matrix_power(step, 10)[:, 0], rtol=1e-9)
    np.testing.assert_allclose(found.sum(axis=1), 1, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "initial", "fields", "duration", "step"),
    [
        (  # Robertson's kinetics
            {"x": "1e4*y*z - 0.04*x", "y": "0.04*x - 1e4*y*z - 3e7*y^2", "z": "3e7*y^2"},
            [1, 0, 0],
            {},
            40,
            0.1,
        ),
        ({"x": "1 - 300*sqrt(x)", "y": "300*sqrt(x) - sqrt(y)"}, [0, 0], {"min": 0}, 2, 0.01),
        ({"x": "1 - 200*tanh(50*(x - y))", "y": "200*tanh(50*(x - y)) - y"}, [3, 0], {}, 2, 0.0005),
        ({"x": "y", "y": "1000*((1 - x^2)*y - x)"}, [2, 0], {}, 0.5, 0.01),
    ],
)
def test_coupled_states_converge_to_radau_with_order_one(rates, initial, fields, duration, step):
    def function(t, values):
        names = {"sqrt": lambda x: np.sqrt(max(x, 0)), "tanh": np.tanh} | dict(zip(rates, values, strict=True))
        return [eval(rate.replace("^", "**"), names) for rate in rates.values()]

    exact = solve_ivp(function, (0, duration), initial, "Radau", rtol=1e-10, atol=1e-14).y[:, -1]
    steps = {"time.step": [step, step / 2, step / 4]}
    results = metrics(one_state(duration=duration, plant=stiff_plant(rates, initial, **fields), sweep=steps))
    errors = abs(np.array([results[f"{name}.final"] for name in rates]).T - exact).max(axis=1)
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 1, atol=0.1)


@pytest.mark.slow
def test_a_reactor_ignites_to_its_true_peak_whatever_the_other_lanes_need():
    rates = {"x": "1 - x - k*x", "T": "350 - T + 5e4/239*k*x + 5e4/23900*(coolant - T)"}
    plant = stiff_plant(rates, [0.5, 350]) | {"let": {"k": "7.2e10*exp(-8750/T)"}}
    study = one_state(duration=10, plant=plant, metrics={"peak": {"max": "T"}}, sweep={"coolant": [290, 305, 320]})
    peaks = metrics(study)["peak"]
    assert peaks[1] == pytest.approx(441.45, rel=0.01)  # from SciPy's Radau
    assert metrics(study, coolant=[305])["peak"] == peaks[1]


@pytest.mark.slow
def test_dry_friction_stops_a_coupled_mass():
    """Each swing is about +-0.25, so from 1.1 it turns at -0.6 and sticks at 0.1."""
    plant = stiff_plant({"x": "v", "v": "-x - 0.25*sign(v)"}, [1.1, 0])
    results = metrics(one_state(duration=10, step=0.001, plant=plant))
    assert (results["x.final"], results["v.final"]) == pytest.approx((0.1, 0), abs=0.003)
    assert abs(results["v.final"]) < 1e-12


@pytest.mark.slow
def test_a_coupled_state_that_presses_on_its_bound_stays_there():
    plant = stiff_plant({"x": "-5 - 100*(x - y)", "y": "100*(x - y) - 1000*y + 11"}, [1, 1], min=0)
    results = metrics(one_state(plant=plant))
    assert (results["x.final"], results["y.final"]) == (0, pytest.approx(0.01))


K = np.array([0.2, 3, 47, 1e4])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "gain", "fields", "left"),
    [
        ("-k*(x > 0)", "k*(x > 0)", {}, np.maximum(1 - K, 0)),
        ("-k*(x > 0)", "where(x <= 0, 0, k)", {"min": 0}, np.maximum(1 - K, 0)),
        ("k*sign(y - x)", "k*sign(x - y)", {}, np.maximum(1 - K, 0.5)),
        ("-k*(x > 0.25 and y < 2)", "k*(x > 0.25 and y < 2)", {}, np.maximum(1 - K, 0.25)),
    ],
)
def test_a_flow_that_jumps_stops_in_both_states_at_once(loss, gain, fields, left):
    plant = stiff_plant({"x": loss, "y": gain}, [1, 0], **fields)
    study = one_state(step=0.1, plant=plant, sweep={"k": K})
    results = metrics(study)
    np.testing.assert_allclose([results["x.final"], results["y.final"]], [left, 1 - left], atol=1e-9)
    assert metrics(study, k=K[1:2])["y.final"] == results["y.final"][1]


@pytest.mark.slow
def test_a_clutch_slips_then_sticks_and_keeps_the_momentum():
    """Stuck, the two inertias of 1 and 3 share the torque of 2, and the clutch passes on 1.5 of it."""
    plant = stiff_plant({"x": "2 - k*sign(x - y)", "y": "k*sign(x - y)/3"}, [1, 0])
    results = metrics(one_state(duration=2, plant=plant, sweep={"k": [1, 3, 1e3]}))
    np.testing.assert_allclose(results["x.final"], [3, 1.25, 1.25], rtol=1e-9)
    np.testing.assert_allclose(results["y.final"], [2 / 3, 1.25, 1.25], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["k*x/(x + 0.001)", "k*x^2/(x^2 + 1e-8)"])
def test_a_flow_that_levels_off_does_not_drain_a_state_past_zero(flow):
    plant = stiff_plant({"x": f"-{flow}", "y": flow}, [1, 0])
    results = metrics(one_state(step=0.1, plant=plant, sweep={"k": K[1:]}))
    np.testing.assert_allclose([results["x.final"], results["y.final"]], [[0] * 3, [1] * 3], atol=1e-6)


@pytest.mark.slow
def test_states_that_die_away_to_nothing_do_not_diverge():
    plant = stiff_plant({"x": "y", "y": "-k*x - sqrt(k)*y"}, [1, 0])
    results = metrics(one_state(duration=20, plant=plant, sweep={"k": np.geomspace(1e4, 1e8, 32)}))
    np.testing.assert_allclose(results["x.final"], 0, atol=1e-250)

import math

import mpmath
import numpy as np
import pytest
from scipy.special import erfcx, gamma

import robust
from tests.helpers import metrics, one_state

ORDERS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999999, 1])


def weights(order, count):
    """Of the product-rectangle rule with a step of 1, without cancellation."""
    j = np.arange(1.0, count)
    return np.r_[1, j**order * np.expm1(order * np.log1p(1 / j))] / gamma(order + 1)


def mittag_leffler(order, z):
    return float(mpmath.nsum(lambda k: z**k / mpmath.gamma(order * k + 1), [0, mpmath.inf]))


@pytest.mark.parametrize("steps", [3, 1000, 1_000_000])
@pytest.mark.slow
def test_every_weight_is_within_the_stated_bound(steps):
    """The response to one unit sample is the list of weights, the oldest included."""
    study = one_state("t < 0.5", duration=steps, step=1, sweep={"x.order": ORDERS})
    for order in ORDERS:
        np.testing.assert_allclose(robust.replay(study, {"x.order": order}).x[1:], weights(order, steps), rtol=2e-7)


def test_power_laws():
    plant = {"states": {"x": {"rate": 1, "order": "a"}, "y": {"rate": "t^2", "order": "a", "initial": 3}}}
    results = metrics(one_state(duration=2, step=1e-4, plant=plant, sweep={"a": ORDERS}))
    np.testing.assert_allclose(results["x.final"], 2**ORDERS / gamma(ORDERS + 1), rtol=2e-7)
    np.testing.assert_allclose(results["y.final"] - 3, 2 * 2 ** (2 + ORDERS) / gamma(ORDERS + 3), rtol=2e-4)


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.slow
def test_relaxation_converges_to_mittag_leffler_with_order_one(stiff):
    sweep = {"x.order": [0.5, 0.7, 0.9, 1], "time.step": [4e-4, 2e-4, 1e-4]}
    final = metrics(one_state("-x", duration=2, state={"initial": 1, "stiff": stiff}, sweep=sweep))["x.final"]
    errors = abs(final - np.array([[mittag_leffler(a, -(2**a))] for a in sweep["x.order"]]))
    assert errors.max() < 1e-4
    if not stiff:  # the scenarios of order 1 are then left to RK4
        assert errors[-1].max() < 1e-13
        errors = errors[:-1]
    np.testing.assert_allclose(np.log2(errors[:, :-1] / errors[:, 1:]), 1, atol=0.05)


def test_the_algebraic_tail_survives_a_long_run():
    study = one_state("-x", duration=10_000, state={"initial": 1, "order": 0.5})
    assert metrics(study)["x.final"] == pytest.approx(erfcx(100), rel=1e-5)


OSCILLATOR = {"x": {"initial": 1, "rate": "y", "order": 0.8}, "y": {"rate": "-x - x^3 + cos(t)", "order": 0.45}}


def oscillator(t, state):
    return np.array([state[1], -state[0] - state[0] ** 3 + math.cos(t)])


def test_states_of_different_orders_match_a_full_memory_sum():
    steps, step = 3000, 0.01
    table = np.array([weights(order, steps)[::-1] * step**order for order in (0.8, 0.45)])
    states, rates = [np.array([1.0, 0.0])], np.zeros((2, steps))
    for n in range(steps):
        rates[:, n] = oscillator(n * step, states[-1])
        states.append(states[0] + (table[:, steps - n - 1 :] * rates[:, : n + 1]).sum(axis=1))
    run = robust.replay(one_state(duration=30, plant={"states": OSCILLATOR}))
    np.testing.assert_allclose(np.column_stack([run.x, run.y]), states, atol=1e-7, rtol=0)


def test_against_pycaputo():
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import ForwardEuler
    from pycaputo.stepping import evolve

    method = ForwardEuler(
        ds=(CaputoDerivative(0.8), CaputoDerivative(0.45)),
        control=make_fixed_controller(0.01, tstart=0.0, tfinal=5.0),
        source=oscillator,
        y0=(np.array([1.0, 0.0]),),
    )
    theirs = [event.y for event in evolve(method, dtinit=0.01) if isinstance(event, StepCompleted)]
    run = robust.replay(one_state(duration=5, plant={"states": OSCILLATOR}))
    np.testing.assert_allclose(np.column_stack([run.x, run.y])[:500], theirs[:500], atol=1e-7, rtol=0)


def test_a_swept_order_has_the_bits_of_the_same_order_fixed():
    rate, state = "sin(5*t) - x", {"initial": 0.2, "min": 0}
    swept = metrics(one_state(rate, duration=3, state=state, sweep={"x.order": [0.6, 1]}))["x.final"]
    assert swept[1] == metrics(one_state(rate, duration=3, state=state))["x.final"]
    assert swept[0] == metrics(one_state(rate, duration=3, state={**state, "order": 0.6}))["x.final"]


def test_another_controller_does_not_change_the_method():
    """x'' = -25 x - 0.1 x' decays as exp(-0.05 t); under Euler's rule at this step it grows."""
    states = {"x": {"initial": 1, "rate": "v"}, "v": {"rate": "-25*x - 0.1*v"}}
    laws = {"plain": {}, "fractional": {"states": {"z": {"rate": 1, "order": 0.5}}}}
    results = metrics(one_state(duration=40, plant={"states": states}, controller=laws), "plain")
    assert np.hypot(results["x.final"], results["v.final"] / 5) == pytest.approx(np.exp(-2), rel=0.01)


def test_a_caputo_state_does_not_wind_up_against_its_bound():
    study = one_state("where(t < 5, -1, 1)", duration=6, state={"order": 0.6, "min": 0})
    assert metrics(study)["x.final"] == pytest.approx(1 / gamma(1.6), rel=1e-6)


def test_a_controller_has_caputo_states_and_integrals_that_include_the_newest_sample():
    law = {"states": {"z": {"rate": 1, "order": "a"}}, "let": {"i": "fractional_integral(1 + t, a)"}}
    study = one_state(controller={"c": law}, sweep={"a": [0.2, 0.5, 1]})
    for order in (0.2, 0.5, 1):
        run = robust.replay(study, {"a": order})
        expected = np.convolve(1 + run.t[1:], weights(order, 100) * 0.01**order)[:100]
        np.testing.assert_allclose(run["c.i"], np.r_[0, expected], rtol=2e-7)
        np.testing.assert_allclose(run["c.z"], run.t**order / gamma(order + 1), rtol=2e-7)


def test_caputos_derivative_and_an_integral_up_to_order_two_follow_their_closed_forms():
    orders = np.array([0.01, 0.3, 0.5, 0.9, 1])
    lets = {"slope": "fractional_derivative(3 + t^2, a)", "area": "fractional_integral(t, 1 + a)"}
    wanted = {f"last_{name}": {"final": name} for name in lets}
    found = metrics(one_state(duration=2, step=0.001, plant={"let": lets}, sweep={"a": list(orders)}, metrics=wanted))
    np.testing.assert_allclose(found["last_slope"], 2 * 2 ** (2 - orders) / gamma(3 - orders), rtol=3e-4)
    np.testing.assert_allclose(found["last_area"], 2 ** (2 + orders) / gamma(3 + orders), rtol=1e-3)

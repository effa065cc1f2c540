"""`method = "implicit"`, against SciPy's Radau and closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg

import robust
from tests.helpers import measured_orders, metrics, one_state

ROBERTSON = {
    "a": {"initial": 1, "rate": "-0.04*a + 1e4*b*c"},
    "b": {"rate": "0.04*a - 1e4*b*c - 3e7*b^2"},
    "c": {"rate": "3e7*b^2"},
}


def implicit(states, duration, step, method="implicit", let=None, **tables):
    time = {"duration": duration, "step": step, "method": method}
    return robust.Study(plant={"states": states, "let": let or {}}, time=time, **tables)


def test_it_is_of_second_order_also_where_the_plant_follows_time():
    study = one_state("cos(t)*(1 + x^2)", method="implicit", sweep={"time.step": [0.01, 0.005, 0.0025]})
    np.testing.assert_allclose(measured_orders(metrics(study)["x.final"] - math.tan(math.sin(1))), 2, atol=0.05)


def test_it_is_l_stable():
    rates = np.array([1e3, 1e6, 1e12])
    study = one_state("-k*x", step=1, method="implicit", state={"initial": 1}, sweep={"k": list(rates)})
    assert (abs(metrics(study)["x.final"]) < 5 / rates).all()


@pytest.mark.parametrize(("step", "tolerance"), [(0.01, 1e-6), (0.1, 1e-6), (1, 1e-4), (10, 1e-2)])
def test_robertsons_kinetics_keep_their_mass(step, tolerance):
    found = metrics(implicit(ROBERTSON, 40, step, metrics={"lost": {"max": "abs(a + b + c - 1)"}}))
    assert found["a.final"] == pytest.approx(0.715827, abs=tolerance)
    assert found["lost"] < 1e-12


def test_a_fast_equilibrium_drains_at_its_slow_rate():
    states = {"a": {"initial": 1, "rate": "1e4*(b - a)"}, "b": {"initial": 1, "rate": "1e4*(a - b) - b"}}
    exact = linalg.expm(2 * np.array([[-1e4, 1e4], [1e4, -1e4 - 1]])).sum(axis=1)[0]
    assert metrics(implicit(states, 2, 0.01))["a.final"] == pytest.approx(exact, abs=1e-6)


def test_a_runaway_reactor_reaches_its_peak_even_at_a_step_that_misses_the_ignition():
    states = {
        "x": {"initial": 0.5, "rate": "1 - x - k*x"},
        "T": {"initial": 350, "rate": "350 - T + 5e4/239*k*x + 5e4/23900*(305 - T)"},
    }
    tables = {"metrics": {"peak": {"max": "T"}}, "sweep": {"time.step": [0.1, 0.01, 0.001]}}
    peaks = metrics(implicit(states, 10, 0.01, let={"k": "7.2e10*exp(-8750/T)"}, **tables))["peak"]
    assert (abs(peaks - 441.45) < [2, 0.5, 0.01]).all()  # from SciPy's Radau


def test_a_bound_that_the_overshoot_would_cross_costs_no_mass():
    states = {"a": {"initial": 1, "rate": "-k*a", "min": 0}, "b": {"rate": "k*a - b", "min": 0}, "c": {"rate": "b"}}
    wanted = {"lost": {"max": "abs(a + b + c - 1)"}}
    rates = np.array([30, 300, 1e3, 1e6])
    found = metrics(implicit(states, 2, 0.01, sweep={"k": list(rates)}, metrics=wanted))
    assert (found["lost"] < 1e-12).all()
    np.testing.assert_allclose(found["b.final"], rates / (rates - 1) * math.exp(-2), rtol=2e-3)


@pytest.mark.slow
@pytest.mark.long
def test_a_heated_rod_of_200_cells_takes_100_times_the_explicit_step():
    cells, conduction = 200, 201.0**2
    sides = ["1", *(f"T{n}" for n in range(cells)), "0"]
    states = {x: {"rate": f"{conduction}*({sides[n]} - 2*{x} + {sides[n + 2]})"} for n, x in enumerate(sides[1:-1])}
    step = 100 * 2.785 / (4 * conduction)
    found = metrics(implicit(states, 100 * step, step))
    matrix = conduction * (np.eye(cells, k=1) - 2 * np.eye(cells) + np.eye(cells, k=-1))
    steady = np.linspace(1, 0, cells + 2)[1:-1]
    exact = steady - linalg.expm(matrix * 100 * step) @ steady
    np.testing.assert_allclose([found[f"{x}.final"] for x in states], exact, atol=1e-5)


def test_a_stiff_van_der_pol_oscillator_follows_its_slow_branch():
    states = {"x": {"initial": 2, "rate": "v"}, "v": {"rate": "1e6*((1 - x^2)*v - x)"}}
    found = metrics(implicit(states, 0.5, 0.005))

    def rates(t, x):
        return [x[1], 1e6 * ((1 - x[0] ** 2) * x[1] - x[0])]

    exact = integrate.solve_ivp(rates, (0, 0.5), [2, 0], "Radau", rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose([found["x.final"], found["v.final"]], exact, atol=1e-5)


def test_dry_friction_sticks():
    found = metrics(implicit({"x": {"rate": "v"}, "v": {"initial": 1, "rate": "0.5 - sign(v)"}}, 4, 0.01))
    assert (found["x.final"], found["v.final"]) == (pytest.approx(1, abs=1e-3), pytest.approx(0, abs=1e-12))


def test_a_scenario_keeps_its_bits_beside_one_that_is_hard_to_solve():
    def found(**tables):
        states = ROBERTSON | {
            "c": {"rate": "3e7*b^2 - leak*a"},
            "a": {"initial": "start", "rate": ROBERTSON["a"]["rate"]},
        }
        return metrics(implicit(states, 40, 0.5, **tables))["a.final"]

    assert found(sweep={"leak": [0, 1e-3], "start": [1, 1e4]})[0, 0] == found(set={"leak": 0, "start": 1})


def test_a_mode_that_grows_within_a_step_is_a_divergence():
    study = one_state("1000*x", method="implicit", state={"initial": 1})
    assert metrics(study)["diverged_at"] <= 0.1


def test_two_such_modes_do_not_cancel():
    assert metrics(implicit({x: {"initial": 1, "rate": f"5000*{x}"} for x in "xy"}, 1, 0.01))["diverged_at"] == 0.01
    found = metrics(implicit({x: {"initial": 1e-3, "rate": f"5000*{x}*(1 - {x})"} for x in "xy"}, 1, 0.01))
    assert not abs(found["x.final"] - 1) > 1e-6


def test_a_state_saturates_while_another_reads_it():
    rates = np.geomspace(1, 1e5, 60)
    states = {"x": {"rate": "k*(2 - x)", "max": 1}, "y": {"rate": "x"}}
    found = metrics(implicit(states, 1, 0.01, sweep={"k": list(rates)}))
    assert (found["x.final"] == 1).all()
    np.testing.assert_allclose(found["y.final"], 1 - (1 - math.log(2)) / rates, atol=4e-3)


def test_check_suggests_it_for_a_stiff_loop_and_for_no_other():
    def notes(study):
        with pytest.warns(UserWarning, match="diverges|halving|stiff"):
            return " ".join(robust.check(study)["warnings"])

    assert 'time.method = "implicit"' in notes(implicit(ROBERTSON, 40, 0.01, method="rk4"))
    assert "time constant of 0.001" in notes(one_state("1000*(sin(t) - x)", duration=20, step=0.001))
    assert "stiff" not in notes(one_state("1000*x", state={"initial": 1}))
    assert robust.check(implicit(ROBERTSON, 40, 0.01))["warnings"] == []


def test_it_refuses_a_fractional_state():
    with pytest.raises(robust.StudyError, match='Use "euler"'):
        one_state("-x", method="implicit", state={"order": 0.5})

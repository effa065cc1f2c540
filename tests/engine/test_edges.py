"""Signals that switch with time. The expected values are exact integrals, and counts in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

import robust
from tests.helpers import metrics, one_state


def integrals(rates, **tables):
    """Of each rate, in one loop."""
    plant = {"states": {f"x{i}": {"rate": rate} for i, rate in enumerate(rates)}}
    results = metrics(one_state(plant=plant, **tables))
    return {rate: results[f"x{i}.final"] for i, rate in enumerate(rates)}


# 3*0.1 and 7*0.1 are just above 0.3 and 0.7; 3*0.3 is just below 0.9; mod(0.6, 0.2) is just below 0.2.
EVENTS = {
    "after(3*0.1)": 0.7,
    "t >= 7*0.1": 0.3,
    "t > 0.3": 0.7,
    "t < 3*0.1": 0.3,
    "t <= 3*0.3": 0.9,
    "3*t >= 2.1": 0.3,
    "abs(t - 0.5) < 0.2": 0.4,
    "steps([[3*0.1, 1], [3*0.3, 3]])": 0.9,
    "mod(t, 0.2) < 0.1": 0.5,
    "mod(t - 0.1, 0.3) > 0.1": 0.7,
    "mod(1 - t, 0.3) < 0.1": 0.4,
    "t - mod(t, 0.1) >= 0.3": 0.7,
    "sin(5*pi*t) > 0": 0.6,
}


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("euler", {"sign(sin(5*pi*t))": 0.2}),
        ("rk4", {}),
        ("rk4", {"sign(sin(5*pi*t))": 0.2, "mod(t, 0.2)": 0.1, "t - mod(t, 0.1)": 0.45, "t*(t > 0.6)": 0.32}),
    ],
)
def test_an_edge_on_a_step_lands_on_it_despite_rounding(method, more):
    expected = EVENTS | more
    assert integrals(expected, step=0.1, method=method) == pytest.approx(expected, abs=1e-14)


def test_an_event_between_steps_acts_from_the_next():
    assert list(integrals(["after(0.25)", "t >= 0.25"], step=0.1).values()) == pytest.approx([0.7, 0.7])


def test_at_instants_time_is_compared_as_in_exact_arithmetic():
    conditions = {
        "t >= a + b": lambda t, a, b: t >= a + b,
        "t > a + b": lambda t, a, b: t > a + b,
        "t == 3*a": lambda t, a, b: t == 3 * a,
        "mod(t, b) < b/2": lambda t, a, b: t % b < b / 2,
        "mod(t, b) == 0": lambda t, a, b: t % b == 0,
        "0 < mod(t - a, b) <= a": lambda t, a, b: 0 < (t - a) % b <= a,
        "sign(t - 7*a) == 0": lambda t, a, b: t == 7 * a,
    }
    sweep = {"a": [0.03, 0.07, 0.1], "b": [0.02, 0.06, 0.14, 0.2, 0.7]}
    wanted = {f"m{i}": {"integral": text} for i, text in enumerate(conditions)}
    results = metrics(one_state(duration=21, sweep=sweep, metrics=wanted))
    times = [Fraction(n, 100) for n in range(2100)]
    for i, (text, holds) in enumerate(conditions.items()):
        values = [[Fraction(str(x)) for x in sweep[name]] for name in "ab"]
        counts = [[sum(holds(t, a, b) for t in times) for b in values[1]] for a in values[0]]
        np.testing.assert_allclose(results[f"m{i}"] * 100, counts, atol=1e-9, err_msg=text)


def test_a_controllers_timer_keeps_time():
    due = "t >= last + 0.2"
    states = {"last": {"next": f"where({due}, t, last)"}, "count": {"next": f"count + ({due})"}}
    study = one_state(duration=50.1, step=0.1, controller={"c": {"states": states}}, metrics={"n": {"final": "count"}})
    assert metrics(study)["n"] == 250


def test_a_guard_keeps_a_piece_from_its_undefined_side():
    expected = {
        "where(t < 0.605, sqrt(0.605 - t), 0)": 0.605**1.5 * 2 / 3,
        "where(after(0.605), 0, sqrt(0.605 - t))": 0.605**1.5 * 2 / 3,
        "steps([[0, sqrt(0.602 - t)], [0.602, 0]])": 0.602**1.5 * 2 / 3,
        "where(early, sqrt(0.608 - t), 0)": 0.608**1.5 * 2 / 3,
        "where(t <= 0.57, sqrt(0.57 - t), 0)": 0.57**1.5 * 2 / 3,
        "where(t >= 3*0.1, sqrt(t - 3*0.1), 0)": 0.7**1.5 * 2 / 3,
        "where(t > 0, sin(t)/t, 1)": 0.946083070367183,
    }
    plant = {"let": {"early": "t < 0.608"}, "states": {f"x{i}": {"rate": rate} for i, rate in enumerate(expected)}}
    results = metrics(one_state(plant=plant))
    found = [results[f"x{i}.final"] for i in range(len(expected))]
    np.testing.assert_allclose(found, list(expected.values()), atol=0.01**1.5 / 5)


def test_a_guard_hides_no_singularity_away_from_its_edge():
    assert metrics(one_state("where(t < 0.9, 1/(t - 0.5), 0)", step=0.1))["diverged_at"] == 0.5


def test_a_steep_ramp_is_not_followed_past_its_end():
    widths = np.array([1e-6, 1e-4, 0.004, 0.01, 0.137])
    rates = ["ramps([[0.503, 0], [0.503 + w, 1]])", "(after(0.5) - after(0.5 + w))*(t - 0.5)/w + after(0.5 + w)"]
    exact, by_hand = integrals(rates, sweep={"w": widths}).values()
    np.testing.assert_allclose(exact, 0.497 - widths / 2, atol=1e-12)
    np.testing.assert_allclose(by_hand, 0.5 - widths / 2, atol=0.01 / 6)


def test_a_log_that_is_finer_than_the_step_keeps_its_area_and_its_levels(tmp_path):
    t = np.arange(-7, 813) / 1000
    noisy, spike, flag = 1 + np.random.default_rng(0).normal(0, 0.3, len(t)), 100.0 * (t == 0.333), 0.7 * (t > 0.2)
    np.savetxt(tmp_path / "log.csv", np.c_[t, noisy, spike, flag], delimiter=",", header="t,a,b,c", comments="")
    expected = {
        'table("log.csv", "a")': np.trapezoid(noisy[7:808], t[7:808]),
        'table("log.csv", "b")': 0.1,
        'after(0.3) * (table("log.csv", "c") >= 0.7)': 0.5,
    }
    assert integrals(expected, duration=0.8, directory=tmp_path) == pytest.approx(expected, abs=1e-12)


def test_held_is_the_value_at_the_start_even_in_a_step_with_a_point():
    run = robust.replay(one_state("held(ramps([[0.25, 0], [0.26, 1]]))", step=0.1))
    assert run.attrs["metrics"]["x.final"] == pytest.approx(0.7)


def test_a_signal_that_only_touches_its_level_does_so_on_its_step():
    """Of the 100 instants, 10 are multiples of 0.1."""
    shares = {"abs(sin(pi*t/0.1)) > 0": 0.9, "sin(pi*t/0.1)^2 == 0": 0.1, "abs(t - 3*0.1) <= 0": 0.01}
    found = metrics(one_state(metrics={f"m{i}": {"mean": text} for i, text in enumerate(shares)}))
    assert [found[f"m{i}"] for i in range(len(shares))] == pytest.approx(list(shares.values()), abs=1e-12)


def test_the_rate_of_a_reference_adds_up_to_its_rise_over_a_kink():
    rises = {
        "min(t, 0.3)": 0.3,
        "max(t, 3*0.1)": 0.7,
        "clip(t - 0.3, 0, 0.4)": 0.4,
        "abs(t - 0.3)": 0.4,
        "abs(mod(t, 0.4) - 0.2)": -0.2,
        "where(t > 0.3, t - 0.3, 0)": 0.7,
    }
    places = range(len(rises))
    plant = {
        "inputs": {f"u{i}": {} for i in places},
        "states": {f"x{i}": {"rate": f"u{i}"} for i in places}
        | {f"z{i}": {"rate": f"x{i}.reference_rate"} for i in places},
        "outputs": {f"x{i}": {"reference": text} for i, text in enumerate(rises)},
    }
    law = {"commands": {f"u{i}": f"x{i}.reference_rate" for i in places}}
    found = metrics(one_state(step=0.1, plant=plant, controller={"ahead": law}))
    for state in "xz":
        assert [found[f"{state}{i}.final"] for i in places] == pytest.approx(list(rises.values()), abs=1e-12)

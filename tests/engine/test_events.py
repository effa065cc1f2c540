"""Events, discrete states of a plant, and `pwm`."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg

import robust
from tests.helpers import measured_orders, metrics, one_state


def ball(duration, step=0.01, floor="0", gravity="9.81", method=None, when=None, events=None, **tables):
    plant = {
        "parameters": {"e": 0.8, "drag": 0},
        "states": {
            "h": {"initial": 1, "rate": "v"},
            "v": {"rate": f"-{gravity} - drag*v"},
            "n": {"rate": 0},
            "m": {"rate": 0},
        },
        "events": {"bounce": {"when": when or f"h <= {floor}", "set": {"v": "-e*v", "n": "n + 1"}}, **(events or {})},
    }
    return robust.Study(plant=plant, time={"duration": duration, "step": step, "method": method}, **tables)


def solved_with_events(rates, condition, jump, start, duration):
    condition.terminal, condition.direction = True, -1
    t, x = 0.0, start
    while True:
        solved = integrate.solve_ivp(rates, (t, duration), x, "DOP853", events=condition, rtol=1e-13, atol=1e-13)
        if solved.status == 0:
            return solved.y[:, -1]
        t, x = solved.t[-1], jump(solved.y[:, -1])


def height(drag, duration, e=0.8):
    def rates(t, x):
        return [x[1], -9.81 - drag * x[1]]

    return solved_with_events(rates, lambda t, x: x[0], lambda x: [1e-15, -e * x[1]], [1, 0], duration)[0]


def test_a_ball_in_a_vacuum_bounces_exactly_whatever_the_step():
    found = metrics(ball(3, sweep={"time.step": [0.5, 0.1, 0.01]}))
    np.testing.assert_allclose(found["h.final"], height(0, 3), atol=1e-10)
    assert (found["n.final"] == 6).all()


@pytest.mark.parametrize(("method", "order"), [("rk4", 3), ("implicit", 2), ("euler", 1)])
def test_a_ball_with_drag_converges_at_its_order(method, order):
    steps = 0.02 / 2.0 ** np.arange(6)
    errors = metrics(ball(2, method=method, set={"drag": 0.5}, sweep={"time.step": list(steps)}))["h.final"]
    errors -= height(0.5, 2)
    assert np.polyfit(np.log(steps), np.log(abs(errors)), 1)[0] > order - 0.25
    assert abs(errors[-1]) < 20 * steps[-1] ** order


@pytest.mark.parametrize("floor", ["0", "-1000"])
def test_a_ball_comes_to_rest_on_its_floor(floor):
    restitutions = np.array([0.01, 0.3, 0.8, 0.95])
    wanted = {"lowest": {"min": "h"}, "quiet": {"last": f"h > {floor} + 1e-6"}}
    study = ball(25, floor=floor, set={"h.initial": f"{floor} + 1"}, sweep={"e": list(restitutions)}, metrics=wanted)
    found = metrics(study)
    np.testing.assert_allclose(found["lowest"], float(floor), atol=1e-9)
    np.testing.assert_allclose(found["h.final"], float(floor), atol=1e-9)
    np.testing.assert_array_equal(found["v.final"], 0)
    np.testing.assert_allclose(found["quiet"], math.sqrt(2 / 9.81) * (1 + restitutions) / (1 - restitutions), atol=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"method": "implicit"},
        {"when": "h <= 0 and v < 0"},
        {"when": "h < 0", "set": {"h.min": 0}},
        {"set": {"h.initial": 0}},
        {"events": {"timer": {"when": "t >= 0.023*(m + 1)", "set": {"m": "m + 1"}}}},
        {"events": {"apex": {"when": "v < 0", "set": {"m": "m + 1"}}}},
    ],
    ids=["implicit", "guarded", "bounded", "from the floor", "beside a timer", "beside a count of apexes"],
)
def test_it_bounces_and_comes_to_rest_however_it_is_written(options):
    restitutions = np.linspace(0, 0.85, 64)
    found = metrics(
        ball(8, sweep={"e": list(restitutions)}, metrics={"top": {"max": "h", "when": "t > 0.46"}}, **options)
    )
    np.testing.assert_allclose([found["h.final"], found["v.final"]], 0, atol=1e-12)
    np.testing.assert_allclose(found["top"], restitutions**2 * ("h.initial" not in options.get("set", ())), atol=2e-4)


def test_a_body_that_an_event_only_slows_goes_on():
    assert metrics(ball(1, set={"e": -0.5}))["h.final"] < -2


def test_a_lag_that_is_swept_from_zero_is_no_lag_there():
    def final(**tables):
        events = {"wrap": {"when": "x >= 0.4", "set": {"x": 0}}, "half": {"when": "x < 0.1", "set": {"x": 0.1}}}
        plant = {"inputs": {"u": {}}, "events": events}
        return metrics(one_state("u", step=0.25, plant=plant, **tables))["x.final"]

    assert final(set={"open.u": 1.6}, sweep={"u.lag": [0, 0.05]})[0] == final(set={"open.u": 1.6})


def test_a_ball_at_rest_lifts_off_and_falls_again():
    run = robust.replay(ball(12, gravity="9.81 + 11.81*(6 <= t < 7)"))
    assert float(run.h.sel(t=7)) == pytest.approx(1, abs=1e-4)
    assert float(run.h.min()) > -1e-12


@pytest.mark.slow
def test_events_that_pile_up_elsewhere_are_a_divergence_with_its_cause():
    events = {"down": {"when": "x > 1", "set": {"way": -1}}, "up": {"when": "x < 1", "set": {"way": 1}}}
    plant = {"states": {"x": {"rate": "way"}, "way": {"initial": 1, "rate": 0}}, "events": events}
    with pytest.warns(UserWarning, match=r"at t = 0\.99: the event .* fires again and again"):
        robust.check(robust.Study(plant=plant, time={"duration": 3, "step": 0.03}))
    assert metrics(ball(20, floor="1e-9*sin(t)"))["diverged_at"] == pytest.approx(9 * math.sqrt(2 / 9.81), abs=0.02)


def test_a_lane_is_not_changed_by_the_events_of_its_neighbours():
    restitutions = list(np.linspace(0.1, 0.9, 9))
    together = metrics(ball(3, set={"drag": 0.3}, sweep={"e": restitutions}))
    for index, e in enumerate(restitutions):
        alone = metrics(ball(3, set={"drag": 0.3, "e": e}))
        assert (alone["h.final"], alone["v.final"]) == (together["h.final"][index], together["v.final"][index])


def test_an_event_fires_once_for_each_time_that_its_condition_turns_true():
    def count(condition, step=0.1):
        events = {"tick": {"when": condition, "set": {"n": "n + 1", "at": "t"}}}
        plant = {"states": {"x": {"rate": 1}, "n": {"next": "n"}, "at": {"rate": 0}}, "events": events}
        found = metrics(robust.Study(plant=plant, time={"duration": 2.9, "step": step}))
        return found["n.final"], pytest.approx(float(found["at.final"]), abs=1e-9)

    assert count("x >= 0") == (0, 0)
    assert count("x > 1.234") == (1, 1.234)
    assert count("t >= 1") == count("t > 1") == count("after(1)") == (1, 1)
    assert count("t > 1.05") == (1, 1.05)
    assert count("mod(t, 0.5) < 0.2") == (5, 2.5)
    assert count("mod(t + 0.003, 0.023) < 0.0115", step=0.01) == (126, 126 * 0.023 - 0.003)
    assert count("sin(5*x) < 0") == (2, 3 * math.pi / 5)


def test_several_firings_in_a_step_and_one_that_sets_off_another():
    events = {"wrap": {"when": "x >= 1", "set": {"x": 0, "n": "n + 1"}}, "carry": {"when": "n >= 10", "set": {"n": 0}}}
    plant = {"states": {"x": {"rate": 37.25}, "n": {"rate": 0}}, "events": events}
    found = metrics(robust.Study(plant=plant, time={"duration": 1, "step": 0.25}))
    assert (found["x.final"], found["n.final"]) == (pytest.approx(0.25), 7)


def test_a_controllers_event_makes_a_thermostat():
    law = {
        "states": {"on": {"initial": 1, "rate": 0}},
        "events": {"hot": {"when": "x >= 0.6", "set": {"on": 0}}, "cold": {"when": "x <= 0.4", "set": {"on": 1}}},
        "commands": {"u": "on"},
    }
    plant = {"inputs": {"u": {}}, "outputs": {"x": {}}}
    study = one_state("u - x", 2, plant=plant, controller={"c": law}, time={"control_period": 0})
    cooling_since = math.log(2.5) + 2 * math.log(1.5)
    assert metrics(study)["x.final"] == pytest.approx(0.6 * math.exp(cooling_since - 2), abs=1e-7)


def test_stick_slip_friction_has_the_cycle_of_its_closed_form():
    """A spring's end moves at 0.5. The block breaks away at a force of 2, and slides against 1."""
    plant = {
        "let": {"force": "0.5*t - x"},
        "states": {"x": {"rate": "v"}, "v": {"rate": "slips*(force - 1)"}, "slips": {"rate": 0}},
        "events": {
            "slip": {"when": "force >= 2", "set": {"slips": 1}},
            "stick": {"when": "v < 0", "set": {"slips": 0, "v": 0}},
        },
    }
    slide = 2 * (math.pi - math.atan(2))
    period = slide + 4
    study = robust.Study(plant=plant, time={"duration": 4 + 2 * period + slide + 1, "step": "time.duration/2000"})
    found = metrics(study)
    assert (found["x.final"], found["v.final"]) == (pytest.approx(1.5 * period, abs=1e-6), 0)


def test_a_plants_discrete_state_sees_the_new_command_at_each_control_instant():
    plant = {"inputs": {"u": {}}, "states": {"x": {"initial": 1, "next": "1.2*x + u"}}, "outputs": {"x": {}}}
    time = {"duration": 2, "step": 0.05, "control_period": 0.2}
    study = robust.Study(plant=plant, controller={"c": {"commands": {"u": "-0.7*x"}}}, time=time)
    np.testing.assert_allclose(robust.replay(study).x[::4], 0.5 ** np.arange(11))
    assert robust.check(study)["warnings"] == []


@pytest.mark.parametrize("place", ["plant", "controller"])
def test_a_buck_converter_has_its_mean_voltage_at_ten_steps_a_period(place):
    duties = np.array([0, 0.037, 0.25, 0.3, 0.618, 0.99, 1])
    switch, law = ("pwm(u, 1e-5)", "duty") if place == "plant" else ("u", "pwm(duty, 1e-5)")
    plant = {"inputs": {"u": {}}, "states": {"i": {"rate": f"(12*{switch} - v)/1e-4"}, "v": {"rate": "(i - v/2)/2e-5"}}}
    tables = {"sweep": {"duty": list(duties)}, "metrics": {"level": {"mean": "v", "when": "t >= 0.003"}}}
    time = {"duration": 0.004, "step": 1e-6}
    found = metrics(robust.Study(plant=plant, controller={"c": {"commands": {"u": law}}}, time=time, **tables))
    np.testing.assert_allclose(found["level"], 12 * duties, atol=1e-8)


def test_pwm_is_one_then_zero_and_converges_to_the_switched_solution():
    run = robust.replay(one_state(step=0.1, plant={"let": {"w": "pwm(0.45, 0.5)"}}))
    np.testing.assert_allclose(run.w[:10], [1, 1, 0.25, 0, 0] * 2)
    study = one_state("pwm(1/3, 0.5) - x", sweep={"time.step": [0.1, 0.025, 0.00625]})
    on, off = (linalg.expm(np.array([[-1, level], [0, 0]]) * time) for level, time in ((1, 1 / 6), (0, 1 / 3)))
    errors = metrics(study)["x.final"] - (off @ on @ off @ on)[0, 1]
    np.testing.assert_allclose(measured_orders(errors) / 2, 2, atol=0.1)


@pytest.mark.parametrize(
    ("event", "state", "message"),
    [
        ({"when": "x > 1", "set": {"y": 0}}, {}, '"y" is not a state'),
        ({"when": "x == 1", "set": {"x": 0}}, {}, "Write <= or >="),
        ({"when": "x > 1"}, {}, "an event sets a state"),
        ({"set": {"x": 0}}, {}, '"when" is missing'),
        ({"when": "q > 1", "set": {"x": 0}}, {}, r'events.e.when: "q" is not defined'),
        ({"when": "x > 1", "set": {"x": 0}}, {"order": 0.5}, "cannot have fractional"),
    ],
)
def test_mistakes_get_a_clear_message(event, state, message):
    with pytest.raises(robust.StudyError, match=message):
        one_state("1", state=state, plant={"events": {"e": event}})

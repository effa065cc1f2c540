import json

import pytest

import robust
from tests.helpers import command, one_state

pytestmark = pytest.mark.slow

DRIVEN = {"inputs": {"u": {"min": 0, "max": 1}}, "outputs": {"x": {}}}
STIFF_PAIR = {"x": {"initial": 1, "rate": "y^2 + 1", "stiff": True}, "y": {"initial": 1, "rate": "x^2", "stiff": True}}


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (
            {"rate": "-x^(1/3)", "state": {"initial": -1}},
            "at t = 0: x^(1/3) in x.rate has no value, with x = -1.",
        ),
        (  # in a stage of RK4, behind a `where` whose other side has no value either
            {"rate": "where(x < 5, q, sqrt(-1 - x))", "step": 0.1, "plant": {"let": {"q": "1 + 0*log(0.52 - x)"}}},
            "at t = 0.5: log(0.52 - x) in q has no value, with 0.52 - x = -0.03, x = 0.55.",
        ),
        (
            {
                "rate": "1",
                "step": 0.125,
                "plant": DRIVEN,
                "controller": {"c": {"commands": {"u": "sqrt(0.3 - x) > 1"}}},
            },
            "at t = 0.375: sqrt(0.3 - x) in c.u.command has no value, with 0.3 - x = -0.075, x = 0.375.",
        ),
        (
            {"rate": "k/(t - 0.5)", "method": "euler", "set": {"k": 2}},
            "at t = 0.5: k/(t - 0.5) in x.rate is infinite, with k = 2, t - 0.5 = 0, t = 0.5.",
        ),
        (
            {"rate": "2*x", "step": 1, "duration": 9, "method": "euler", "state": {"initial": 1, "blowup": 50}},
            "at t = 3: x blows up: it goes to 81, past x.blowup = 50. It follows 2*x, which is 54, with x = 27.",
        ),
        (
            {"step": 1, "plant": {"states": STIFF_PAIR}},
            "at t = 0: the implicit step of x finds no solution. Try a smaller time.step. "
            "It follows y^2 + 1, which is 2, with y^2 = 1, y = 1.",
        ),
        (
            {"rate": "u", "step": 0.125, "plant": DRIVEN, "set": {"u.lag": "0.3 - t"}},
            "at t = 0.375: u.lag is -0.075. It must be 0 or more.",
        ),
        (
            {"rate": "1", "step": 0.125, "method": "euler", "state": {"max": "2 + sqrt(0.3 - t)"}},
            "at t = 0.25: sqrt(0.3 - t) in x.max has no value, with 0.3 - t = -0.075, t = 0.375.",
        ),
        (
            {
                "rate": "1",
                "step": 0.125,
                "plant": DRIVEN | {"sensors": {"s": {"value": "log(0.3 - x)", "delay": 0.25}}},
                "controller": {"c": {"commands": {"u": "2*s"}}},
            },
            "at t = 0.625: a delay passes on what happened "
            "at t = 0.375: log(0.3 - x) in s has no value, with 0.3 - x = -0.075, x = 0.375.",
        ),
    ],
)
def test_a_replay_says_when_where_and_with_what(study, expected):
    assert robust.replay(one_state(**study)).attrs["cause"] == expected


def test_a_run_that_ends_has_no_cause():
    assert "cause" not in robust.replay(one_state("-x")).attrs


def test_the_commands_say_it(tmp_path):
    study = tmp_path / "root.toml"
    study.write_text('time = { duration = 1, step = 0.01 }\nplant.states.x = { initial = -1, rate = "-x^(1/3)" }')
    expected = "at t = 0: x^(1/3) in x.rate has no value, with x = -1."
    assert expected in command("check", study).stdout
    assert expected in command("replay", study).stdout
    assert json.loads(command("replay", study, "--json").stdout)["cause"] == expected

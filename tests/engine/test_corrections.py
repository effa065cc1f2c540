"""Which studies a correction touches. Those that it does not touch must keep their stores."""

import pytest

import robust
from robust.engine import NUMERICS
from robust.engine.loop.corrections import Correction
from robust.study.comparison import corrections_since
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("ignore")

DRIVEN = {
    "plant": {"inputs": {"u": {}}, "outputs": {"x": {}}},
    "rate": "u",
    "controller": {"c": {"commands": {"u": "-x"}}},
}
FEEDTHROUGH = DRIVEN | {"plant": {"inputs": {"u": {}}, "outputs": {"x": {}, "y": {"value": "x + u"}}}}
AHEAD = DRIVEN | {"controller": {"c": {"commands": {"u": "x.reference_rate"}}}}
STIFF = {"initial": 1, "stiff": True}


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        ({"rate": "ramps([[0.2, 0], [0.5, 1]]) + after(0.3) + (t >= 0.7)*sin(t)"}, []),
        ({"rate": "ramps([[0.205, 0], [0.5, 1]])", "method": "euler"}, []),
        ({"rate": "ramps([[0.205, 0], [0.5, 1]])"}, [Correction.PIECES]),
        ({"rate": "after(k)", "uncertain": {"k": {"uniform": [0, 1]}}}, []),
        ({"rate": "after(k)*t", "uncertain": {"k": {"uniform": [0, 1]}}}, [Correction.PIECES]),
        ({"metrics": {"m": {"max": "x", "when": "t > 0.7 or mod(t, 0.25) < 0.125"}}}, []),
        ({"metrics": {"m": {"max": "x", "when": "t >= k + 0.2"}}, "sweep": {"k": [0, 0.25]}}, []),
        ({"metrics": {"m": {"max": "x", "when": "t >= k + 0.2"}}, "sweep": {"k": [0, 0.1]}}, [Correction.EDGES]),
        ({"sweep": {"x.order": [0.5, 0.9]}}, []),
        ({"uncertain": {"x.order": {"uniform": [0.5, 1]}}}, []),
        ({"sweep": {"x.order": [0.5, 1]}}, [Correction.METHOD]),
        ({"sweep": {"x.order": [0.5, 1]}, "method": "euler"}, []),
        ({"rate": "mod(t, 0.2) < 0.1"}, [Correction.EDGES]),
        ({"rate": "t > 0.5"}, [Correction.EDGES]),
        ({"plant": {"states": {"x": {"rate": "-x", **STIFF}, "y": {"rate": "x"}, "z": {"rate": "y", **STIFF}}}}, []),
        ({"plant": {"states": {"x": {"rate": "-x", **STIFF}, "y": {"rate": "x", **STIFF}}}}, [Correction.STIFF]),
        (DRIVEN | {"set": {"u.delay": 0.015, "x.delay": 0.1, "u.gain": "1 - after(0.5)", "u.max": "1 - t"}}, []),
        (DRIVEN | {"sweep": {"u.lag": [0]}}, []),
        (DRIVEN | {"sweep": {"u.lag": [0, 0.1]}}, [Correction.LAG]),
        (DRIVEN | {"set": {"u.rate_limit": 2}}, [Correction.RATE_LIMIT]),
        (DRIVEN | {"set": {"u.gain": "1 - t"}}, [Correction.MOVING_SETTINGS]),
        (DRIVEN | {"set": {"x.max": "2 - t"}}, [Correction.MOVING_SETTINGS]),
        (DRIVEN | {"set": {"u.max": "1 - t"}, "time": {"control_period": 0.1}}, [Correction.MOVING_SETTINGS]),
        (AHEAD | {"set": {"x.reference": "min(t, 0.305) + ramps([[0.2, 0], [0.5, 1]]) + sin(t)"}}, []),
        (AHEAD | {"set": {"x.reference": "min(t, 0.3)"}}, [Correction.EDGES]),
        (DRIVEN | {"set": {"x.reference": "min(t, 0.3)"}}, []),
        (FEEDTHROUGH | {"set": {"y.delay": 0.1}}, []),
        (FEEDTHROUGH | {"metrics": {"m": {"max": "y.measured"}}}, [Correction.FEEDTHROUGH]),
        (DRIVEN | {"metrics": {"m": {"last": "sqrt(x^2 + u^2)/2 > abs(x.error)", "when": "x > 0"}}}, []),
        (DRIVEN | {"metrics": {"m": {"last": "sqrt(x) > 1"}}}, [Correction.NO_VALUE]),
        ({"state": {"min": 0}, "uncertain": {"x.initial": {"uniform": [0, 1]}}}, []),
        (
            {"state": {"min": 0}, "uncertain": {"x.initial": {"normal": [4.4, 1]}}, "sampling": {"samples": 2**20}},
            [Correction.NOT_ALLOWED],
        ),
    ],
)
def test_a_correction_touches_only_what_it_changes(study, expected):
    plan = one_state(**study)._plan
    assert corrections_since(1, plan) == [correction.statement for correction in expected]
    assert corrections_since(NUMERICS, plan) == []


@pytest.mark.parametrize("name", robust.systems())
def test_no_correction_touches_a_built_in_system(name):
    assert corrections_since(1, robust.Study(name)._plan) == []


def test_a_tuning_is_touched_through_its_gains():
    plan = one_state(**DRIVEN, tune={"gains": {"u.lag": {"uniform": [0, 1]}}})._plan
    assert (corrections_since(1, plan), corrections_since(1, plan, tuning=True)) == ([], [Correction.LAG.statement])

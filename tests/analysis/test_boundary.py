import numpy as np
import pytest

import robust
from tests.helpers import function_study, loop_study

SQUARE = {name: {"from": 0, "to": 1, "points": 9} for name in "ab"}


def boundary(text, sweep=SQUARE, uncertain=None, refine=16, **tables):
    study = function_study(text, uncertain, sweep=sweep, require={"low": "f < 0"}, **tables)
    return robust.boundary(study, refine=refine, progress=False).squeeze("controller"), study


@pytest.mark.parametrize("refine", [16, 11])
def test_a_curved_boundary_is_found_in_every_cell_for_few_runs(refine):
    found, _ = boundary("hypot(a - 0.1, b) - 0.7 + 0.05*sin(20*a)", refine=refine)
    np.testing.assert_allclose(found.a, np.linspace(0, 1, 8 * refine + 1))
    expected = np.hypot(found.a - 0.1, found.b) - 0.7 + 0.05 * np.sin(20 * found.a) < 0
    np.testing.assert_array_equal(found.pass_rate, expected)
    assert found.simulated.mean() < 0.1
    assert found.simulated[::refine, ::refine].all()


def test_a_thin_tongue_is_followed_and_a_lone_island_is_missed_as_the_answer_says():
    found, _ = boundary("max(0.2 - a, 0.012 - abs(b - 0.56), 0.02 - hypot(a - 0.69, b - 0.19))")
    assert not found.pass_rate.sel(b=0.56, method="nearest").any()
    assert found.pass_rate.sel(a=0.69, b=0.19, method="nearest") == 1
    assert "island" in found.attrs["caveat"]


def test_each_sample_has_a_boundary_of_its_own():
    found, study = boundary("a + b - c", uncertain={"c": {"uniform": [0.5, 1.5]}}, sampling={"samples": 16})
    c = next(study._plan.draws())["c"]
    np.testing.assert_array_equal(found.pass_rate, ((found.a + found.b).values[..., None] < c).mean(axis=-1))
    assert found.runs.sum() < 0.1 * 16 * found.runs.size


@pytest.mark.parametrize(
    ("text", "values", "verdict"),
    [
        ("a - 0.431", [0, 0.5, 1], "passes up to a = 0.40625, and fails at 0.4375"),
        ("30 - a", [100, 1, 10], "passes from a = 31.6228 on, and fails at 27.3842"),
        ("abs(a - 1) - 0.3", [0, 1, 2], "passes from a = 0.75 up to 1.25, and fails at 0.6875 and 1.3125"),
        ("a - 5", [0, 1], "passes throughout, from a = 0 to 1"),
        ("a + 1", [0, 1], "passes nowhere"),
    ],
)
def test_one_swept_name_gets_its_limit_in_words(text, values, verdict):
    assert boundary(text, {"a": values})[0].verdict == verdict


def test_a_control_period_stays_a_whole_number_of_steps():
    """u = 10 e on an integrator is stable while 10 T < 2."""
    tables = {"sweep": {"time.control_period": [0.01, 0.15, 0.3]}, "require": {"settles": "last < 0.01"}}
    study = loop_study("tf(u, 1/s)", "10*y.error", 50, 0.01, metrics={"last": {"final": "abs(y.error)"}}, **tables)
    assert "up to time.control_period = 0.19, and fails at 0.2" in robust.boundary(study, progress=False).verdict.item()


@pytest.mark.parametrize("sweep", [{}, {**SQUARE, "c": [1, 2]}])
def test_it_needs_one_or_two_swept_names(sweep):
    with pytest.raises(robust.StudyError, match="one or two swept names"):
        boundary("+".join(sweep) or "1", sweep)

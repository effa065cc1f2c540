import numpy as np
import pytest

import robust
from tests.helpers import function_study, one_state

pytestmark = pytest.mark.slow


def box(count):
    return {f"p{i}": {"uniform": [-1, 1]} for i in range(count)}


def search(client, text, uncertain, seed=0, **tables):
    return robust.worst(
        function_study(text, uncertain, **tables), "f", seed=seed, client=client, progress=False
    ).squeeze("controller")


def test_a_corner_in_twenty_dimensions_is_found_exactly(client):
    weights = np.random.default_rng(0).choice([-1, 1], 20) * np.linspace(0.5, 2, 20)
    found = search(client, " + ".join(f"{w}*p{i}" for i, w in enumerate(weights)), box(20))
    np.testing.assert_array_equal(found["at"], np.sign(weights))
    assert found["value"] == pytest.approx(25)
    assert np.isnan(found.margin)


def test_an_interior_optimum_in_eight_dimensions(client):
    centre = np.linspace(-0.8, 0.7, 8)
    found = search(client, "-(" + " + ".join(f"{1 + i}*(p{i} - {c})^2" for i, c in enumerate(centre)) + ")", box(8))
    np.testing.assert_allclose(found["at"], centre, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_peak_beats_a_broad_hill_and_the_corners(client, seed):
    text = "0.5*(p0 + p1 + p2)/3 + 2*exp(-((p0 + 0.41)^2 + (p1 + 0.62)^2 + (p2 - 0.13)^2)/0.006)"
    found = search(client, text, box(3), seed)
    np.testing.assert_allclose(found["at"], [-0.41, -0.62, 0.13], atol=1e-3)


def test_the_box_of_each_distribution(client):
    ranges = {
        "a": {"normal": [1, 2]},
        "b": {"loguniform": [0.1, 10]},
        "c": {"choice": [5, 9, 7]},
        "d": {"triangular": [0, 1, 3]},
    }
    np.testing.assert_allclose(search(client, "a - b + c + d", ranges)["at"], [7, 0.1, 9, 3])


@pytest.mark.parametrize(
    ("text", "limit", "margin"),
    [
        ("p0 + 2*p1 - 3*p2", 2.4, 0.4),
        ("p0^2 + p1^2 + p2^2", 12, 2),
        ("-((p0 - 0.7)^2 + (p1 + 0.2)^2 + p2^2)", -0.01, 0.6),  # an island of failure, which no corner reaches
        ("p0 + p1 + p2", -1, 0),
        ("tanh(p0 + p1 + p2)", 2, 8),
    ],
)
def test_margins_with_known_answers(client, text, limit, margin):
    found = search(client, text, box(3), require={"r": f"f < {limit}"})
    assert margin * 0.995 <= found.margin <= margin * 1.002
    if margin < 8:
        assert abs(found.fails_at).max() == pytest.approx(margin, rel=0.005)
    else:
        assert found.fails_at.isnull().all()


def test_divergence_is_the_worst_and_bounds_the_margin(client):
    study = one_state("sqrt(1.5 - a)", uncertain={"a": {"uniform": [0, 2]}}, require={"r": "x.final < 9"})
    found = robust.worst(study, "x.final", client=client).squeeze()
    assert (found.diverged, found["value"]) == (True, np.inf)
    assert found["at"] > 1.5
    assert found.margin == pytest.approx(0.5, rel=0.005)


def test_a_search_gives_the_same_answer_on_other_workers(client):
    study = function_study("sin(9*p0)*cos(7*p1) + p0/3", box(2), sweep={"x.initial": [0, 1]}, require={"r": "f < 1"})
    assert robust.worst(study, "f", runs=2048, client=client).identical(robust.worst(study, "f", runs=2048, workers=1))


def test_a_run_with_no_value_is_worse_than_any_value(client):
    study = one_state(step=1, uncertain=box(1), metrics={"f": {"max": "p0", "when": "p0 > -0.9"}})
    with pytest.warns(UserWarning, match="has no value .* highest value found is 1, at p0 = 1"):
        found = robust.worst(study, "f", runs=1024, client=client).squeeze()
    assert np.isnan(found["value"])
    assert found["at"] <= -0.9
    assert not found.diverged


def test_a_requirement_near_its_limit_does_not_hide_the_margin_of_another(client):
    """The second fails in a ball of radius 0.05 about (0.5, ..., 0.5), which a box of 0.5 - 0.05/sqrt(5) touches."""
    distance = " + ".join(f"(p{i} - 0.5)^2" for i in range(5))
    found = search(client, distance, box(5), require={"idle": "9.9 - 0.001*p0 < 10", "clear": "f > 0.0025"})
    assert found.margin == pytest.approx(0.5 - 0.05 / np.sqrt(5), rel=0.02)


def test_an_initial_state_outside_its_bounds_ends_the_margin(client):
    tables = {"uncertain": {"x.initial": {"uniform": [0.25, 0.75]}}, "require": {"r": "x.final < 2"}}
    study = one_state("-x", step=0.1, state={"min": 0, "max": 1}, **tables)
    assert robust.worst(study, "x.final", runs=1024, client=client).margin.item() == pytest.approx(2, rel=0.005)

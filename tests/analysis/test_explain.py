import re

import numpy as np
import pytest

import robust
from tests.helpers import function_study

TEN = {name: {"uniform": [0, 1]} for name in "abcdeghijk"}


@pytest.fixture
def explained(tmp_path):
    def explain(failing, samples=4096):
        text = f"where({failing}, 1, 0) + ({' + '.join(TEN)})/100"
        study = function_study(text, TEN, sampling={"samples": samples}, require={"low": "f < 0.5"})
        return robust.explain(robust.run(study, tmp_path / "cube.zarr", progress=False)).squeeze("controller")

    return explain


def bounds(rule):
    return {(name, side): float(x) for name, side, x in re.findall(r"(\w+) ([<>]) ([\d.]+)", str(rule))}


@pytest.mark.parametrize(
    "planted",
    [
        ["a > 0.7 and b < 0.2"],
        ["c > 0.3 and c < 0.55 and g > 0.45 and k < 0.6"],
        ["a > 0.6 and b < 0.3", "d > 0.8 and e > 0.65"],
        ["a > 0.6 and b > 0.6", "a < 0.3 and b < 0.3"],
        ["h > 0.1"],
    ],
)
def test_planted_boxes_are_recovered_among_ten_names(explained, planted):
    found = explained(" or ".join(f"({rule})" for rule in planted))
    assert [bounds(rule) for rule in found.rule.values] == [pytest.approx(bounds(x), abs=0.015) for x in planted]
    assert min(found.total_coverage, *found.density) > 0.95
    assert found.note == ""


def test_rare_failures_in_a_large_cube_keep_their_true_density(explained):
    """Half of the runs in the box fail."""
    found = explained("a > 0.9 and b < 0.1 and sin(5000*c) > 0", 100_000)
    assert bounds(found.rule[0].item()) == pytest.approx(bounds("a > 0.9 and b < 0.1"), abs=0.01)
    assert found.density[0] == pytest.approx(0.5, abs=0.12)
    assert "No simple rule fits" in found.note.item()


@pytest.mark.parametrize("failing", ["sin(5000*(a + b + c)) > 0.5", "+".join(TEN) + " > 6"])
def test_it_says_when_no_simple_rule_fits(explained, failing):
    found = explained(failing)
    assert "No simple rule fits" in found.note.item()
    assert not (found.coverage * found.density > 0.4).any()
    assert "sin" not in failing or not found.sizes["rank"]


@pytest.mark.parametrize(("failing", "note"), [("a > 2", "No run fails."), ("a < 2", "Every run fails.")])
def test_it_says_when_there_is_nothing_to_explain(explained, failing, note):
    found = explained(failing, 64)
    assert (found.note, found.sizes["rank"]) == (note, 0)


def test_a_rule_is_in_the_studys_language(tmp_path):
    sweep = {"x.initial": np.linspace(-1, 1, 21), "b": np.geomspace(1e-5, 1e-2, 16)}
    study = function_study("where(x < -0.45 and b > 3e-4, 1, 0)", None, sweep=sweep, require={"low": "f < 0.5"})
    cube = robust.run(study, tmp_path / "cube.zarr", progress=False)
    rule = robust.explain(cube).rule.item()
    again = function_study("1", None, sweep=sweep, require={"safe": f"not ({rule})"})
    np.testing.assert_array_equal(robust.run(again, tmp_path / "again.zarr", progress=False).passed, cube.passed)

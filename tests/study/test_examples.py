"""The examples of `robust new` do what their comments say."""

import numpy as np
import pytest
from scipy import signal

import robust
from tests.helpers import metrics


@pytest.mark.parametrize("name", ["two_mass_spring", "dead_time"])
def test_it_is_short(name, tmp_path):
    assert len(robust.new(name, tmp_path / "study.toml").read_text().splitlines()) < 40


def test_the_two_masses_settle_in_15_s_and_are_stable_for_springs_from_a_half_to_two(tmp_path):
    springs = [0.25, 0.5, 1, 2, 4]
    found = metrics(robust.load(robust.new("two_mass_spring", tmp_path / "a.toml")), k=springs, m2=np.ones(5))
    above = 0.075 * np.polymul([7.9, 1], [-0.345, -0.15, 1])
    below = np.polymul([0.037, 0.36, 1], [0.92, 1.6, 1])
    for index, k in enumerate(springs):
        closed = np.polyadd(np.polymul(below, [1, 0, 2 * k, 0, 0]), k * above)
        x2 = signal.impulse((np.polymul(below, [1, 0, k]), closed), T=0.02 * np.arange(3000))[1]
        assert found["late"][index] == pytest.approx(abs(x2[750:]).max(), rel=1e-5)
    assert found["late"][2] < 0.1
    assert found["passed"][1:4].all()


def test_the_smith_predictor_is_faster_with_a_right_model_and_fails_first_with_a_wrong_one(tmp_path):
    study = robust.load(robust.new("dead_time", tmp_path / "a.toml"))
    smith, pid = (metrics(study, name, L=[10, 15], K=[2, 2], tau=[5, 5]) for name in ("smith", "pid"))
    assert smith["settled"][0] == pytest.approx(10 + np.log(20) / 0.32, abs=1e-3)
    assert smith["settled"][0] < pid["settled"][0]
    assert (smith["passed"].tolist(), pid["passed"].tolist()) == ([True, False], [True, True])

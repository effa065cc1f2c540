"""The seeds of a long run leave out nothing that an assembly can have."""

import json
import re

import pytest

from tests.properties.assemblies.loops import Assembly
from tests.properties.assemblies.sides import ELEMENTARY, ROUNDINGS

LONG_RUN = 60
CALLS = ["tf", "pid", "delay", "lookup", "pwm", "fractional_integral", "fractional_derivative", *ELEMENTARY, *ROUNDINGS]


@pytest.fixture(scope="module")
def loops():
    return [Assembly(seed) for seed in range(LONG_RUN)]


def test_a_long_run_draws_every_feature(loops):
    offered = set().union(*(Assembly(seed).offered for seed in range(5 * LONG_RUN)))
    assert set().union(*(loop.features for loop in loops)) == offered


@pytest.mark.parametrize("side", ["plant", "controller"])
def test_a_long_run_calls_every_function(loops, side):
    text = json.dumps([loop.tables()[side] for loop in loops])
    assert set(CALLS) <= set(re.findall(r"(\w+)\(", text))


def test_another_attempt_has_the_same_features(loops):
    for seed, loop in enumerate(loops):
        assert Assembly(seed, attempt=1).features == loop.features

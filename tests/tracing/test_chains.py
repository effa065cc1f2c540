"""A function may be far deeper than any expression that a person would type."""

import numpy as np
import pytest

import robust
from tests.helpers import metrics


def unrolled(x):
    for _ in range(300):
        x = x - 0.01 * np.tanh(x) * x
    return x


@pytest.mark.slow
def test_a_long_chain_of_operations_loads_and_runs_in_a_plant_and_in_a_controller():
    plant = robust.Plant.from_function(lambda t, x, u, params: [unrolled(x[0]) + u[0]], states={"x": 1}, inputs=["u"])
    law = robust.Controller.from_function(lambda t, y, params: unrolled(2 * y[0]), reads=["x"], drives=["u"])
    study = robust.Study(plant=plant, controller={"c": law}, time={"duration": 1, "step": 1, "method": "euler"})
    assert metrics(study)["x.final"] == pytest.approx(1 + unrolled(1.0) + unrolled(2.0), rel=1e-12)

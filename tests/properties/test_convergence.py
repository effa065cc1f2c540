"""As the step shrinks, each metric of a random loop tends to SciPy's value at its documented order."""

import json

import numpy as np
import pytest

from tests.helpers import metrics
from tests.properties.assemblies.measures import case as assembled_case
from tests.properties.measures import Measure, case
from tests.properties.seeds import seeds

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*closes a loop with no dynamics")]

DIVISIONS = np.array([1, 2, 3, 5, 8, 16, 30, 64, 125, 250, 500, 1000])  # of the longest step
# An error of order p is below C step^p, but near an edge between steps it jumps about below that. So C is the largest
# of five steps in a row, and shorter steps get this much room. One order less would need 15 to 125 times.
ROOM = 5


def converges(values, measure):
    if np.isnan(measure.value):
        return np.isnan(values).all()
    errors = np.abs(values - measure.value)
    if np.isinf(measure.order):
        return (errors <= measure.accuracy).all()
    if measure.order == 1 and np.allclose(errors[-3:-1], 2 * errors[-2:], rtol=0.1, atol=0):
        return True  # a limit can cap the errors of long steps, but the shortest show the order itself
    constants = errors * DIVISIONS.astype(float) ** measure.order
    for first in (0, 3):
        constant = np.fmax.reduce(constants[first : first + 5])  # a long step can miss a crossing altogether
        # At order 1 the errors are large enough to tip a rounding or a crossing, but for the two shortest steps.
        shorter = slice(-2 if measure.order == 1 else first + 5, None)
        allowed = ROOM * constant / DIVISIONS[shorter].astype(float) ** measure.order + measure.accuracy
        if not (errors[shorter] <= allowed).all():
            return False
    return True


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_criterion_tells_an_order_from_the_one_below_and_from_a_bias(order):
    steps, measure = 0.1 / DIVISIONS, Measure(None, 0.0, order, 2e-11)
    assert converges(steps**order, measure)
    assert not converges(steps ** (order - 1), measure)
    assert not converges(steps**order + 0.1**order / 50, measure)
    assert not converges(steps * np.nan, measure)


@pytest.mark.parametrize("seed", seeds(3))
def test_a_random_loop_converges_at_its_order(seed, tmp_path):
    assert_converges(case(seed), tmp_path)


@pytest.mark.parametrize("seed", seeds(1))
def test_a_random_assembly_converges_at_its_order(seed, tmp_path):
    assert_converges(assembled_case(seed), tmp_path)


def assert_converges(drawn, tmp_path):
    tables = drawn.tables() | {"sweep": {"time.step": list(float(drawn.loop.step) / DIVISIONS)}}
    results = metrics(drawn.loop.study(tables, tmp_path))
    study = json.dumps(tables)
    assert np.isnan(results["diverged_at"]).all(), f"diverged at {results['diverged_at']} in {study}"
    wrong = [
        f"{name} should tend to {measure.value:.9g} at order {measure.order}, and is off by "
        + " ".join(f"{error:.1e}" for error in results[name] - np.nan_to_num(measure.value))
        for name, measure in drawn.measures.items()
        if not converges(results[name], measure)
    ]
    assert not wrong, "\n".join([*wrong, study])

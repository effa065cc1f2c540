"""Our own draws, against SciPy's."""

import numpy as np
import pytest
from scipy import stats

from robust.study import sobol
from robust.study.distributions import Distribution


@pytest.mark.filterwarnings("ignore:The balance")
@pytest.mark.parametrize("dimensions", [1, 2, 7, sobol.MOST_DIMENSIONS])
@pytest.mark.parametrize("seed", [0, 2**62 + 5])
def test_sobol_points_are_those_of_scipy(dimensions, seed):
    ours = sobol.Sobol(dimensions, np.random.default_rng(seed))
    theirs = stats.qmc.Sobol(dimensions, rng=np.random.default_rng(seed))
    for count in (1, 5, 70_000, 3):
        np.testing.assert_array_equal(ours.random(count), theirs.random(count))
    ours._taken = 2**24 - 2
    np.testing.assert_array_equal(ours.random(4), theirs.fast_forward(2**24 - 2 - 70_009).random(4))


@pytest.mark.parametrize(
    ("kind", "values", "theirs"),
    [
        ("uniform", (-0.3, 1.7), stats.uniform(-0.3, 1.7 + 0.3)),
        ("loguniform", (0.003, 17), stats.loguniform(0.003, 17)),
        ("triangular", (1, 1.3, 4), stats.triang((1.3 - 1) / 3, 1, 3)),
        ("triangular", (1, 1, 4), stats.triang(0, 1, 3)),
        ("normal", (0.7, 0.3), stats.norm(0.7, 0.3)),
        ("lognormal", (2, 1), stats.lognorm(np.sqrt(np.log(1.25)), scale=2 / np.sqrt(1.25))),
    ],
)
def test_quantiles_have_the_bits_of_scipy(kind, values, theirs):
    shares = np.r_[2.0**-53, np.random.default_rng(0).random(10_000), 1 - 2.0**-40]
    expected = np.clip(theirs.ppf(shares), *theirs.support())
    np.testing.assert_array_equal(Distribution(kind, values).quantile(shares), expected)

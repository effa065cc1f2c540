"""The values along the dimension `sample`, made a block at a time."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust.language.documents import document
from robust.language.readers import read_text
from robust.language.records import Record, checked
from robust.study import sobol
from robust.study.copula import Copula, Pair
from robust.study.correlation import read_correlation
from robust.study.distributions import Distribution
from robust.study.settings import one_of, read_name_list, whole_in

MAX_SCENARIOS = 1_000_000_000
DEFAULT_SAMPLES = 256
BLOCK = 65_536
# With these, the first samples of a larger study are those of a smaller one.
EXTENSIBLE = ("sobol", "halton", "random")
_INDEPENDENT = Copula((), None)


@dataclass(frozen=True)
class Sampling(Record):
    """The table [sampling]."""

    method: str = checked(one_of("sobol", "halton", "lhs", "random", "corners"), "sobol")
    samples: int = checked(whole_in(1, MAX_SCENARIOS), 1)
    seed: int = checked(whole_in(0, 2**63 - 1), 0)
    file: str | None = checked(read_text, None)
    columns: tuple[str, ...] | None = checked(read_name_list, None)
    fixed: tuple[str, ...] | None = checked(read_name_list, None)
    correlation: tuple[Pair, ...] | None = checked(read_correlation, None)

    def document(self) -> dict[str, Any]:
        return {name: document(value) for name, value in vars(self).items() if value is not None}


def corner_count(uncertain: Mapping[str, Distribution]) -> int:
    return math.prod(len(distribution.corners) for distribution in uncertain.values())


def idle_dimensions(
    uncertain: Mapping[str, Distribution], fixed: Mapping[str, Distribution], method: str
) -> dict[str, int]:
    """The `fixed` names that change the draws of the `uncertain` ones, with how many corners each has."""
    if not uncertain:
        return {}
    if method == "corners":
        return {name: len(fixed[name].corners) for name in sorted(fixed) if len(fixed[name].corners) > 1}
    # A dimension of a Halton sequence does not depend on those after it.
    return {name: 1 for name in sorted(fixed) if method != "halton" or name < max(uncertain)}


def draws(uncertain: Mapping[str, Distribution], sampling: Sampling) -> Iterator[dict[str, np.ndarray]]:
    """Blocks of up to BLOCK samples. Names take the dimensions in alphabetical order, whatever the file's.

    The names that are `fixed` take a dimension each, but may get no values.
    """
    names = sorted(uncertain)
    columns = {name: column for column, name in enumerate(names) if name not in (sampling.fixed or ())}
    copula = Copula(names, sampling.correlation)
    points = unit_points(len(names), sampling, copula) if names and sampling.method != "corners" else None
    for start in range(0, sampling.samples, BLOCK):
        stop = min(start + BLOCK, sampling.samples)
        if points:
            shares = points(stop - start)
            yield {name: uncertain[name].quantile(shares[:, column]) for name, column in columns.items()}
        elif names:
            corners = [np.array(uncertain[name].corners) for name in names]
            indices = np.unravel_index(np.arange(start, stop), [len(values) for values in corners])
            yield {name: values[index] for name, values, index in zip(names, corners, indices, strict=True)}
        else:
            yield {}


def unit_points(dimensions: int, sampling: Sampling, copula: Copula = _INDEPENDENT) -> Callable[[int], np.ndarray]:
    """A function that gives the next so many points, strictly inside the unit cube."""
    rng = np.random.default_rng(sampling.seed)
    if sampling.method == "lhs":
        hypercube = _latin_hypercube(dimensions, sampling.samples, rng, copula)
        return lambda count: _inside(hypercube(count))
    is_random = sampling.method == "random"
    take = _random(dimensions, rng) if is_random else _low_discrepancy(sampling.method, dimensions, rng)
    return lambda count: copula.shares(_inside(take(count)))


def _inside(points: np.ndarray) -> np.ndarray:
    return np.clip(points, 2.0**-53, 1 - 2.0**-53)


def _random(dimensions: int, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    return lambda count: rng.random((count, dimensions))


def _latin_hypercube(
    dimensions: int, samples: int, rng: np.random.Generator, copula: Copula
) -> Callable[[int], np.ndarray]:
    """The points of a Latin hypercube. SciPy's would hold the whole design as floats, several times over."""
    strata = np.column_stack([rng.permutation(np.arange(samples, dtype=np.int32)) for _ in range(dimensions)])
    strata = copula.strata(strata)

    def take(count: int) -> np.ndarray:
        nonlocal strata
        points = (strata[:count] + rng.random((count, dimensions))) / samples
        strata = strata[count:]
        return points

    return take


def _low_discrepancy(method: str, dimensions: int, rng: np.random.Generator) -> Callable[[int], np.ndarray]:
    sequence = _sequence(method, dimensions, rng)

    def take(count: int) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            points = sequence.random(count)
        if method == "sobol":
            points += 2.0 ** -(sobol.BITS + 1)  # the middle of its cell
        return points

    return take


def _sequence(method: str, dimensions: int, rng: np.random.Generator) -> Any:
    if method == "sobol" and dimensions <= sobol.MOST_DIMENSIONS:
        return sobol.Sobol(dimensions, rng)
    from scipy.stats import qmc

    return (qmc.Sobol if method == "sobol" else qmc.Halton)(dimensions, rng=rng)

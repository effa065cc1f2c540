"""The continuous distributions of `scipy.stats`, by name. SciPy is imported only when a study asks for one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from robust.errors import StudyError, located, quoted, suggestion
from robust.language.readers import read_keys, read_text
from robust.model.spelling import plain
from robust.study.settings import read_number

Parameters = tuple[tuple[str, float], ...]
_DEFAULTS = {"loc": 0.0, "scale": 1.0}


def read_family(value: Any) -> str:
    """The name of a continuous distribution."""
    from scipy import stats

    name = plain(read_text(value)).lower()
    found = vars(stats).get(name)
    if isinstance(found, stats.rv_continuous):
        return name
    if isinstance(found, stats.rv_discrete):
        raise StudyError(f"{quoted(name)} is discrete. Name a continuous distribution, or list values with `choice`.")
    known = [key for key, thing in vars(stats).items() if isinstance(thing, stats.rv_continuous)]
    hint = suggestion(name, known, 'Name one as SciPy does, such as "gamma" or "weibull_min".')
    raise StudyError(f"{quoted(name)} is not a continuous distribution of scipy.stats. {hint}")


def read_parameters(family: str, table: Mapping[str, Any]) -> Parameters:
    """A family's shapes in SciPy's order, then `loc` and `scale` unless they are the defaults."""
    from scipy import stats

    shapes = (getattr(stats, family).shapes or "").replace(",", " ").split()
    names = [*shapes, *_DEFAULTS]
    try:
        given = read_keys(table, names)
    except StudyError as error:
        problem = error.problem.partition(". ")[0]
        raise StudyError(f"{problem}. {family} takes {', '.join(names)}, min and max.") from None
    numbers = {}
    for name in names:
        if name in given:
            with located(name):
                numbers[name] = read_number(given[name])
        elif name in shapes:
            raise StudyError(f'{family} needs its shape parameter "{name}". Add it, as in {name} = 2.')
    if numbers.get("scale", 1) <= 0:
        raise StudyError(f"this must be above 0, not {numbers['scale']:g}.", ("scale",))
    parameters = tuple((name, x) for name, x in numbers.items() if x != _DEFAULTS.get(name))
    if math.isnan(frozen(family, parameters).support()[0]):
        written = ", ".join(f"{name} = {numbers[name]:g}" for name in shapes)
        raise StudyError(f"{family} does not allow {written}. See help(scipy.stats.{family}) for its shapes.")
    return parameters


def frozen(family: str, parameters: Parameters) -> Any:
    """SciPy's object for the distribution."""
    from scipy import stats

    with np.errstate(all="ignore"):
        return getattr(stats, family)(**dict(parameters))


def law_of(kind: str, values: tuple[float, ...]) -> Any:
    """The like of `frozen` for a study's own normal, lognormal or triangular distribution."""
    if kind == "triangular":
        low, mode, high = values
        return frozen("triang", (("c", (mode - low) / (high - low)), ("loc", low), ("scale", high - low)))
    mean, sd = values
    if kind == "normal":
        return _Normal(mean, sd)
    spread = 1 + (sd / mean) * (sd / mean)
    return frozen("lognorm", (("s", math.sqrt(math.log(spread))), ("scale", mean / math.sqrt(spread))))


def reached_ends(law: Any) -> tuple[bool, bool]:
    """Whether a law has a density at each end of its range, as an exponential has at 0."""
    if not np.isfinite(law.support()).any():
        return False, False
    with np.errstate(all="ignore"):
        # With `loc` and `scale`, rounding may put an end just outside the range.
        standard = law.dist(**(law.kwds | _DEFAULTS))
        first, last = (math.isfinite(end) and bool(standard.pdf(end) > 0) for end in standard.support())
    return first, last


class _Normal:
    """What a truncation needs of `scipy.stats.norm`, without the time that it takes to import."""

    def __init__(self, mean: float, sd: float) -> None:
        from scipy import special

        self._mean, self._sd = mean, sd
        self._ndtr, self._ndtri = special.ndtr, special.ndtri

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self._ndtr((x - self._mean) / self._sd)

    def sf(self, x: np.ndarray) -> np.ndarray:
        return self._ndtr((self._mean - x) / self._sd)

    def ppf(self, share: np.ndarray) -> np.ndarray:
        return self._mean + self._sd * self._ndtri(share)

    def isf(self, share: np.ndarray) -> np.ndarray:
        return self._mean - self._sd * self._ndtri(share)

"""What an uncertain name can be drawn from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from robust.errors import StudyError, located
from robust.language.readers import read_keys
from robust.study.settings import read_numbers

_FORMS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "triangular": ("low", "mode", "high"),
    "choice": (),
}


def is_distribution(table: Mapping[str, Any]) -> bool:
    """Tells `mu = { uniform = [...] }` from `smc.delta = {...}`, which is a table too."""
    return not all(isinstance(entry, Mapping) for entry in table.values())


@dataclass(frozen=True)
class Distribution:
    """A kind of distribution, with the numbers that the study gives it."""

    kind: str
    values: tuple[float, ...]

    @classmethod
    def read(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        table = read_keys(value, _FORMS) if isinstance(value, Mapping) else {}
        if len(table) != 1:
            raise StudyError(f"give one distribution, as in {{ uniform = [1, 2] }}. They are: {', '.join(_FORMS)}.")
        ((kind, numbers),) = table.items()
        with located(kind):
            return cls(kind, read_numbers(numbers))

    def __post_init__(self) -> None:
        form = _FORMS[self.kind]
        values = list(self.values)
        if not values or (form and len(values) != len(form)):
            raise StudyError(f"expected [{', '.join(form or ['a', 'b', '...'])}], got {values}.")
        if "low" in form and (values != sorted(values) or not 0 < values[-1] - values[0] < math.inf):
            raise StudyError(f"the range {values} is reversed or empty. Write [{', '.join(form)}] in rising order.")
        if "sd" in form and values[1] <= 0:
            raise StudyError(
                f"the standard deviation must be above 0, not {values[1]:g}. A fixed value goes under [set]."
            )
        if self.kind.startswith("log") and values[0] <= 0:
            raise StudyError(f"the {form[0]} value must be above 0, not {values[0]:g}.")

    @property
    def corners(self) -> tuple[float, ...]:
        """Each choice, or the two ends of the range; none if it has no ends."""
        if self.kind == "choice":
            return self.values
        return () if "sd" in _FORMS[self.kind] else (self.values[0], self.values[-1])

    def quantile(self, share: np.ndarray) -> np.ndarray:
        if self.kind == "choice":
            return np.array(self.values)[np.minimum((share * len(self.values)).astype(int), len(self.values) - 1)]
        if not self.corners:
            return self._normal_quantile(share)
        return np.clip(self._bounded_quantile(share), self.values[0], self.values[-1])

    def _bounded_quantile(self, share: np.ndarray) -> np.ndarray:
        """The quantiles of a range, with the bits of `scipy.stats` but without the time that it takes to import."""
        low, high = self.values[0], self.values[-1]
        if self.kind == "loguniform":
            return np.exp(np.log(low) + share * (np.log(high) - np.log(low)))
        if self.kind == "triangular":
            mode = (self.values[1] - low) / (high - low)
            share = np.where(share < mode, np.sqrt(mode * share), 1 - np.sqrt((1 - mode) * (1 - share)))
        return share * (high - low) + low

    def _normal_quantile(self, share: np.ndarray) -> np.ndarray:
        from scipy.special import ndtri

        mean, sd = self.values
        if self.kind == "normal":
            return ndtri(share) * sd + mean
        spread = 1 + (sd / mean) * (sd / mean)  # the mean and sd are those of the variable itself, not of its logarithm
        return np.exp(math.sqrt(math.log(spread)) * ndtri(share)) * (mean / math.sqrt(spread))

    def document(self) -> dict[str, list[float]]:
        return {self.kind: list(self.values)}

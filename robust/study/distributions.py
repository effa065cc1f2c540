"""What an uncertain name can be drawn from."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from robust.errors import StudyError, located
from robust.language.readers import read_keys, read_table, read_text
from robust.model.spelling import plain
from robust.study import families
from robust.study.settings import positive_number, read_number, read_numbers
from robust.study.truncation import Truncation, no_mass

_FORMS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "triangular": ("low", "mode", "high"),
    "choice": (),
}
_KINDS = (*_FORMS, "percent", "scipy")
_BOUNDS = {"min": -math.inf, "max": math.inf}
_FLAT = ("uniform", "loguniform", "choice")  # truncated, these are of the same kind with other values


def is_distribution(table: Mapping[str, Any]) -> bool:
    """Tells `mu = { uniform = [...] }` from `smc.delta = {...}`, which is a table too."""
    return not all(isinstance(entry, Mapping) for entry in table.values())


@dataclass(frozen=True)
class Distribution:
    """A kind of distribution, with the numbers that the study gives it. `min` and `max` truncate it.

    The kind "scipy" has a `family` and its `parameters` in place of `values`. The kind "percent" cannot be drawn from
    until it is put `about` a nominal value.
    """

    kind: str
    values: tuple[float, ...] = ()
    min: float = -math.inf
    max: float = math.inf
    family: str = ""
    parameters: families.Parameters = ()

    @classmethod
    def read(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        table = read_table(value, _key) if isinstance(value, Mapping) else {}
        low, high = (_read_bound(key, table.pop(key, default)) for key, default in _BOUNDS.items())
        if low >= high:
            raise StudyError(f"min = {low:g} must be below max = {high:g}. A fixed value goes under [set].")
        if "scipy" in table:
            with located("scipy"):
                family = families.read_family(table.pop("scipy"))
            return cls("scipy", (), low, high, family, families.read_parameters(family, table))
        table = read_keys(table, [*_KINDS, *_BOUNDS])
        if len(table) != 1:
            raise StudyError(f"give one distribution, as in {{ uniform = [1, 2] }}. They are: {', '.join(_KINDS)}.")
        ((kind, numbers),) = table.items()
        with located(kind):
            if kind == "percent" and isinstance(numbers, str) and "%" in numbers:
                raise StudyError("write the number alone, as in { percent = 20 }.")
            whole = cls(kind, (positive_number()(numbers),) if kind == "percent" else read_numbers(numbers))
        return replace(whole, min=low, max=high)

    def __post_init__(self) -> None:
        if self.kind in _FORMS:
            self._check_values()
        # Either of these refuses bounds that leave nothing.
        if self.kind in _FLAT:
            self.narrowed()
        elif self._has_law:
            _ = self._truncation

    def _check_values(self) -> None:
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
    def is_truncated(self) -> bool:
        return math.isfinite(self.min) or math.isfinite(self.max)

    def about(self, nominal: float) -> "Distribution":
        """The uniform distribution that a `percent` stands for."""
        reach = abs(nominal) * self.values[0] / 100
        return Distribution("uniform", (nominal - reach, nominal + reach), self.min, self.max)

    def narrowed(self) -> "Distribution":
        """A uniform, loguniform or choice distribution with its bounds worked into its values; any other as it is."""
        if self.kind not in _FLAT or not self.is_truncated:
            return self
        if self.kind == "choice":
            values = tuple(x for x in self.values if self.min <= x <= self.max)
        else:
            low, high = max(self.values[0], self.min), min(self.values[1], self.max)
            values = (low, high) if low < high else ()
        if not values:
            raise no_mass(self.min, self.max)
        return Distribution(self.kind, values)

    @property
    def corners(self) -> tuple[float, ...]:
        """Each choice, or the two ends of the range; none if it lacks one. Those of a `percent` are in percent."""
        if self.kind == "percent":
            return (-self.values[0], self.values[0])
        if self.kind in _FLAT:
            return self.narrowed().values
        if self._has_law:
            return self._ends if all(map(math.isfinite, self._ends)) else ()
        return () if "sd" in _FORMS[self.kind] else (self.values[0], self.values[-1])

    @cached_property
    def box(self) -> tuple[float, ...]:
        """The ends of a search's box: those of a range, or else the quantiles that are 3 sd out in a normal.

        A bound within that reach is an end. One beyond it leaves the box at least the reach that it has without bounds.
        """
        from statistics import NormalDist

        is_range = np.isfinite(self._truncation.law.support()).all() if self._has_law else bool(self.corners)
        if is_range:
            return self.corners
        tails = [NormalDist().cdf(x) for x in (-3, 3)]
        low, high = self.quantile(np.array(tails))
        if self._has_law:
            truncation = self._truncation
            with np.errstate(all="ignore"):
                reach = np.clip(truncation.law.ppf(np.array(tails)), truncation.low, truncation.high)
            low, high = np.fmin(low, reach[0]), np.fmax(high, reach[1])
            has_low, has_high = families.reached_ends(truncation.law)
            low, high = truncation.low if has_low else low, truncation.high if has_high else high
        return low, high

    @property
    def limits(self) -> tuple[float, float]:
        """What no box may grow beyond: `min` and `max`, and the one end of a family that has only one."""
        if self.kind == "scipy" and not np.isfinite(self._truncation.law.support()).all():
            return self._truncation.low, self._truncation.high
        return self.min, self.max

    def quantile(self, share: np.ndarray) -> np.ndarray:
        if self._has_law:
            return self._truncation.quantile(share)
        if self.is_truncated:
            return self.narrowed().quantile(share)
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

    @property
    def _has_law(self) -> bool:
        """Whether it is drawn through a `Truncation`."""
        return self.kind == "scipy" or (self.is_truncated and self.kind not in (*_FLAT, "percent"))

    @cached_property
    def _truncation(self) -> Truncation:
        if self.kind == "scipy":
            law = families.frozen(self.family, self.parameters)
        else:
            law = families.law_of(self.kind, self.values)
        return Truncation(law, self.min, self.max)

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """The ends of a law's range. One that the law only fades towards, as a lognormal does to 0, is infinite."""
        truncation = self._truncation
        low, high = truncation.low, truncation.high
        if np.isfinite(truncation.law.support()).all():
            return low, high
        has_low, has_high = families.reached_ends(truncation.law)
        has_low |= low == self.min and (self.kind != "lognormal" or low > 0)
        has_high |= high == self.max
        return (low if has_low else -math.inf, high if has_high else math.inf)

    def document(self) -> dict[str, Any]:
        bounds = {key: x for key, x in (("min", self.min), ("max", self.max)) if math.isfinite(x)}
        if self.kind == "scipy":
            return {"scipy": self.family, **dict(self.parameters), **bounds}
        return {self.kind: self.values[0] if self.kind == "percent" else list(self.values), **bounds}

    def __str__(self) -> str:
        (kind, given), *others = self.document().items()
        return ", ".join([self.family or f"{kind} {given}", *(f"{key} = {x:g}" for key, x in others)])


def _key(written: Any) -> str:
    """A key in any letter case. A family's shapes keep theirs."""
    key = plain(read_text(written))
    return key.lower() if key.lower() in ("scipy", *_BOUNDS) else key


def _read_bound(key: str, value: Any) -> float:
    if isinstance(value, float) and value == _BOUNDS[key]:
        return value
    with located(key):
        return read_number(value)

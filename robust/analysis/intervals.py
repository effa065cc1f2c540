"""Confidence intervals and tests, for independent trials and for the scenarios of a cube, which are not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from robust.errors import StudyError, quoted
from robust.study.loops import compiled
from robust.study.plan import Plan

if TYPE_CHECKING:
    import xarray as xr


def binomial_interval(count: Any, trials: Any, confidence: float) -> tuple[Any, Any]:
    """Clopper-Pearson's interval, with at least `confidence` for independent trials. Takes arrays, also lazy ones."""
    from scipy.special import betaincinv

    if not 0 < confidence < 1:
        raise StudyError(f"confidence must be between 0 and 1, not {quoted(confidence)}.")
    tail = (1 - confidence) / 2
    low = betaincinv(count, trials - count + 1, tail)
    high = betaincinv(count + 1, trials - count, 1 - tail)
    return np.fmax(low, 0.0), np.fmin(high, 1.0)  # NaN where there is no success, or no failure


def share_interval(hits: Any, total: Any, squares: Any, random: bool, confidence: float) -> tuple[Any, Any]:
    """Clopper-Pearson's interval for hits / total. `total` and `squares` sum the samples' sizes, and their squares.

    A sample that hits in some cells is part of a success: such shares scatter less than all-or-none outcomes do, so
    the interval errs on the wide side.
    """
    trials = total**2 / np.maximum(squares, 1) * random  # Kish's count; 0 if nothing was drawn
    return binomial_interval(hits / np.maximum(total, 1) * trials, trials, confidence)


def effective_count(weights: np.ndarray) -> float:
    """How many equally weighted points these are worth (Kish)."""
    if not weights.any():
        return 0.0
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative**2).sum())


def is_random(plan: Plan) -> bool:
    """Whether the samples are draws. The rows of a file are taken to be."""
    if plan.sampled:
        return plan.sampling.method != "corners"
    return any("sample" in compiled(plan, controller).inputs for controller in plan.controllers)


def _sample_dimension(cube: xr.Dataset, plan: Plan, over: Sequence[str]) -> str | None:
    """The dimension among `over` along which the samples differ, whatever it is called."""
    import pandas as pd

    if "sample" not in cube.coords:
        if "sample" not in cube.dims and any(name not in plan.sizes for name in over):
            raise StudyError('this cube no longer says which "sample" each scenario is. Keep that coordinate.')
        return "sample"
    along = [name for name in over if name in cube["sample"].dims]
    if not along:
        return None
    if cube["sample"].ndim > 1:
        raise StudyError('this cube\'s "sample" runs along several dimensions. Keep it as one.')
    if not pd.Index(cube["sample"].values).is_unique:
        draws = [name for name in plan.sampled if name in cube.coords and cube[name].dims == cube["sample"].dims]
        if pd.DataFrame({name: cube[name].values for name in ("sample", *draws)}).duplicated().any():
            raise StudyError(
                "this cube has a sample twice, which would count as two. Select each once; or, if they come from "
                "studies with other seeds, number them anew with assign_coords(sample=...)."
            )
    return along[0]


class Samples:
    """Statistics of the scenarios along the dimensions `over`, with the sample as the independent unit.

    The sweep cells and controllers of a sample share its plant and its noise, so they are added up first. With one
    scenario to a sample, each statistic is the textbook one; copies of each scenario change none of them.
    """

    def __init__(self, cube: xr.Dataset, plan: Plan, over: Sequence[str]) -> None:
        along = _sample_dimension(cube, plan, over)
        self.within = [name for name in over if name != along]
        self.across = [name for name in over if name == along]
        self.random = is_random(plan)

    def _totals(self, values: xr.DataArray) -> xr.DataArray:
        return values.sum(self.within).astype(float)

    def _worth(self, sizes: xr.DataArray) -> xr.DataArray:
        """How many samples these count as: all if they are of one size, and fewer if some outweigh others (Kish)."""
        squares = (sizes**2).sum(self.across)
        return sizes.sum(self.across) ** 2 / squares.where(squares > 0, 1) * self.random

    def share_interval(self, hits: xr.DataArray, counted: xr.DataArray, confidence: float) -> tuple[Any, Any]:
        sizes = self._totals(counted)
        total, squares = sizes.sum(self.across), (sizes**2).sum(self.across)
        return share_interval(self._totals(hits).sum(self.across), total, squares, self.random, confidence)

    def p_value(self, wins: xr.DataArray, losses: xr.DataArray) -> Any:
        """McNemar's test on each sample's net lead: that it is as likely to have gone the other way."""
        from scipy.special import betainc

        leads = self._totals(wins) - self._totals(losses)
        trials = self._worth(abs(leads))
        total = abs(leads).sum(self.across)
        more = trials * (1 + abs(leads.sum(self.across)) / total.where(total > 0, 1)) / 2
        return np.fmin(2 * betainc(more, trials - more + 1, 0.5), 1.0).where(trials > 0, 1.0)

    def mean_interval(self, values: xr.DataArray) -> tuple[Any, Any, Any]:
        """The mean of the values that are not NaN, and Student's 95 % interval. That is NaN for a single sample."""
        from scipy.special import stdtrit

        sums, sizes = self._totals(values), self._totals(values.notnull())
        total = sizes.sum(self.across).where(lambda total: total > 0)
        mean = sums.sum(self.across, skipna=False) / total
        # A large sample draws the mean towards itself, and rules the error's own scatter (Bell and McCaffrey, 2002).
        leverage = (sizes / total).where(lambda share: share < 1)
        squares = ((sums - mean * sizes) ** 2 / (1 - leverage)).sum(self.across, skipna=False)
        freedom = (self._worth(sizes**2) - 1).where(lambda freedom: freedom > 0)
        error = stdtrit(freedom, 0.975) * np.sqrt(squares) / total
        return mean, mean - error, mean + error

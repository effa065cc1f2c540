"""Which parameter is to blame: Sobol indices."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from robust.analysis.intervals import effective_count
from robust.analysis.measures import Measure
from robust.analysis.searches import (
    Search,
    affordable,
    copula_of,
    labelled,
    plan_to_search,
    scenarios_at,
    search_each_cell,
    whole_number,
)
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.study.copula import Copula
from robust.study.plan import Plan
from robust.study.sampling import Sampling, unit_points
from robust.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

_Z = NormalDist().inv_cdf(0.975)
_FEW = 50  # runs; a mean that rests on fewer is not Gaussian, and its scatter understates its error


@shows_compute_options()
def sensitivity(
    study: Study | str | Path,
    metric: str,
    *,
    samples: int | None = None,
    seed: int | None = None,
    noise: bool = False,
    **options: Unpack[ComputeOptions],
) -> xr.Dataset:
    """Share out a metric's variance among the uncertain names, as Sobol indices.

    Parameters
    ----------
    study : Study or path
        Its ``[uncertain]`` names are the parameters. Correlated names count as one, with a label such as "K+tau".
    metric : str
        A metric, an expression of metrics, or "passed".
    samples : int, optional
        Rounded up to a power of 2. Each controller and sweep cell takes `samples` * (parameters + 2) runs.
    seed : int, optional
        In place of the study's.
    noise : bool
        Whether all noise together counts as one more parameter, "noise".

    Returns
    -------
    xarray.Dataset
        Over ``controller`` and the swept names, with the ``runs`` spent on each.
        The ``first``-order and ``total`` indices along ``parameter``, with 95% intervals such as ``first_low`` to
        ``first_high``. Where a run has no value, all indices are NaN and ``note`` says why: ``diverged`` and
        ``undefined`` count such runs, and ``lost_low`` and ``lost_high`` enclose them in each parameter that is
        a single name.

    Examples
    --------
    x ends at 2a + b, so a causes four fifths of its variance:

    >>> import robust
    >>> study = robust.Study(
    ...     plant={"parameters": {"a": 0, "b": 0}, "states": {"x": {"rate": "2*a + b"}}},
    ...     time={"duration": 1, "step": 0.1},
    ...     uncertain={"a": {"uniform": [-1, 1]}, "b": {"uniform": [-1, 1]}},
    ...     require={"low": "x.final < 2"},
    ... )
    >>> indices = robust.sensitivity(study, "x.final", samples=1024, progress=False)
    >>> indices.total.squeeze().round(2).to_series().to_dict()
    {'a': 0.8, 'b': 0.2}
    """
    where = read_options("sensitivity", options)
    plan = plan_to_search(study, seed, needs_ranges=not noise)
    measure = Measure(plan, metric)
    copula = copula_of(plan)
    runs_per_sample = len(copula.groups) + 2 + bool(noise)
    if samples is None:
        samples = max(plan.sampling.samples, affordable(plan, 10 / runs_per_sample, fewest=512, most=16_384, dear=64))
    samples = 2 ** math.ceil(math.log2(whole_number("samples", samples, 16, 2**20)))
    runs = samples * runs_per_sample
    answers = search_each_cell(
        plan,
        lambda _: _indices(plan, copula, measure, samples, bool(noise)),
        measure.names,
        budget=runs,
        batch=runs,
        where=where,
    )
    if notes := [answer["note"] for answer in answers if answer["note"]]:
        warnings.warn(f"{len(notes)} of {len(answers)} cases have no indices. In the first, {notes[0]}", stacklevel=2)
    parameters = ["+".join(copula.names[column] for column in group) for group in copula.groups]
    if noise:
        parameters.append("the noise" if "noise" in parameters else "noise")
    return labelled(plan, answers, parameters, metric=metric)


def _indices(plan: Plan, copula: Copula, measure: Measure, count: int, noise: bool) -> Search:
    """The search, on Saltelli's design: the points A and B, then for each parameter A with that parameter from B.

    A parameter is a group of the copula. Groups are independent of each other, as the estimators need.
    """
    size = len(plan.uncertain)
    sampling = Sampling(samples=count, seed=plan.sampling.seed)
    a, b = np.hsplit(unit_points(2 * size, sampling)(count), 2) if size else np.zeros((2, count, 0))
    points = [a, b, *(np.where(np.isin(np.arange(size), group), b, a) for group in copula.groups)]
    # The runs of a sample share their noise, so that it cancels from their differences; unless B has its own.
    samples = [np.arange(count)] * len(points)
    if noise:
        samples[1] = count + np.arange(count)
        points.append(a)
        samples.append(samples[1])
    designs = len(points)
    results = yield scenarios_at(plan, copula.shares(np.vstack(points)), np.concatenate(samples))

    values = measure(results)
    lost = ~np.isfinite(values)
    diverged = ~np.isnan(results["diverged_at"])
    spans = np.full((size, 2), np.nan)
    if lost.any():
        spans = np.array([(results[name][lost].min(), results[name][lost].max()) for name in plan.uncertain])
        note = _note_on_lost(plan, lost, bool(diverged.any()), spans)
    else:
        note = _note_on_constant(measure, values, count)
    estimates = _estimates(np.full((designs, count), np.nan) if note else values.reshape(designs, count))
    groups = [*copula.groups, ()] if noise else copula.groups
    spans = np.array([spans[group[0]] if len(group) == 1 else (np.nan, np.nan) for group in groups])
    counts = {"runs": values.size, "diverged": int(diverged.sum()), "undefined": int((lost & ~diverged).sum())}
    return {**estimates, **counts, "lost_low": spans[:, 0], "lost_high": spans[:, 1], "note": note}


def _note_on_lost(plan: Plan, lost: np.ndarray, diverged: bool, spans: np.ndarray) -> str:
    places = [f"{name} from {low:.4g} to {high:.4g}" for name, (low, high) in zip(plan.uncertain, spans, strict=True)]
    place = ", ".join(places) or "some noise"
    return (
        f"{lost.sum():,} of {lost.size:,} runs {'diverged' if diverged else 'gave no value'}, at {place}. "
        'Narrow the ranges, or ask for the metric "passed".'
    )


def _note_on_constant(measure: Measure, values: np.ndarray, count: int) -> str:
    """Why there are no indices if the values at A and B differ only by rounding; otherwise nothing."""
    rounding = 4 * np.spacing(abs(values[0]))
    if np.ptp(values[: 2 * count]) > rounding:
        return ""
    if np.ptp(values) > 2 * rounding:
        return f"{measure.text} is {values[0]:g} in all but a few runs, too few for indices. Use more samples."
    return f"{measure.text} is {values[0]:g} throughout, so there is no variance to share out."


def _estimates(values: np.ndarray) -> dict[str, Any]:
    """The indices of Saltelli (2010) and Jansen (1999). Each is a ratio of means, with the delta method's error."""
    values = values - values[:2].mean()
    a, b, *mixed = values / np.abs(values[:2]).max()
    variance = (a * a + b * b) / 2
    estimates: dict[str, Any] = {}
    for name, terms in (("first", b * (mixed - a)), ("total", (mixed - a) ** 2 / 2)):
        index = terms.mean(axis=1) / variance.mean()
        error = _Z * (terms - index[:, None] * variance).std(axis=1, ddof=1) / variance.mean() / math.sqrt(len(a))
        # The rule of three: so many more runs as large as the largest could have been met, and were not.
        scarce = (np.count_nonzero(terms, axis=1) < _FEW) | (effective_count(variance) < _FEW)
        error = np.where(scarce, np.hypot(error, 3 * variance.max() / variance.sum()), error)
        estimates |= {name: index, f"{name}_low": index - error, f"{name}_high": index + error}
    return estimates

"""Why a controller fails: rules in the study's own names, found in a cube."""

from __future__ import annotations

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from robust.analysis.boxes import Box, boxes, inside
from robust.analysis.outcome import percent
from robust.analysis.scans import columns_of, varying_names, with_all_dimensions
from robust.store.cube import as_cube
from robust.store.store import is_done
from robust.study.plan import Plan

if TYPE_CHECKING:
    import xarray as xr

_MOST_RULES = 4
_MOST_RUNS = 15_000  # of those that fail, and of those that pass
_MANY_SAMPLES = 30  # with so many, whole samples are held back, as the cells of one are not independent
_FEWEST_FAILURES = 6
_FITS = 0.7  # of the failures, and of the runs that the rules hold
_CHANCE = 0.01


class _Runs(NamedTuple):
    """`values` has a row for each name. A run stands for `weights` of the cube's."""

    values: np.ndarray
    failed: np.ndarray
    weights: np.ndarray

    def where(self, flags: np.ndarray) -> _Runs:
        return _Runs(self.values[:, flags], self.failed[flags], self.weights[flags])

    def figures(self, flags: np.ndarray) -> tuple[float, float]:
        """The coverage and the density of some of them."""
        held = self.weights[flags & self.failed].sum()
        return held / self.weights[self.failed].sum(), held / self.weights[flags].sum()


class _Explanation(NamedTuple):
    rules: list[tuple[str, float, float]]
    note: str
    coverage: float = np.nan
    density: float = np.nan


def explain(cube: xr.Dataset | str | Path) -> xr.Dataset:
    """Find a few rules that say where each controller fails. Nothing is simulated.

    The rules are shaped on two thirds of the runs, and measured on the rest.

    Parameters
    ----------
    cube : xarray.Dataset or path
        A cube, a selection from one, or its store.

    Returns
    -------
    xarray.Dataset
        Over ``controller`` and ``rank``: a ``rule`` such as "a > 0.7 and b < 0.2", its ``coverage``, which is the
        share of all failures that it holds, and its ``density``, the share of its runs that fail. A controller with
        fewer rules has empty ones. ``total_coverage`` and ``total_density`` are of all its rules together. ``note``
        says so if there is nothing to explain, or if no simple rule fits; and is empty otherwise.

    Examples
    --------
    >>> import robust
    >>> study = robust.Study(
    ...     plant={"states": {"x": {"rate": "where(a > 0.7 and b < 0.2, 1, 0) + c/10"}}},
    ...     time={"duration": 1, "step": 0.1},
    ...     uncertain={name: {"uniform": [0, 1]} for name in "abc"},
    ...     sampling={"samples": 4096},
    ...     require={"low": "x.final < 0.5"},
    ... )
    >>> found = robust.explain(robust.run(study, progress=False)).squeeze()
    >>> found.rule.item(), found.coverage.item(), found.density.item()
    ('a > 0.7 and b < 0.2', 1.0, 1.0)
    """
    import xarray as xr

    cube, plan = as_cube(cube, one_study=False)
    cube = with_all_dimensions(cube, plan)
    names = varying_names(cube, plan)
    found = [_explained(cube.isel(controller=[row]), plan, names) for row in range(cube.sizes["controller"])]
    count = max(len(x.rules) for x in found)
    table = [[*x.rules, *[("", np.nan, np.nan)] * (count - len(x.rules))] for x in found]
    variables: dict[str, Any] = {
        name: (("controller", "rank"), np.array([[rule[column] for rule in rules] for rules in table], kind))
        for column, (name, kind) in enumerate({"rule": str, "coverage": float, "density": float}.items())
    }
    totals = {
        "total_coverage": ("controller", [x.coverage for x in found]),
        "total_density": ("controller", [x.density for x in found]),
        "note": ("controller", [x.note for x in found]),
    }
    coordinates = {"controller": [str(name) for name in cube.controller.values], "rank": np.arange(1, count + 1)}
    return xr.Dataset({**variables, **totals}, coordinates, {"title": plan.title})


def _explained(cube: xr.Dataset, plan: Plan, names: list[str]) -> _Explanation:
    """Of a cube with one controller."""
    done = passed = 0
    for columns in columns_of(cube, plan, []):
        done += int(is_done(columns["status"]).sum())
        passed += int(columns["passed"].sum())
    if not done:
        return _Explanation([], "Nothing has been run.")
    if passed in (0, done):
        return _Explanation([], "No run fails." if passed else "Every run fails.")
    if not names:
        return _Explanation([], "No simple rule fits: the runs differ only in their noise.")
    runs, is_held_back = _some_runs(cube, plan, names, done - passed, passed)
    shaping, measuring = runs.where(~is_held_back), runs.where(is_held_back)
    if done - passed < _FEWEST_FAILURES or not measuring.failed.any():
        return _Explanation([], f"Too few runs fail to find a rule: {done - passed:,}. Use more samples.")

    kept = [box for box in islice(boxes(*shaping), _MOST_RULES) if _is_borne_out(box, measuring)]
    if not kept:
        advice = " More samples may show one." if done < 1000 else ""
        return _Explanation([], f"No simple rule fits: the failures may depend on noise, or on many names.{advice}")
    flags = [inside(box, measuring.values) for box in kept]
    rules = [(_text(box, names), *measuring.figures(held)) for box, held in zip(kept, flags, strict=True)]
    coverage, density = measuring.figures(np.any(flags, axis=0))
    note = ""
    if min(coverage, density) < _FITS:
        note = (
            f"No simple rule fits well: these hold {percent(coverage)} of the failures, and {percent(density)} of "
            "their runs fail."
        )
    return _Explanation(rules, note, coverage, density)


def _some_runs(cube: xr.Dataset, plan: Plan, names: list[str], failures: int, passes: int) -> tuple[_Runs, np.ndarray]:
    """A bounded number of finished runs, in which rare failures are all kept; and which of them to hold back."""
    rng = np.random.default_rng(0)
    shares = np.minimum(_MOST_RUNS / np.array([failures, passes]), 1.0)
    parts = []
    for columns in columns_of(cube, plan, [*names, "sample"]):
        share = shares[columns["passed"].astype(int)]
        rows = is_done(columns["status"]) & (rng.random(len(share)) < share)
        parts.append(np.array([columns[name][rows] for name in (*names, "sample", "passed")], float))
    *values, samples, passed = np.concatenate(parts, axis=1)
    units = np.unique(samples, return_inverse=True)[1]
    if units.max() + 1 < _MANY_SAMPLES:
        units = np.arange(len(samples))
    is_held_back = (rng.permutation(units.max() + 1) % 3 == 0)[units]
    return _Runs(np.array(values), passed == 0, 1 / shares[passed.astype(int)]), is_held_back


def _is_borne_out(box: Box, runs: _Runs) -> bool:
    """Whether more of its runs fail than of so many that are taken at random (Fisher's test); or all do."""
    from scipy.special import gammaln

    def log_choices(n: np.ndarray | int, k: np.ndarray | int) -> np.ndarray:
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    flags = inside(box, runs.values)
    total, failures, size, held = len(flags), runs.failed.sum(), flags.sum(), (flags & runs.failed).sum()
    counts = np.arange(held, min(size, failures) + 1)
    ways = log_choices(failures, counts) + log_choices(total - failures, size - counts) - log_choices(total, size)
    return bool(np.exp(ways).sum() < _CHANCE or held == size >= 3)


def _text(box: Box, names: list[str]) -> str:
    return " and ".join(
        f"{names[column]} {'>' if is_lower else '<'} {repr(float(value)).removesuffix('.0')}"
        for column, is_lower, value in box
    )


def rule_table(rules: xr.Dataset) -> list[list[str]]:
    """What `explain` returned, with a row of headings."""
    rows = [["controller", "fails where", "coverage", "density"]]
    for controller in rules.controller.values:
        one = rules.sel(controller=controller)
        for rule, coverage, density in zip(one.rule.values, one.coverage.values, one.density.values, strict=True):
            rows += [[str(controller), str(rule), percent(coverage), percent(density)]] if rule else []
    return rows


def rule_notes(rules: xr.Dataset) -> list[str]:
    """What `explain` has to say beside its rules, and what their figures mean."""
    notes = [f"{name}: {note}" for name, note in zip(rules.controller.values, rules.note.values, strict=True) if note]
    meaning = (
        "Coverage is the share of all failures that a rule holds, and density the share of its runs that fail. "
        "Both are measured on runs that did not shape it."
    )
    return [*notes, meaning] if rules.sizes["rank"] else notes

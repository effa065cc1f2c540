"""Finds the one scenario that a user means, in a study, a cube, or the answer of `risk`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import numpy as np

from robust.errors import StudyError, quoted, suggestion
from robust.language.readers import read_choice, read_table
from robust.model.spelling import plain
from robust.store.cells import caveat, cell_at
from robust.store.cube import as_cube
from robust.store.selection import need
from robust.study.external import with_code
from robust.study.noise_text import is_noise_text
from robust.study.plan import Plan
from robust.study.plan_text import restore
from robust.study.sampling import BLOCK
from robust.study.settings import read_number
from robust.study.study import Study, as_study, load

if TYPE_CHECKING:
    import xarray as xr


class Choice(NamedTuple):
    """`at` has the controller, the sample and each varied name. `doubt` takes its metrics, and may object to them."""

    plan: Plan
    at: dict[str, Any]
    doubt: Callable[[Mapping[str, float]], str] = lambda metrics: ""


def study_or_cube(source: xr.Dataset | Study | str | Path) -> xr.Dataset | Study | str | Path:
    """A path is a study's if it ends in .toml, and else a store's."""
    return load(source) if isinstance(source, str | Path) and str(source).lower().endswith(".toml") else source


def chosen(
    source: xr.Dataset | Study | str | Path, at: Mapping[str, Any] | None, study: Study | str | Path | None = None
) -> Choice:
    """`study` has the external code of a cube."""
    source = study_or_cube(source)
    at = read_table(at or {}, lambda name: plain(str(name)))
    if isinstance(source, Study):
        plan = as_study(source)._plan.for_replay()
        return Choice(plan, _found_scenario(plan, at) if is_noise_text(at.get("sample")) else _drawn_scenario(plan, at))
    found = _failure_of(source, at) if _is_of_risk(source) else _in_cube(source, at)
    if study is None:
        return found
    return found._replace(plan=_with_code_of(as_study(study), found.plan, found.at["controller"]))


def _is_of_risk(source: object) -> TypeGuard[xr.Dataset]:
    return "robust_risk" in getattr(source, "attrs", ())


def _in_cube(source: xr.Dataset | str | Path, at: Mapping[str, Any]) -> Choice:
    cube, plan = as_cube(source)
    need(cube, plan, [*plan.sizes, *plan.sampled])
    labels = _cell({name: np.atleast_1d(cube[name].values) for name in plan.sizes}, at)
    stored = cell_at(cube, plan, labels)
    scenario = labels | {name: float(stored[name]) for name in plan.sampled}
    return Choice(plan, scenario, lambda metrics: caveat(cube, plan, stored, metrics))


def _failure_of(risks: xr.Dataset, at: Mapping[str, Any]) -> Choice:
    plan = restore(risks.attrs["robust_risk"])
    axes: dict[str, Any] = {"controller": plan.controllers, **plan.sweep}
    for name in axes:
        if (left := risks.coords.get(f"sweep.{name}", risks.coords.get(name))) is not None:
            axes[name] = np.atleast_1d(left)
    cell = _cell(axes, at)
    for failure in risks.attrs["failures"]:
        if all(failure[name] == label for name, label in cell.items()):
            return Choice(plan, dict(failure))
    raise StudyError("no failure was found there, so there is none to replay.")


def _with_code_of(study: Study, plan: Plan, controller: str) -> Plan:
    codes = study._plan.system.codes
    for code in (plan.system.plant.fmu, plan.system.laws[controller].code):
        if code and code not in codes:
            raise StudyError(f"the study does not have {code.name} as it was when this cube was computed.")
    return with_code(plan, codes)


def _found_scenario(plan: Plan, at: Mapping[str, Any]) -> dict[str, Any]:
    """One that a search found. Nothing is drawn for it."""
    for name in plan.sampled:
        if name not in at:
            raise StudyError(f"this noise belongs to no sample, so {name} needs a value, as in --at {name}=1.")
    rest = {name: x for name, x in at.items() if name != "sample" and name not in plan.sampled}
    labels = _cell({"controller": plan.controllers, **plan.sweep}, rest)
    return labels | {"sample": at["sample"]} | {name: read_number(at[name]) for name in plan.sampled}


def _drawn_scenario(plan: Plan, at: Mapping[str, Any]) -> dict[str, Any]:
    """The labels that `at` chooses, and the values that are drawn for that sample."""
    labels = _cell({"controller": plan.controllers, **plan.sweep, "sample": range(plan.sampling.samples)}, at)
    block, row = divmod(labels["sample"], BLOCK)
    draws = next(islice(plan.draws(), block, None))
    return labels | {name: float(values[row]) for name, values in draws.items()}


def _cell(axes: Mapping[str, Any], at: Mapping[str, Any]) -> dict[str, Any]:
    """The label that `at` chooses along each of the `axes`."""
    for name in at:
        if name not in axes:
            raise StudyError(f"{quoted(name)} is not a dimension of the cube. {suggestion(name, axes)}")
    for name, values in axes.items():
        if name not in at and len(values) > 1:
            raise StudyError(f'"{name}" has {len(values)} values. Choose one, as in --at {name}={values[0]}.')
    return {name: _label(name, values, np.asarray(at.get(name, values[0])).item()) for name, values in axes.items()}


def _label(name: str, values: Any, wanted: Any) -> Any:
    if name == "controller":
        return read_choice(wanted, [str(value) for value in values], "a controller here")
    number = read_number(wanted)
    if name == "sample":
        if number != int(number) or int(number) not in values:
            raise StudyError(f"there is no sample {wanted}. They run from {values[0]} to {values[-1]}.")
        return int(number)
    nearest = float(values[np.argmin(np.abs(np.subtract(values, number)))])
    if not math.isclose(nearest, number, rel_tol=1e-5):  # six digits, as tables show them, are enough
        raise StudyError(f"{name} = {number:g} is not in the cube. The nearest value is {nearest!r}.")
    return nearest

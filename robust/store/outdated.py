"""Results that a later correction would change: which corrections touch them, and what the user is told."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from robust.engine import NUMERICS
from robust.store.store import Store
from robust.study.comparison import corrections_since
from robust.study.plan import Plan

if TYPE_CHECKING:
    import xarray as xr


@lru_cache(maxsize=8)
def corrections_of(numerics: int, plan: Plan) -> tuple[str, ...]:
    """The corrections, in words, that touch results which were computed under the version `numerics`."""
    return tuple(corrections_since(numerics, plan)) if numerics < NUMERICS else ()


def corrections_of_store(store: Store) -> tuple[str, ...]:
    plan = store.plan
    if plan.listed and store.numerics < NUMERICS:  # a stored study leaves its listed values to the coordinates
        samples = range(plan.sampling.samples)
        plan = replace(plan, listed={name: store.draws(name, samples).tolist() for name in plan.listed})
    return corrections_of(store.numerics, plan)


def corrections_of_cube(cube: xr.Dataset, plan: Plan) -> tuple[str, ...]:
    """The corrections that were found when a cube was opened; or anew, if xarray has dropped its encoding."""
    if "corrections" in cube.encoding:
        return cube.encoding["corrections"]
    return corrections_of(cube.attrs.get("numerics_version", NUMERICS), plan)


def notice(subject: str, corrections: Sequence[str]) -> str:
    """The warning that `subject`, a store or a cube, is outdated."""
    return (
        f"{subject} was computed before a correction that touches its study: {'; '.join(corrections)}. "
        "Run the study with --overwrite to get the corrected results."
    )

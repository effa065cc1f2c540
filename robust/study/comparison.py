"""Whether stored results still hold for a study: what the user has edited, and which corrections touch it."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from robust.engine import NUMERICS, Correction
from robust.study.former_readings import reread
from robust.study.identity import differences, identity_of, with_one_method
from robust.study.loops import compiled, constants
from robust.study.plan import Plan

_MOST_SCENARIOS = 20_000_000  # to work through. A place that depends on more counts as touched.


@dataclass(frozen=True)
class Comparison:
    """Why stored results may differ from a study's, in words: `changes` are the user's edits, `corrections` ours."""

    changes: list[str]
    corrections: list[str]


def corrections_since(numerics: int, plan: Plan, tuning: bool = False) -> list[str]:
    """The corrections after the version `numerics` that may change a bit of this plan's cube, or of its trials."""
    return _in_words(_touching(numerics, plan, tuning))


def compared(stored: Plan, numerics: int, plan: Plan) -> Comparison:
    """How the metrics of `plan` differ from those that were computed for `stored` under the version `numerics`.

    Requirements and the number of samples are left out, as they change no scenario's metrics.
    """
    old, new = identity_of(stored), identity_of(plan)
    for identity in (old, new):
        identity.pop("require", None)
    sampling = dataclasses.replace(plan.sampling, samples=min(stored.sampling.samples, plan.sampling.samples))
    return compared_identities(old, numerics, new, dataclasses.replace(plan, sampling=sampling))


def compared_identities(
    old: Mapping[str, Any], numerics: int, new: Mapping[str, Any], plan: Plan, tuning: bool = False
) -> Comparison:
    """Like `compared`, where only the identity `old` was kept. `new` is the like of it for `plan`."""
    found = _touching(numerics, plan, tuning)
    if numerics < Correction.LOG_CLOCK.numerics:
        new, readings = reread(old, new, plan)
        found |= readings
    if numerics < Correction.METHOD.numerics:
        new = with_one_method(new)
    return Comparison(list(differences(old, new)), _in_words(found))


def _in_words(found: set[Correction]) -> list[str]:
    return [correction.statement for correction in Correction if correction in found]


def _touching(numerics: int, plan: Plan, tuning: bool) -> set[Correction]:
    found: set[Correction] = set()
    if numerics >= NUMERICS:
        return found
    if tuning and plan.tune:
        loops = [compiled(plan, plan.tune.controller, plan.tune.gains)]
    else:
        loops = [compiled(plan, controller) for controller in plan.controllers]
    for loop in loops:
        found |= loop.corrections_since(numerics, partial(_design, plan))
    return found


def _design(plan: Plan, names: list[str]) -> Iterator[dict[str, np.ndarray] | None]:
    """The combinations of `names` that the plan has, in blocks; None if they are too many, or not at hand.

    A gain that is being tuned takes the ends of its range, its default, and values in between.
    """
    axes = {name: np.array(plan.sweep[name]) for name in names if name in plan.sweep}
    for name in names:
        if name in plan.gains:
            span = plan.gains[name]
            default = constants(plan)[name].fixed
            inside = span.quantile(np.random.default_rng(0).random(16))
            axes[name] = np.array([*span.corners, *inside, *([] if default is None else [default])])
    sampled = [name for name in names if name in plan.sampled]
    count = math.prod(map(len, axes.values())) * (plan.sampling.samples if sampled else 1)
    if count > _MOST_SCENARIOS or any(name in plan.listed and not len(plan.listed[name]) for name in sampled):
        yield None
        return
    for draws in plan.draws() if sampled else [{}]:
        rows = np.arange(len(draws[sampled[0]]) if sampled else 1)
        *cells, row = [grid.ravel() for grid in np.meshgrid(*axes.values(), rows, indexing="ij")]
        yield dict(zip(axes, cells, strict=True)) | {name: draws[name][row] for name in sampled} | {"sample": row}

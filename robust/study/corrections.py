"""Which corrections touch a study, and so whether results that were stored for it still hold."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from robust.engine import NUMERICS
from robust.engine.corrections import Correction, Touch
from robust.engine.foresight import may_hold
from robust.engine.graph import reachable, varied_in
from robust.engine.kernel import clock_groups, shared_numbers
from robust.engine.program import Program
from robust.study.plan import Plan, differences, with_one_method
from robust.study.rereading import reread

# Scenarios times steps. Where a place in the loop would take more to work through, it counts as touched.
_MOST_VALUES = 20_000_000
_VALUES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Comparison:
    """`changes` are the user's edits, and `corrections` are ours. Both are in words."""

    changes: list[str]
    corrections: list[str]


def corrections_since(numerics: int, plan: Plan, tuning: bool = False) -> list[str]:
    """The corrections after the version `numerics` that may change a bit of this plan's cube, or of its trials."""
    return _in_words(_touching(numerics, plan, tuning))


def compared(stored: Plan, numerics: int, plan: Plan) -> Comparison:
    """How the metrics of `plan` differ from those that were computed for `stored` under the version `numerics`.

    Requirements and the number of samples are left out, as they change no scenario's metrics.
    """
    old, new = stored.identity(), plan.identity()
    for identity in (old, new):
        identity.pop("require", None)
    sampling = plan.sampling.model_copy(update={"samples": min(stored.sampling.samples, plan.sampling.samples)})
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
        programs = [plan.program(plan.tune.controller, plan.tune.gains)]
    else:
        programs = [plan.program(controller) for controller in plan.controllers]
    for program in programs:
        for touch in program.touches:
            if (
                touch.correction.numerics > numerics
                and touch.correction not in found
                and _matters(plan, program, touch)
            ):
                found.add(touch.correction)
    return found


def _matters(plan: Plan, program: Program, touch: Touch) -> bool:
    timed = program.counter in reachable([touch.where])
    names = varied_in([touch.where, *program.clock.values()])
    remaining = _MOST_VALUES
    for scenarios in _design(plan, names):
        if scenarios is None:
            return True
        for members, clock in clock_groups(program, scenarios):
            group = {name: values[members][:, None] for name, values in scenarios.items()}
            given, count = shared_numbers(clock), len(group.pop("sample"))
            steps = int(given["steps"]) + 1 if timed else 1
            remaining -= count * steps
            if remaining < 0:
                return True
            size = max(_VALUES_AT_ONCE // count, 1)
            for first in range(0, steps, size):
                if may_hold(
                    program, touch.where, given | group, np.arange(first, min(first + size, steps), dtype=float)
                ):
                    return True
    return False


def _design(plan: Plan, names: list[str]) -> Iterator[dict[str, np.ndarray] | None]:
    """The combinations of `names` that the plan has, in blocks; None if they are too many, or not at hand.

    A gain that is being tuned takes the ends of its range, its default, and values in between.
    """
    axes = {name: np.array(plan.sweep[name]) for name in names if name in plan.sweep}
    for name in names:
        if plan.tune and name in plan.tune.gains:
            span, default = plan.tune.gains[name], plan.constants()[name].known
            inside = span.quantile(np.random.default_rng(0).random(16))
            axes[name] = np.array([*span.corners, *inside, *([] if default is None else [default])])
    sampled = [name for name in names if name in plan.sampled]
    count = math.prod(map(len, axes.values())) * (plan.sampling.samples if sampled else 1)
    if count > _MOST_VALUES or any(name in plan.listed and not len(plan.listed[name]) for name in sampled):
        yield None
        return
    for draws in plan.draws() if sampled else [{}]:
        rows = np.arange(len(draws[sampled[0]]) if sampled else 1)
        *cells, row = [grid.ravel() for grid in np.meshgrid(*axes.values(), rows, indexing="ij")]
        yield dict(zip(axes, cells, strict=True)) | {name: draws[name][row] for name in sampled} | {"sample": row}

"""Judges stored metrics by a study's requirements, without simulating."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from robust.store.arrays import Index
from robust.store.store import Store, has_passed, is_done
from robust.store.sums import Sums
from robust.study.plan import Plan
from robust.study.requirements import passes, required_metrics


def judged_variables(plan: Plan) -> list[str]:
    return list(dict.fromkeys(["status", "diverged_at", *required_metrics(plan)]))


def verdicts(plan: Plan, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """`passed`, from flat arrays of the scenarios and the `judged_variables`."""
    return has_passed(values["status"], passes(plan, values))


def judged_chunks(cube: Store) -> list[Index]:
    """Those that have verdicts, or should have."""
    present = cube.files.keys_in("status") | cube.files.keys_in("passed")
    passed = cube.results["passed"]
    return [index for index in cube.indices() if cube.status.key(index) in present or passed.key(index) in present]


def judge_again(cube: Store, indices: Sequence[Index]) -> None:
    """Leaves none of these chunks with verdicts that other requirements made. The caller holds the lock."""
    cube.files.each(partial(_judge_chunk, cube), indices)


def _judge_chunk(cube: Store, index: Index) -> None:
    sums, passed = cube.sums(index), cube.results["passed"]
    values = cube.scenarios(index)
    for name in judged_variables(cube.plan):
        cells = cube.read(name, index, sums)
        if cells is None:  # the chunk will be simulated again
            cube.files.delete(passed.key(index))
            return
        values[name] = cells.ravel()
    chunk = passed.write(index, verdicts(cube.plan, values))
    samples = sums.samples or len(np.unique(values["sample"][is_done(values["status"])]))
    new = Sums.of({"passed": chunk}, samples)
    Sums(samples, {**sums.crc32, **new.crc32}).write(cube.files, cube.sums_key(index), cube.stamp)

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
    """The variables that decide `passed`."""
    return list(dict.fromkeys(["status", "diverged_at", *required_metrics(plan)]))


def verdicts(plan: Plan, values: Mapping[str, np.ndarray]) -> np.ndarray:
    """`passed`, from flat arrays of the scenarios and the `judged_variables`."""
    return has_passed(values["status"], passes(plan, values))


def judged_chunks(store: Store) -> list[Index]:
    """The chunks that have verdicts, or should have."""
    present = store.files.keys_in("status") | store.files.keys_in("passed")
    passed = store.results["passed"]
    return [index for index in store.indices() if store.status.key(index) in present or passed.key(index) in present]


def judge_again(store: Store, indices: Sequence[Index]) -> None:
    """Leaves none of these chunks with verdicts that other requirements made. The caller holds the lock."""
    store.files.each(partial(_judge_chunk, store), indices)


def _judge_chunk(store: Store, index: Index) -> None:
    sums = store.sums(index)
    passed = store.results["passed"]
    values = store.scenarios(index)
    for name in judged_variables(store.plan):
        cells = store.read(name, index, sums)
        if cells is None:  # the chunk will be simulated again
            store.files.delete(passed.key(index))
            return
        values[name] = cells.ravel()
    chunk = passed.write(index, verdicts(store.plan, values))
    samples = sums.samples or len(np.unique(values["sample"][is_done(values["status"])]))
    new = Sums.of({"passed": chunk}, samples)
    Sums(samples, {**sums.crc32, **new.crc32}).write(store.files, store.sums_key(index), store.stamp)

"""Makes a store ready for a study: creates, repairs, extends, judges again or replaces it, or refuses.

The root's metadata is written first, and says what all else should be. So whatever a kill interrupts, the next call
finds what is missing and goes on; and several processes that prepare one store write the same bytes.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from robust.disk import PARTIAL
from robust.engine import NUMERICS
from robust.errors import StudyError
from robust.store.arrays import Array, Index, read_json, write_json
from robust.store.chunks import chunk_shape
from robust.store.files import Files
from robust.store.folders import choose_folders
from robust.store.outdated import corrections_of, notice
from robust.store.store import Store, root_attributes
from robust.store.sums import Sums, rounded
from robust.store.verdicts import judge_again, judged_chunks
from robust.study.comparison import Comparison, compared
from robust.study.identity import differences, sha256_of, with_order_of
from robust.study.plan import Plan
from robust.study.plan_text import plan_text, restore
from robust.study.sampling import BLOCK, EXTENSIBLE

_REMEDY = "Choose another store with -o, or replace this one with --overwrite."


def prepare(location: str | Path, plan: Plan, overwrite: bool = False) -> Store:
    """The store at `location`, ready for the chunks of `plan` to be written."""
    restore(plan_text(plan))  # an expression may pass a limit only as it is stored; then nothing must be written
    files = Files(location)
    attributes = root_attributes(files)
    store = None if _is_vacant(files) or overwrite else intended(files, plan)
    if store is not None and _is_ready(store):
        return store
    with files.locked(exclusive=True):
        if _is_vacant(files) or overwrite:
            store = _new(files, plan)
            if overwrite:
                _clear(files)
            write_json(files, "zarr.json", store.root_metadata)
        elif store is None or root_attributes(files) != attributes:  # another process was quicker
            store = intended(files, plan)
        _write_structure(store)
    return store


def _new(files: Files, plan: Plan) -> Store:
    """A store yet to be written. Its stamp follows from what decides the metrics, so all who make it agree."""
    store = Store(files, plan, chunk_shape(plan), folders=choose_folders(files, plan))
    samples = None if plan.sampling.method in EXTENSIBLE else plan.sampling.samples
    return replace(store, stamp=sha256_of([store.simulated, samples, store.numerics])[:16])


def _is_vacant(files: Files) -> bool:
    """Whether nothing is there. Refuses what is there, unless it is one of our stores."""
    if files.is_vacant():
        return True
    if "robust_study" not in root_attributes(files):
        raise StudyError(
            f"{files.name} exists and is not a store of results, so it is left alone. Choose another path with -o."
        )
    return False


def can_take_samples(stored: Plan, plan: Plan) -> bool:
    before, now = stored.sampling.samples, plan.sampling.samples
    return now == before or (now > before and plan.sampling.method in EXTENSIBLE)


def intended(files: Files, plan: Plan) -> Store:
    """What a store that exists must become to serve `plan`. Nothing is written."""
    old = Store.at(files.name)
    if old.numerics > NUMERICS:
        raise StudyError(
            f"{files.name} was computed by a later release, with numerics version {old.numerics} where this one has "
            f"{NUMERICS}. Upgrade robust. {_REMEDY}"
        )
    before, now = old.plan.sampling.samples, plan.sampling.samples
    comparison = _compared(old, plan)
    changes = comparison.changes[:6]
    if not can_take_samples(old.plan, plan):
        why = "a store never shrinks" if now < before else f"only {', '.join(EXTENSIBLE)} samples can be added to"
        changes.append(f"[sampling] samples was {before}, and is now {now}; {why}")
    if changes:
        listed = "".join(f"\n  {change}" for change in changes)
        raise StudyError(f"{files.name} holds the results of a different study:{listed}\n{_REMEDY}")
    if comparison.corrections:
        return _kept_as_it_is(old, plan, comparison.corrections)
    plan = replace(plan, system=with_order_of(plan.system, old.plan.system))
    if now > before and corrections_of(old.numerics, plan):  # only new samples are touched, so the old ones hold too
        return replace(old, plan=plan, numerics=NUMERICS)
    store = replace(old, plan=plan)
    if store.simulated != old.simulated:
        # It is the same study as an earlier release wrote it down, and its numerics expect that.
        return replace(old, plan=replace(plan, system=old.plan.system, tables=old.plan.tables))
    return store


def _compared(old: Store, plan: Plan) -> Comparison:
    """How `plan` differs from the study in a store, at the number of samples that the store has."""
    if old.numerics < NUMERICS:
        return compared(old.plan, old.numerics, plan)
    return Comparison(list(differences(old.simulated, replace(old, plan=plan).simulated)), [])


def _kept_as_it_is(old: Store, plan: Plan, corrections: list[str]) -> Store:
    """A store that a correction touches keeps its own study, and can only be judged again."""
    store = replace(old, corrections=corrections)
    if replace(old, plan=plan).requirements != old.requirements:
        store = replace(store, plan=replace(old.plan, require=plan.require))
    ignored = ["passed"] if _needs_judging(store, old) else []
    if plan.sizes != old.plan.sizes or any(faulty_coordinates(old)) or old.unfinished(list(old.indices()), ignored):
        raise StudyError(
            f"{notice(old.files.name, corrections)} Old and new numbers are never mixed, so no scenario can be added "
            "to this store. To keep it, choose another with -o."
        )
    return store


def _is_ready(store: Store) -> bool:
    stored = Store.at(store.files.name)
    return (
        plan_text(stored.plan) == plan_text(store.plan)
        and not faulty_arrays(store)
        and not any(faulty_coordinates(store))
    )


def _needs_judging(store: Store, stored: Store) -> bool:
    return stored.requirements != store.requirements or not read_json(store.files, "passed/zarr.json")


def faulty_arrays(store: Store) -> list[Array]:
    """The arrays whose metadata is missing, or is not what the study calls for."""
    return [array for array in store.arrays if read_json(store.files, array.metadata_key) != array.metadata]


def faulty_coordinates(store: Store) -> Iterator[tuple[str, int]]:
    """The name and block of each coordinate file that is missing, damaged, not this store's, or not yet extended."""
    for name, array in store.coordinates.items():
        for (block,) in array.indices():
            if name in store.plan.sampled:
                draws = store.read_draws(name, block)
                is_sound = draws is not None and not np.isnan(draws[-1])
            else:
                labels = array.read((block,))
                is_sound = labels is not None and np.array_equal(labels, _labels(store, name, block))
            if not is_sound:
                yield name, block


def _labels(store: Store, dimension: str, block: int) -> np.ndarray:
    if dimension == "sample":
        (samples,) = store.coordinates["sample"].region((block,))
        return np.arange(samples.start, samples.stop)
    if dimension == "controller":
        return np.array(store.plan.controllers, dtype=object)
    return np.array(store.plan.sweep[dimension])


def _write_structure(store: Store) -> None:
    """Writes the metadata, coordinates and verdicts that are missing or out of date.

    `passed` has no metadata while it may disagree with the study. So nobody reads it, and a next run goes on.
    """
    files = store.files
    passed = store.results["passed"]
    stored = Store.at(files.name)
    judging = _needs_judging(store, stored)
    if stored.requirements != store.requirements:
        files.delete(passed.metadata_key)
    if plan_text(stored.plan) != plan_text(store.plan):
        write_json(files, "zarr.json", _root_metadata(store))
    for array in faulty_arrays(store):
        if not (judging and array is passed):
            write_json(files, array.metadata_key, array.metadata)
    # Listed once the token has stopped old writers, and early, as without a lock new ones may start at any time.
    started = judged_chunks(store)
    _write_coordinates(store, started)
    if judging:
        judge_again(store, started)
        write_json(files, passed.metadata_key, passed.metadata)


def _root_metadata(store: Store) -> dict[str, object]:
    """Results that a correction touches keep the names of the releases that computed them."""
    if not store.corrections:
        return store.root_metadata
    return store.root_metadata | {"attributes": root_attributes(store.files) | {"robust_study": plan_text(store.plan)}}


def _write_coordinates(store: Store, started: list[Index]) -> None:
    faulty = list(faulty_coordinates(store))
    for name, block in faulty:
        if name in store.plan.sizes:
            store.coordinates[name].write((block,), _labels(store, name, block))
    blocks = {block for name, block in faulty if name in store.plan.sampled}
    if blocks:
        for block, draws in enumerate(store.plan.draws()):
            if block in blocks:
                _write_draws(store, block, draws, started)


def _write_draws(store: Store, block: int, draws: dict[str, np.ndarray], started: list[Index]) -> None:
    """Writes one block of the sampled names.

    SciPy's last bit may differ between machines. So stored draws stay, and the results of lost ones are redone.
    """
    stored = {name: store.read_draws(name, block) for name in draws}
    if any(old is None for old in stored.values()):
        for index in started:
            samples = store.status.region(index)[-1]
            if samples[0] // BLOCK <= block <= samples[-1] // BLOCK:
                store.files.delete(store.sums_key(index))
                store.files.delete(store.status.key(index))
    written = {}
    for name, old in stored.items():
        values = draws[name] if old is None else np.where(np.isnan(old), draws[name], old)
        written[name] = rounded(store.coordinates[name].write((block,), values))
    Sums.of(written, len(values)).write(store.files, store.draw_sums_key(block), store.stamp)


def _clear(files: Files) -> None:
    """Removes the arrays, `status` first and each one's metadata last. Other files that a user put there stay."""
    keys = files.list()
    files.delete_folder("status")
    files.delete_folder("passed")  # which has no metadata while it is judged
    for folder in {key.partition("/")[0] for key in keys if key.count("/") == 1 and key.endswith("/zarr.json")}:
        for key in files.list(folder):
            if not key.endswith("/zarr.json"):
                files.delete(key)
        files.delete_folder(folder)


def tidy(store: Store) -> None:
    """Removes the temporary files of writers that were killed."""
    if store.files.is_local and (leftovers := [key for key in store.files.list() if key.endswith(PARTIAL)]):
        with store.files.locked(exclusive=True):
            for key in leftovers:
                store.files.delete(key)

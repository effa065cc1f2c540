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
from robust.store.corrections import corrections_of, notice
from robust.store.files import Files
from robust.store.folders import choose_folders
from robust.store.store import Store, root_attributes
from robust.store.sums import Sums, rounded
from robust.store.verdicts import judge_again, judged_chunks
from robust.study.corrections import Comparison, compared
from robust.study.identity import differences, sha256_of
from robust.study.plan import Plan
from robust.study.plan_text import plan_text
from robust.study.sampling import BLOCK, EXTENSIBLE

_REMEDY = "Choose another store with -o, or replace this one with --overwrite."


def prepare(location: str | Path, plan: Plan, overwrite: bool = False) -> Store:
    files = Files(location)
    attributes = root_attributes(files)
    cube = None if _is_vacant(files) or overwrite else intended(files, plan)
    if cube is not None and _is_ready(cube):
        return cube
    with files.locked(exclusive=True):
        if _is_vacant(files) or overwrite:
            cube = _new(files, plan)
            if overwrite:
                _clear(files)
            write_json(files, "zarr.json", cube.root_metadata)
        elif cube is None or root_attributes(files) != attributes:  # another process was quicker
            cube = intended(files, plan)
        _write_structure(cube)
    return cube


def _new(files: Files, plan: Plan) -> Store:
    """The stamp follows from what decides the metrics, so that all who make this store write the same one."""
    cube = Store(files, plan, chunk_shape(plan), folders=choose_folders(files, plan))
    samples = None if plan.sampling.method in EXTENSIBLE else plan.sampling.samples
    return replace(cube, stamp=sha256_of([cube.simulated, samples, cube.numerics])[:16])


def _is_vacant(files: Files) -> bool:
    """Refuses what is neither vacant nor one of our stores."""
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
    if now > before and corrections_of(old.numerics, plan):  # only new samples are touched, so the old ones hold too
        return replace(old, plan=plan, numerics=NUMERICS)
    cube = replace(old, plan=plan)
    if cube.simulated != old.simulated:  # the same study, as an earlier release wrote it down; its numerics expect that
        return replace(old, plan=replace(plan, system=old.plan.system, tables=old.plan.tables))
    return cube


def _compared(old: Store, plan: Plan) -> Comparison:
    """At the number of samples that the store has."""
    if old.numerics < NUMERICS:
        return compared(old.plan, old.numerics, plan)
    return Comparison(list(differences(old.simulated, replace(old, plan=plan).simulated)), [])


def _kept_as_it_is(old: Store, plan: Plan, corrections: list[str]) -> Store:
    """A store that a correction touches keeps its own study, and can only be judged again."""
    cube = replace(old, corrections=corrections)
    if replace(old, plan=plan).requirements != old.requirements:
        cube = replace(cube, plan=replace(old.plan, require=plan.require))
    ignored = ["passed"] if _needs_judging(cube, old) else []
    if plan.sizes != old.plan.sizes or any(faulty_coordinates(old)) or old.unfinished(list(old.indices()), ignored):
        raise StudyError(
            f"{notice(old.files.name, corrections)} Old and new numbers are never mixed, so no scenario can be added "
            "to this store. To keep it, choose another with -o."
        )
    return cube


def _is_ready(cube: Store) -> bool:
    stored = Store.at(cube.files.name)
    return (
        plan_text(stored.plan) == plan_text(cube.plan) and not faulty_arrays(cube) and not any(faulty_coordinates(cube))
    )


def _needs_judging(cube: Store, stored: Store) -> bool:
    return stored.requirements != cube.requirements or not read_json(cube.files, "passed/zarr.json")


def faulty_arrays(cube: Store) -> list[Array]:
    return [array for array in cube.arrays if read_json(cube.files, array.metadata_key) != array.metadata]


def faulty_coordinates(cube: Store) -> Iterator[tuple[str, int]]:
    """The name and block of each that is missing, damaged, not this store's, or not yet extended."""
    for name, array in cube.coordinates.items():
        for (block,) in array.indices():
            if name in cube.plan.sampled:
                draws = cube.read_draws(name, block)
                is_sound = draws is not None and not np.isnan(draws[-1])
            else:
                labels = array.read((block,))
                is_sound = labels is not None and np.array_equal(labels, _labels(cube, name, block))
            if not is_sound:
                yield name, block


def _labels(cube: Store, dimension: str, block: int) -> np.ndarray:
    if dimension == "sample":
        (samples,) = cube.coordinates["sample"].region((block,))
        return np.arange(samples.start, samples.stop)
    if dimension == "controller":
        return np.array(cube.plan.controllers, dtype=object)
    return np.array(cube.plan.sweep[dimension])


def _write_structure(cube: Store) -> None:
    """`passed` has no metadata while it may disagree with the study. So nobody reads it, and a next run goes on."""
    files, passed, stored = cube.files, cube.results["passed"], Store.at(cube.files.name)
    judging = _needs_judging(cube, stored)
    if stored.requirements != cube.requirements:
        files.delete(passed.metadata_key)
    if plan_text(stored.plan) != plan_text(cube.plan):
        write_json(files, "zarr.json", _root_metadata(cube))
    for array in faulty_arrays(cube):
        if not (judging and array is passed):
            write_json(files, array.metadata_key, array.metadata)
    # Listed once the token has stopped old writers, and early, as without a lock new ones may start at any time.
    started = judged_chunks(cube)
    _write_coordinates(cube, started)
    if judging:
        judge_again(cube, started)
        write_json(files, passed.metadata_key, passed.metadata)


def _root_metadata(cube: Store) -> dict[str, object]:
    """Results that a correction touches keep the names of the releases that computed them."""
    if not cube.corrections:
        return cube.root_metadata
    return cube.root_metadata | {"attributes": root_attributes(cube.files) | {"robust_study": plan_text(cube.plan)}}


def _write_coordinates(cube: Store, started: list[Index]) -> None:
    faulty = list(faulty_coordinates(cube))
    for name, block in faulty:
        if name in cube.plan.sizes:
            cube.coordinates[name].write((block,), _labels(cube, name, block))
    blocks = {block for name, block in faulty if name in cube.plan.sampled}
    if blocks:
        for block, draws in enumerate(cube.plan.draws()):
            if block in blocks:
                _write_draws(cube, block, draws, started)


def _write_draws(cube: Store, block: int, draws: dict[str, np.ndarray], started: list[Index]) -> None:
    """SciPy's last bit may differ between machines. So stored draws stay, and the results of lost ones are redone."""
    stored = {name: cube.read_draws(name, block) for name in draws}
    if any(old is None for old in stored.values()):
        for index in started:
            samples = cube.status.region(index)[-1]
            if samples[0] // BLOCK <= block <= samples[-1] // BLOCK:
                cube.files.delete(cube.sums_key(index))
                cube.files.delete(cube.status.key(index))
    written = {}
    for name, old in stored.items():
        values = draws[name] if old is None else np.where(np.isnan(old), draws[name], old)
        written[name] = rounded(cube.coordinates[name].write((block,), values))
    Sums.of(written, len(values)).write(cube.files, cube.draw_sums_key(block), cube.stamp)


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


def tidy(cube: Store) -> None:
    """Removes the temporary files of writers that were killed."""
    if cube.files.is_local and (leftovers := [key for key in cube.files.list() if key.endswith(PARTIAL)]):
        with cube.files.locked(exclusive=True):
            for key in leftovers:
                cube.files.delete(key)

"""The default store of a study from Python, which has no file to be named after."""

import json
import shutil
from pathlib import Path
from typing import Any

from robust.disk import PARTIAL
from robust.errors import RunError, StudyError
from robust.store.files import Files
from robust.store.preparation import can_take_samples, intended
from robust.store.store import Store, root_attributes
from robust.study.plan import Plan
from robust.study.plan_text import plan_text


def own_store(location: Path, plan: Plan, overwrite: bool) -> Path:
    """Where the results of `plan` go: at `location`, or beside it.

    `location` is named WORDS-HASH.zarr, by a study's title and its content without the number of samples.
    If it cannot take this number of samples, the number joins the name. A new store starts as a copy of one that
    differs only in its requirements, so that nothing is simulated twice and each study keeps its cube.
    """
    words = location.stem.rpartition("-")[0]
    numbered = location.with_stem(f"{location.stem}-{plan.sampling.samples}")
    if numbered.exists() or (not overwrite and _has_other_samples(location, plan)):
        location = numbered
    if overwrite or location.exists():
        return location
    if source := _best_source(sorted(location.parent.glob(f"{words}-*.zarr")), plan):
        _copy(source, Files(location))
    return location


def _has_other_samples(location: Path, plan: Plan) -> bool:
    try:
        return not can_take_samples(Store.at(location).plan, plan)
    except StudyError:  # preparing the store will make it, or say what is wrong
        return False


def _best_source(locations: list[Path], plan: Plan) -> Files | None:
    """Of the stores that a run of `plan` would accept: one that no correction touches, with the most chunks."""
    wanted = _outline(plan_text(plan))
    candidates = {}
    for files in map(Files, locations):
        try:
            if _outline(root_attributes(files).get("robust_study", "{}")) == wanted:
                store = intended(files, plan)
                candidates[files] = (not store.corrections, len(store.begun()))
        except (ValueError, TypeError, AttributeError, RunError):  # another study, or no sound store
            continue
    return max(candidates, key=candidates.__getitem__, default=None)


def _outline(study: str) -> dict[str, Any]:
    """Tells most other studies apart without resolving them, as a folder may hold hundreds."""
    return {name: table for name, table in json.loads(study).items() if name in ("plant", "set", "sweep", "uncertain")}


def _copy(source: Files, target: Files) -> None:
    location = Path(target.root)
    temporary = location.with_name(f".{location.name}{PARTIAL}")
    with target.locked(exclusive=True), source.locked(exclusive=False):
        shutil.rmtree(temporary, ignore_errors=True)
        if location.exists():  # another process was quicker
            return
        try:
            shutil.copytree(source.root, temporary, ignore=shutil.ignore_patterns(f"*{PARTIAL}"))
            temporary.rename(location)
        except OSError as error:
            shutil.rmtree(temporary, ignore_errors=True)
            raise RunError(f"cannot copy {source.name} to {target.name}: {error}") from error

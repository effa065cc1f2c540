"""Where a tuning's trials are kept: an Optuna journal file, or any Optuna storage."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage

from robust.disk import locked
from robust.engine import NUMERICS
from robust.errors import RunError, StudyError
from robust.study.comparison import compared_identities
from robust.study.identity import identity_of
from robust.study.plan import Plan
from robust.tuning.journal_file import JournalFile

FORMAT = 2  # 1 has an older search; see `Search`
_REMEDY = "Choose another directory with -o, or start again with --overwrite."


@dataclass(frozen=True)
class Kept:
    """Optuna's study, the numerics version that it began under, and the corrections since then that touch it."""

    study: optuna.Study
    numerics: int
    corrections: list[str]
    format: int = FORMAT
    sampler: str = ""  # if it goes on with another than the study's
    flush: Callable[[], None] = lambda: None  # makes what was added last


@contextlib.contextmanager
def kept_study(directory: Path, url: str | None, name: str, plan: Plan, overwrite: bool) -> Iterator[Kept]:
    """The trials of this tuning, which no other process may use through this directory meanwhile."""
    if directory.exists() and not directory.is_dir():
        raise StudyError(f"{directory} is not a directory. Choose another with -o.")
    try:
        storage = None if url is None else _database(url)
        directory.mkdir(parents=True, exist_ok=True)
        with locked(directory / ".lock"):
            if storage:
                yield _matching(storage, name, plan, overwrite)
                return
            file = JournalFile(directory / "journal.log")
            kept = _matching(_replayed(file), "robust", plan, overwrite)
            file.flush()
            yield replace(kept, flush=file.flush)
    except BlockingIOError:
        raise RunError(
            f"another tuning is running in {directory}. Wait for it, or choose another directory. If its host has "
            f"crashed, delete {directory / '.lock'}."
        ) from None
    except OSError as error:
        remedy = "What was finished is kept: mend that, then run the same command again."
        raise RunError(f"cannot write to {directory}: {error.strerror or error}. {remedy}") from error


def _database(url: str) -> BaseStorage:
    try:
        return optuna.storages.RDBStorage(url)
    except Exception as error:  # SQLAlchemy and its drivers have many
        raise StudyError(
            f"cannot use the storage: {str(error).splitlines()[0]} Give a URL such as sqlite:///tuning.db."
        ) from None


def _replayed(file: JournalFile) -> BaseStorage:
    try:
        return optuna.storages.JournalStorage(file)
    except (ValueError, KeyError, AssertionError) as error:
        remedy = "Move it away, or choose another directory with -o."
        raise StudyError(f"{file.path} is damaged ({error}). {remedy}") from None


def _matching(storage: BaseStorage, name: str, plan: Plan, overwrite: bool) -> Kept:
    """The storage's study of this name if it is this tuning's; a new one if there is none, or to overwrite it."""
    if name in optuna.get_all_study_names(storage):
        study = optuna.load_study(study_name=name, storage=storage)
        stored = study.user_attrs.get("robust")
        has_trials = bool(study.get_trials(deepcopy=False))
        if stored is None and has_trials:
            raise StudyError(f'the storage has a study "{name}" that is not a tuning of ours, so it is left alone.')
        if stored is not None and not overwrite:
            kept = _reopened(study, stored, plan)
            if has_trials or not kept.corrections:
                return kept
        optuna.delete_study(study_name=name, storage=storage)
    assert plan.tune is not None
    plant = plan.system.plant
    objectives = len(plan.tune.minimize) or bool(plant.inputs) + bool(plant.outputs)
    study = optuna.create_study(study_name=name, storage=storage, directions=["minimize"] * objectives)
    study.set_user_attr("robust", {"format": FORMAT, "identity": json.dumps(_identity(plan) | {"numerics": NUMERICS})})
    return Kept(study, NUMERICS, [])


def _reopened(study: optuna.Study, stored: dict[str, Any], plan: Plan) -> Kept:
    if stored["format"] > FORMAT:
        raise StudyError(
            f"this tuning has format {stored['format']}, and this release reads up to {FORMAT}. Upgrade robust."
        )
    identity = json.loads(stored["identity"])
    numerics = identity.pop("numerics")
    if numerics > NUMERICS:
        raise StudyError(f"this tuning has numerics {numerics}, and this release has {NUMERICS}. Upgrade robust.")
    current = _identity(plan)
    sampler = ""
    if stored["format"] == 1 and current["tune"]["sampler"] == "guided":  # the default was another then
        sampler = current["tune"]["sampler"] = "nsga2"
    comparison = compared_identities(identity, numerics, current, plan, tuning=True)
    if comparison.changes:
        changes = "".join(f"\n  {change}" for change in comparison.changes[:6])
        raise StudyError(f"the trials that are stored belong to a different study:{changes}\n{_REMEDY}")
    return Kept(study, numerics, comparison.corrections, stored["format"], sampler)


def _identity(plan: Plan) -> dict[str, Any]:
    """What decides the trials, but for how many there are."""
    assert plan.tune is not None
    identity: dict[str, Any] = identity_of(plan) | {"order of objectives": list(plan.tune.minimize)}
    identity["sampling"]["samples"] = plan.sampling.samples
    identity["tune"] = {
        name: value
        for name, value in plan.tune.document().items()
        if name not in ("trials", "validation", "confidence")
    }
    return json.loads(json.dumps(identity))

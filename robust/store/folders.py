"""Where arrays go on a disk that ignores case, which has one folder for both `k` and `K`."""

import unicodedata
import uuid
from collections.abc import Mapping

from robust.disk import PARTIAL
from robust.errors import StudyError, quoted
from robust.store.files import Files
from robust.study.plan import Plan

_FIXED = ("zarr.json", "status", "passed", "diverged_at", "controller", "sample")


def folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _twins(plan: Plan) -> list[list[str]]:
    """The groups of names that differ only in case."""
    groups: dict[str, list[str]] = {}
    for name in (*_FIXED, *sorted([*plan.varied, *plan.metrics])):
        groups.setdefault(folded(name), []).append(name)
    return [group for group in groups.values() if len(group) > 1]


def distinct_folders(plan: Plan) -> dict[str, str]:
    """A folder for each name that would share one. No name has a hyphen, so these are free."""
    return {name: f"{name}-{number}" for group in _twins(plan) for number, name in enumerate(group[1:], 2)}


def choose_folders(files: Files, plan: Plan) -> dict[str, str]:
    """For a new store: the arrays whose folder cannot have their name on this disk."""
    folders = distinct_folders(plan)
    if not folders:
        return {}
    probe = f"zarr.json.{uuid.uuid4().hex}{PARTIAL}"
    files.write(probe, b"")
    try:
        return folders if files.read(probe.upper()) is not None else {}
    finally:
        files.delete(probe)


def check_folders(files: Files, plan: Plan, folders: Mapping[str, str]) -> None:
    twins = _twins(plan)
    if twins and not folders and files.read("ZARR.JSON") is not None:
        first, second = map(quoted, twins[0][:2])
        raise StudyError(
            f"{files.name} is on a disk that ignores case, where the files of {first} and {second} have replaced each "
            "other. Use the original on a disk that tells case apart, or run the study again here, with --overwrite."
        )

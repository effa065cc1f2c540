"""Where arrays go on a disk that has one folder for both `k` and `K`, or that takes `aux` for a device."""

import re
import sys
import unicodedata
import uuid
from collections.abc import Mapping
from pathlib import Path

from robust.disk import PARTIAL
from robust.errors import StudyError, quoted
from robust.store.files import Files
from robust.study.plan import Plan

_FIXED = ("zarr.json", "status", "passed", "diverged_at", "controller", "sample")
_DEVICE = re.compile(r"^(con|prn|aux|nul|com\d|lpt\d)(?=$|\.)", re.IGNORECASE)  # as the start of a name, on Windows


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


def portable_folders(plan: Plan) -> dict[str, str]:
    """The distinct folders, and one for each name that Windows forbids."""
    devices = {name: _DEVICE.sub(r"\1-1", name) for name in (*plan.varied, *plan.metrics) if _DEVICE.match(name)}
    distinct = distinct_folders(plan)
    for name in devices.keys() & distinct.keys():
        devices[name] += distinct[name].removeprefix(name)
    return distinct | devices


def possible_folders(plan: Plan) -> list[dict[str, str]]:
    return [{}, distinct_folders(plan), portable_folders(plan)]


def choose_folders(files: Files, plan: Plan) -> dict[str, str]:
    """For a new store: the arrays whose folder cannot have their name on this disk."""
    distinct, portable = distinct_folders(plan), portable_folders(plan)
    if portable != distinct and files.is_local and _forbids_devices(Path(files.root).parent):
        return portable
    return distinct if distinct and _ignores_case(files) else {}


def _forbids_devices(folder: Path) -> bool:
    if sys.platform == "win32":
        return True
    probe = folder / f"aux.{uuid.uuid4().hex}{PARTIAL}"
    try:
        probe.touch()
        probe.unlink()
    except OSError:
        return True
    return False


def _ignores_case(files: Files) -> bool:
    probe = f"zarr.json.{uuid.uuid4().hex}{PARTIAL}"
    files.write(probe, b"")
    try:
        return files.read(probe.upper()) is not None
    finally:
        files.discard(probe)


def check_folders(files: Files, plan: Plan, folders: Mapping[str, str]) -> None:
    twins = _twins(plan)
    if twins and not folders and files.read("ZARR.JSON") is not None:
        first, second = map(quoted, twins[0][:2])
        raise StudyError(
            f"{files.name} is on a disk that ignores case, where the files of {first} and {second} have replaced each "
            "other. Use the original on a disk that tells case apart, or run the study again here, with --overwrite."
        )

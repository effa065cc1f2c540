"""Why the scenarios of a study with external code diverged. Only running that code again could tell, so it is kept."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from robust.store.arrays import Index
from robust.store.files import Files


def _key(index: Index) -> str:
    return f"diverged_at/causes.{'.'.join(map(str, index))}.json"


def write_causes(
    files: Files, index: Index, controller: str, labels: Mapping[str, np.ndarray], causes: np.ndarray
) -> None:
    """`labels` has the swept names and "sample", for each cell of the chunk."""
    entries = [
        {"at": {"controller": controller, **{name: x[row].item() for name, x in labels.items()}}, "cause": causes[row]}
        for row in np.flatnonzero(causes != "")
    ]
    files.write(_key(index), json.dumps(entries).encode())


def read_causes(files: Files, index: Index) -> list[dict[str, Any]]:
    with suppress(ValueError, TypeError, KeyError):
        return [{"at": dict(x["at"]), "cause": str(x["cause"])} for x in json.loads(files.read(_key(index)) or b"[]")]
    return []

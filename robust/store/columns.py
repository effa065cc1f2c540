"""A store's scenarios as flat arrays. This needs no xarray, which takes longer to import than a small study to run."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from robust.store.arrays import Index
from robust.store.snapshot import Snapshot

_CELLS_AT_ONCE = 1_000_000


def stored_columns(
    snapshot: Snapshot, controller: int, names: Sequence[str], among: Sequence[Index] | None = None
) -> Iterator[dict[str, np.ndarray]]:
    """`status`, `passed`, and those of `names` that the store has, for some of a controller's scenarios at a time."""
    store = snapshot.store
    variables = [name for name in dict.fromkeys(["status", "passed", *names]) if name in store.variables]
    labels = [name for name in dict.fromkeys(names) if name in ("sample", *store.plan.varied)]
    indices = [index for index in (store.indices() if among is None else among) if index[0] == controller]
    count = max(_CELLS_AT_ONCE // math.prod(store.chunks), 1)
    for start in range(0, len(indices), count):
        some = indices[start : start + count]
        columns = {name: _variable(snapshot, name, some) for name in variables}
        scenarios = [store.scenarios(index, labels) for index in some] if labels else []
        yield columns | {name: np.concatenate([chunk[name] for chunk in scenarios]) for name in labels}


def _variable(snapshot: Snapshot, name: str, indices: list[Index]) -> np.ndarray:
    chunks: dict[Index, np.ndarray] = {}
    snapshot.read(name, indices, chunks.__setitem__)
    return np.concatenate([chunks[index].ravel() for index in indices])

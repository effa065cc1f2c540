"""A snapshot of a store as a lazy xarray Dataset.

xarray documents what this takes from `xarray.core.indexing`, for backends. Only `is_unread` goes beyond that.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from robust.store.arrays import Index
from robust.store.snapshot import Snapshot


def lazy_cube(snapshot: Snapshot, attributes: Mapping[str, Any], labels: Mapping[str, Any]) -> xr.Dataset:
    """The cube of a snapshot. `attributes` are the store's, and `labels` has those of each array."""
    store = snapshot.store
    plan = store.plan

    def lazy(name: str, dimensions: Sequence[str]) -> xr.Variable:
        array = store.variables.get(name) or store.coordinates[name]
        values = _Values(snapshot, name, tuple(array.sizes.values()), array.chunks, np.dtype(array.dtype))
        encoding = {"chunks": array.chunks, "preferred_chunks": dict(zip(dimensions, array.chunks, strict=True))}
        return xr.Variable(dimensions, indexing.LazilyIndexedArray(values), labels[name], encoding)

    axes = {
        "controller": np.array(plan.controllers, dtype=np.dtypes.StringDType()),
        **{name: np.array(values, dtype=float) for name, values in plan.sweep.items()},
        "sample": np.arange(plan.sampling.samples, dtype=np.int64),
    }
    coordinates = {name: xr.Variable(name, values, labels[name]) for name, values in axes.items()}
    coordinates |= {name: lazy(name, ["sample"]) for name in plan.sampled}
    variables = {name: lazy(name, list(plan.sizes)) for name in (*store.results, "status")}
    dataset = xr.Dataset(variables, xr.Coordinates(coordinates, indexes={}), dict(attributes))
    return xr.open_dataset(snapshot.location, engine=_Backend, dataset=dataset)


def is_unread(variable: xr.Variable) -> bool:
    """Whether a variable still is a view of a snapshot, which no arithmetic, mask or join can have touched.

    Being lazy does not show that: any file that xarray opens is lazy, whatever was done before it was saved.
    xarray has no public way to ask what is behind a variable. So this looks inside, which test_backend.py pins.
    """
    data: Any = variable._data
    while not isinstance(data, _Values) and isinstance(data, indexing.ExplicitlyIndexed):
        data = getattr(data, "array", None)
    return isinstance(data, _Values)


class _Backend(BackendEntrypoint):
    """Hands a dataset to `xarray.open_dataset`, which caches its values once read, and copies them when written to."""

    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None, dataset: Any = None) -> xr.Dataset:
        return dataset


class _Values(BackendArray):
    """One array of a snapshot, read chunk by chunk as it is indexed."""

    def __init__(
        self, snapshot: Snapshot, name: str, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self.snapshot, self.name, self.shape, self.chunks, self.dtype = snapshot, name, shape, chunks, dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """The cells at `key`, each part of which is a number, a rising slice or a rising array."""
        wanted = [
            range(size)[part] if isinstance(part, slice) else np.atleast_1d(part) % size
            for part, size in zip(key, self.shape, strict=True)
        ]
        pieces = [_pieces(cells, length) for cells, length in zip(wanted, self.chunks, strict=True)]
        result = np.empty([len(cells) for cells in wanted], self.dtype)

        def receive(index: Index, chunk: np.ndarray) -> None:
            places = [piece[number] for piece, number in zip(pieces, index, strict=True)]
            for axis, (source, _) in enumerate(places):
                chunk = chunk[(slice(None),) * axis + (source,)]
            result[tuple(target for _, target in places)] = chunk

        self.snapshot.read(self.name, list(product(*pieces)), receive)
        return result.squeeze(tuple(axis for axis, part in enumerate(key) if isinstance(part, int | np.integer)))


def _pieces(cells: Any, length: int) -> dict[int, tuple[Any, slice]]:
    """For each chunk that has some of the rising `cells`: where they are in it, and where among `cells`."""
    pieces = {}
    start = 0
    while start < len(cells):
        number = int(cells[start]) // length
        origin = number * length
        stop = bisect_left(cells, origin + length, start)
        inside = cells[start:stop]
        if isinstance(inside, range):
            source: Any = slice(inside.start - origin, inside.stop - origin, inside.step)
        else:
            source = inside - origin
        pieces[number] = (source, slice(start, stop))
        start = stop
    return pieces

"""One Zarr 3 array, read and written a whole chunk at a time.

A task writes some thirty small files. Through zarr-python each takes 2 ms, and every worker would import it; encoded
here with numcodecs each takes a twentieth of that. And zarr-python would read a lost chunk as the fill value.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from robust.store.files import Files

Index = tuple[int, ...]  # of a chunk

_ZSTD = {"level": 1, "checksum": True}
_FILL: dict[str, Any] = {"float64": math.nan, "int64": -1, "uint8": 0, "bool": False, "string": ""}


@dataclass(frozen=True)
class Array:
    """An array in `folder`. `sizes` are its dimensions, and `chunks` is the shape of a chunk."""

    files: Files
    folder: str
    sizes: Mapping[str, int]
    chunks: tuple[int, ...]
    dtype: str = "float64"
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def metadata(self) -> dict[str, Any]:
        encoding: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.sizes.values()),
            "dimension_names": list(self.sizes),
            "data_type": self.dtype,
            "fill_value": "NaN" if self.dtype == "float64" else _FILL[self.dtype],
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [
                {"name": "vlen-utf8", "configuration": {}} if self.dtype == "string" else encoding,
                {"name": "zstd", "configuration": _ZSTD},
            ],
            "attributes": dict(self.attributes),
        }

    def indices(self) -> Iterator[Index]:
        counts = [-(-size // chunk) for size, chunk in zip(self.sizes.values(), self.chunks, strict=True)]
        return product(*map(range, counts))

    def region(self, index: Index) -> list[range]:
        """The cells of a chunk, along each dimension."""
        extents = zip(index, self.chunks, self.sizes.values(), strict=True)
        return [range(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in extents]

    def key(self, index: Index) -> str:
        return f"{self.folder}/c.{'.'.join(map(str, index))}"

    @property
    def metadata_key(self) -> str:
        return f"{self.folder}/zarr.json"

    def cells(self, index: Index, chunk: np.ndarray) -> np.ndarray:
        """A view of a whole chunk, without what lies beyond the array's ends."""
        return chunk[tuple(slice(len(cells)) for cells in self.region(index))]

    @property
    def _numpy_type(self) -> np.dtype:
        return np.dtype(object if self.dtype == "string" else self.dtype).newbyteorder("<")

    def blank(self) -> np.ndarray:
        return np.full(self.chunks, _FILL[self.dtype], self._numpy_type)

    def write(self, index: Index, values: Any) -> np.ndarray:
        """Writes the cells of a chunk, and returns it whole."""
        chunk = self.blank()
        cells = self.cells(index, chunk)
        cells[...] = np.reshape(values, cells.shape)
        data = VLenUTF8().encode(chunk) if self.dtype == "string" else chunk.tobytes()
        self.files.write(self.key(index), Zstd(**_ZSTD).encode(data))
        return chunk

    def decode(self, data: bytes | None) -> np.ndarray | None:
        """The whole chunk in a file's bytes. None if they are missing or damaged."""
        try:
            raw = Zstd().decode(data or b"?")
            chunk = VLenUTF8().decode(raw) if self.dtype == "string" else np.frombuffer(raw, self._numpy_type)
            return chunk.reshape(self.chunks)
        except (RuntimeError, ValueError, MemoryError):
            return None

    def read_whole(self, index: Index) -> np.ndarray | None:
        return self.decode(self.files.read(self.key(index)))

    def read(self, index: Index) -> np.ndarray | None:
        """The cells of a chunk. None if it is missing or damaged."""
        chunk = self.read_whole(index)
        return None if chunk is None else self.cells(index, chunk)


def read_json(files: Files, key: str) -> dict[str, Any]:
    """The JSON object in a file. Empty if the file is missing, or holds none."""
    try:
        content = json.loads(files.read(key) or b"")
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def write_json(files: Files, key: str, content: Mapping[str, Any]) -> None:
    files.write(key, json.dumps(content, indent=1, allow_nan=False).encode())

"""Checksums that tie a file to its place. Zstandard's own finds a damaged file, but not a sound one from elsewhere."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from robust.store.arrays import read_json, write_json
from robust.store.files import Files


@dataclass(frozen=True)
class Sums:
    """The CRC-32 of the first `samples` samples of one chunk, for each of some arrays.

    An extension keeps those samples, so the sums stay true while it goes on. An array with no sum is taken on trust.
    Their file names its store's stamp and its own key. Sums that came from elsewhere are `foreign`, and fit nothing.
    """

    samples: int
    crc32: Mapping[str, int]
    foreign: bool = False

    @classmethod
    def of(cls, chunks: Mapping[str, np.ndarray], samples: int) -> Sums:
        return cls(samples, {name: _crc(chunk, samples) for name, chunk in chunks.items()})

    @classmethod
    def read(cls, files: Files, key: str, stamp: str) -> Sums:
        content = read_json(files, key)
        samples, crc32 = content.get("samples"), content.get("crc32")
        if not isinstance(samples, int) or not isinstance(crc32, dict):
            return cls(0, {})
        return cls(samples, crc32, foreign=bool(stamp) and content.get("place") != [stamp, key])

    def write(self, files: Files, key: str, stamp: str) -> None:
        if self != Sums.read(files, key, stamp):
            write_json(files, key, {"place": [stamp, key], "samples": self.samples, "crc32": dict(self.crc32)})

    def fit(self, name: str, chunk: np.ndarray) -> bool:
        return not self.foreign and (name not in self.crc32 or self.crc32[name] == _crc(chunk, self.samples))


def _crc(chunk: np.ndarray, samples: int) -> int:
    return zlib.crc32(chunk[..., :samples].tobytes())


def rounded(draws: np.ndarray) -> np.ndarray:
    """Draws are summed without their last bits, in which machines may differ."""
    with np.errstate(over="ignore"):
        return draws.astype("<f4")

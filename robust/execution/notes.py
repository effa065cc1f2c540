"""What a search has simulated so far, kept in a file so that the search can go on after a kill.

A search depends on nothing but its study and its results. So it is simply run again, and finds here what it asks for.
"""

import contextlib
import hashlib
import io
import os
import struct
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

import numpy as np

from robust.disk import locked
from robust.errors import RunError, StudyError
from robust.execution import tasks
from robust.execution.progress import say
from robust.study.loops import is_external
from robust.study.plan import Plan
from robust.study.plan_text import plan_text

Arrays = dict[str, np.ndarray]

OPENING = b"robust: the progress of a search\n"
MOST_BYTES = 4_000_000_000
_HEAD = struct.Struct("<32sQQ")  # of an entry: the question's hash, its first row, and the length of its arrays
_SUM = struct.Struct("<I")  # ends it


class Notes:
    """Entries are only added. Reading stops at the first that is torn or damaged, and writing goes on from there."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._caveat = ""
        self._has_recalled = False
        self._places: dict[bytes, dict[int, tuple[int, int]]] = defaultdict(dict)
        self._end = len(OPENING)
        self._is_full = False
        size = file.seek(0, os.SEEK_END)
        file.seek(self._end)
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            key, start, length = _HEAD.unpack(head)
            if length > size or _SUM.pack(zlib.crc32(head + file.read(length))) != file.read(_SUM.size):
                break
            self._places[key][start] = (self._end + _HEAD.size, length)
            self._end = file.tell()
        file.truncate(self._end)

    @property
    def size(self) -> int:
        return self._end

    def study_key(self, plan: Plan) -> bytes:
        """What the keys of its questions start from."""
        if is_external(plan):
            self._caveat = " If a data file or a package that the external code uses has changed, delete that first."
        return hashlib.sha256((tasks.release() + plan_text(plan)).encode()).digest()

    def recall(self, key: bytes) -> dict[int, Arrays]:
        """The parts of the answer to a question that were there at the start, by their first row."""
        parts = {}
        for start, (offset, length) in self._places.get(key, {}).items():
            self._file.seek(offset)
            with np.load(io.BytesIO(self._file.read(length))) as arrays:
                parts[start] = {name.removeprefix("_"): arrays[name] for name in arrays}
        if parts and not self._has_recalled:
            say(f"Going on from {self._file.name}.{self._caveat}")
            self._has_recalled = True
        return parts

    def add(self, key: bytes, start: int, arrays: Mapping[str, np.ndarray]) -> None:
        """A lack of room must not cost the search."""
        if self._is_full:
            return
        buffer = io.BytesIO()
        np.savez(buffer, **{f"_{name}": values for name, values in arrays.items()})  # type: ignore[arg-type]
        entry = _HEAD.pack(key, start, buffer.tell()) + buffer.getvalue()
        if self._end + len(entry) > MOST_BYTES:
            self._stop(f"it has reached {MOST_BYTES / 1e9:g} GB")
            return
        try:
            self._file.seek(self._end)
            self._end += self._file.write(entry + _SUM.pack(zlib.crc32(entry)))
        except OSError as error:
            self._stop(str(error.strerror or error))
            self._places.clear()
            with contextlib.suppress(OSError):  # the answer needs the room
                self._file.truncate(len(OPENING))

    def _stop(self, reason: str) -> None:
        self._is_full = True
        warnings.warn(f"{self._file.name} keeps no more of this search's progress: {reason}.", stacklevel=1)


_current: ContextVar[Notes | None] = ContextVar("notes", default=None)


def current_notes() -> Notes | None:
    return _current.get()


def question_key(study: bytes, words: object, arrays: Mapping[str, np.ndarray]) -> bytes:
    """A hash of all that decides some results."""
    digest = hashlib.sha256(study + repr(words).encode())
    for name, values in sorted(arrays.items()):
        digest.update(repr((name, values.dtype.str, values.shape)).encode() + values.tobytes())
    return digest.digest()


@contextlib.contextmanager
def keeping_notes(path: Path) -> Iterator[None]:
    """The searches within keep their progress at `path`. That is deleted at the end, unless they were cut short."""
    lock = path.with_name(f".{path.name}.lock")
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locked(lock))
            path.touch()
            file = stack.enter_context(path.open("r+b", buffering=0))
            if not OPENING.startswith(file.read(len(OPENING))):
                raise StudyError(f"{path} is not the progress of a search, so it is left alone. Choose another -o.")
            file.seek(0)
            file.write(OPENING)
            notes = Notes(file)
        except BlockingIOError:
            remedy = f"Wait for it, or choose another -o. If its host has crashed, delete {lock}."
            raise RunError(f"another search is using {path}. {remedy}") from None
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}.") from error
        stack.callback(_current.reset, _current.set(notes))
        is_needed = False
        try:
            yield
        except BaseException:
            is_needed = os.fstat(file.fileno()).st_size > len(OPENING)
            raise
        finally:
            stack.close()  # Windows deletes no open file
            for finished in [lock] if is_needed else [path, lock]:
                with contextlib.suppress(OSError):
                    finished.unlink()

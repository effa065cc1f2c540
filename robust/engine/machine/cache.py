"""Compiled kernels on disk, under a hash of all the code that they use."""

import contextlib
import ctypes
import hashlib
import os
import re
import threading
import zipfile
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path

import llvmlite
import numpy as np
import platformdirs
from llvmlite import binding

from robust.disk import locked, replacing
from robust.engine.machine import lowering
from robust.engine.machine.source import ARRAYS, ENTRY, Source
from robust.engine.machine.target import linked, target

MOST_BYTES = 100_000_000  # on disk
PATIENCE = 10.0  # seconds to wait for another process that compiles the same kernel
_MOST_LOADED = 128
_OURS = re.compile(r"kernel_[0-9a-f]{32}\..*")
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(ARRAYS), ctypes.c_int64)

Code = tuple[list[bytes], int]  # object files, and how many rows of scratch they need


class LoadedKernel:
    """A kernel in memory. Calls release the GIL."""

    def __init__(self, objects: Sequence[bytes], scratch_rows: int) -> None:
        self.scratch_rows = scratch_rows
        self._library = linked(objects, ENTRY)
        self._function = _SIGNATURE(self._library[ENTRY])

    def __call__(self, arrays: Mapping[str, np.ndarray], blocks: int) -> None:
        self._function(*(arrays[name].ctypes.data for name in ARRAYS), blocks)


_loaded: OrderedDict[str, LoadedKernel] = OrderedDict()
_lock = threading.Lock()


def compiled(source: Source) -> LoadedKernel:
    name = "kernel_" + hashlib.sha256(_toolchain() + source.text.encode()).hexdigest()[:32]
    with _lock:
        if name not in _loaded:
            _loaded[name] = LoadedKernel(*_code(source, directory() / f"{name}.zip"))
        _loaded.move_to_end(name)
        if len(_loaded) > _MOST_LOADED:
            _loaded.popitem(last=False)
        return _loaded[name]


def _hash_of_compiler() -> str:
    engine = Path(__file__).parent.parent
    paths = sorted([*engine.glob("graph/**/*.py"), *engine.glob("machine/*.py")])
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


# Taken as these files are imported. By the first compile, an upgrade may have replaced them.
_COMPILER = _hash_of_compiler()


@cache
def _toolchain() -> bytes:
    return repr((llvmlite.__version__, binding.get_process_triple(), target(), _COMPILER)).encode()


def directory() -> Path:
    return Path(os.environ.get("ROBUST_CACHE_DIR") or platformdirs.user_cache_dir("robust")) / "kernels"


def _code(source: Source, path: Path) -> Code:
    """The kernel's code, from the cache or else from the compiler. A cache that cannot be used only costs time."""
    if code := _read(path):
        return code
    with _turn(path):
        if code := _read(path):
            return code
        code = lowering.machine_code(source)
        with contextlib.suppress(OSError):
            _write(path, source, *code)
            _prune(path.parent)
    return code


@contextlib.contextmanager
def _turn(path: Path) -> Iterator[None]:
    """Of several processes that want a kernel at once, one compiles and the rest wait a while."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(locked(path.with_suffix(".lock"), patience=PATIENCE))
        yield
        with contextlib.suppress(OSError):
            path.with_suffix(".lock").unlink()


def _read(path: Path) -> Code | None:
    """None if the file is missing, fails its checksums, or is another kernel's."""
    try:
        with zipfile.ZipFile(path) as archive:
            name, count, scratch_rows = archive.read("contents").decode().split()
            code = [archive.read(f"{number}.o") for number in range(int(count))], int(scratch_rows)
    except Exception:  # a damaged archive can fail in any way
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return code if name == path.stem else None


def _write(path: Path, source: Source, objects: list[bytes], scratch_rows: int) -> None:
    with replacing(path) as partial, zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("contents", f"{path.stem} {len(objects)} {scratch_rows}")
        archive.writestr("kernel.txt", source.text)
        for number, code in enumerate(objects):
            archive.writestr(f"{number}.o", code)


def _prune(folder: Path) -> None:
    """Deletes the kernels that were used longest ago, down to MOST_BYTES."""
    files = [(path.stat(), path) for path in folder.rglob("kernel_*") if _OURS.fullmatch(path.name)]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)

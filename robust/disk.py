"""Files that are written whole or not at all, and locks that a killed process lets go of."""

import contextlib
import errno
import os
import sys
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

PARTIAL = ".partial"


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside `path`, whose file takes that one's place once it is complete."""
    partial = path.with_name(f"{path.name[:50]}.{uuid.uuid4().hex}{PARTIAL}")  # a name may have only 255 bytes
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        _put_in_place(partial, path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def _put_in_place(partial: Path, path: Path) -> None:
    """Windows refuses while another process reads the old file."""
    for _ in range(50 if sys.platform == "win32" else 0):
        with contextlib.suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(0.02)
    partial.replace(path)


@contextlib.contextmanager
def locked(path: Path, *, exclusive: bool = True, patience: float = 0.0) -> Iterator[None]:
    """Holds the lock that the file `path` stands for. Raises BlockingIOError after `patience` seconds.

    A host that has crashed can hold a lock on a network disk for ever; deleting the file frees it. Some cluster file
    systems have no locks, and go without. Windows has no shared ones, and takes only those that are not waited for.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + patience
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if _take(descriptor, exclusive, is_waited_for=patience > 0):
                yield
                return
        finally:
            os.close(descriptor)
        if time.monotonic() >= deadline:
            raise BlockingIOError(errno.EAGAIN, f"another process holds {path}")
        time.sleep(0.02)


def _take(descriptor: int, exclusive: bool, is_waited_for: bool) -> bool:
    if sys.platform == "win32":
        import msvcrt

        try:
            if not is_waited_for:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
    else:
        try:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except (OSError, ImportError):
            pass
    return True

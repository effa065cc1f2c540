"""Files that are written whole or not at all, and locks that a killed process lets go of."""

import contextlib
import os
import sys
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
        partial.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


@contextlib.contextmanager
def locked(path: Path, *, exclusive: bool = True, wait: bool = True) -> Iterator[None]:
    """Holds the lock that the file `path` stands for. Unless told to `wait` for it, raises BlockingIOError.

    Some cluster file systems have no locks, and go without. Windows has no shared ones, and takes only those that
    are not waited for.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _lock(descriptor, exclusive, wait)
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int, exclusive: bool, wait: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        try:
            if not wait:
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        try:
            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise
        except OSError:
            pass

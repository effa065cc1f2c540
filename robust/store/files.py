"""The files of a store, in a directory or at an fsspec URL. A file is written whole or not at all."""

import contextlib
import errno
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from robust.disk import PARTIAL, locked, replacing
from robust.errors import RunError, StudyError

_LASTING = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG)
PATIENCE = 600.0  # seconds to wait for the lock


class UnusableStore(RunError):
    """A store that cannot be written to. No other chunk would fare better, so the run stops."""


class Files:
    """The files below one location. A key is a path from there, with slashes."""

    def __init__(self, location: str | Path) -> None:
        self.name = str(location)
        if "://" not in self.name:
            self.fs, self.root = LocalFileSystem(), os.path.realpath(os.path.expanduser(location))
        else:
            try:
                self.fs, self.root = fsspec.url_to_fs(self.name, use_listings_cache=False)
            except (ImportError, ValueError) as error:
                raise StudyError(f"cannot use {self.name}: {error}") from None
        self.is_local = isinstance(self.fs, LocalFileSystem)
        self.location = self.root if self.is_local else self.name  # the same place for a process anywhere

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each fsspec backend has errors of its own
            if self.is_local and not isinstance(error, OSError):
                raise
            reason = getattr(error, "strerror", None) or error
            remedy = "What was finished is kept: mend that, then run the same command again."
            lasting = isinstance(error, PermissionError) or getattr(error, "errno", None) in _LASTING
            failure = UnusableStore if lasting else RunError
            raise failure(f"cannot {action} {self.name}: {reason}. {remedy}") from error

    def read(self, key: str) -> bytes | None:
        with self._explained("read"):
            try:
                if self.is_local:  # several times quicker than through fsspec
                    with open(f"{self.root}/{key}", "rb", buffering=0) as file:
                        return file.read()
                return self.fs.cat_file(f"{self.root}/{key}")
            except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
                return None

    def write(self, key: str, data: bytes) -> None:
        path = f"{self.root}/{key}"
        with self._explained("write to"):
            if not self.is_local:
                self.fs.pipe_file(path, data)
                return
            with replacing(Path(path)) as partial:
                partial.write_bytes(data)

    def list(self, folder: str = "") -> Sequence[str]:
        """The keys of all files below `folder`. fsspec's `find` would take a failed listing for an empty one."""
        keys: list[str] = []
        for key, is_folder in sorted(self._entries(folder).items()):
            keys += self.list(key) if is_folder else [key]
        return keys

    def keys_in(self, folder: str = "") -> set[str]:
        """The keys right in `folder`, of files and folders."""
        return set(self._entries(folder))

    def _entries(self, folder: str) -> dict[str, bool]:
        """For each key right in `folder`, whether it is a folder. A link to one is not."""
        path = f"{self.root}/{folder}".rstrip("/")
        prefix = f"{folder}/" if folder else ""
        with self._explained("read"):
            try:
                if self.is_local:
                    with os.scandir(path) as entries:
                        return {prefix + x.name: x.is_dir(follow_symlinks=False) for x in entries}
                found = {x["name"].rstrip("/"): x["type"] == "directory" for x in self.fs.ls(path, detail=True)}
            except (FileNotFoundError, NotADirectoryError):
                return {}
        return {prefix + name.rpartition("/")[2]: is_folder for name, is_folder in found.items() if name != path}

    def each(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Sequence[Any]:
        """Does work that reads or writes files. Threads hide a server's delay, but would only slow a disk down."""
        if self.is_local or len(items) < 2:
            return [work(item) for item in items]
        with ThreadPoolExecutor(32) as threads:
            return list(threads.map(work, items))

    def is_vacant(self) -> bool:
        """Whether nothing is there, but for what a creation that was killed at once may have left."""
        with self._explained("read"):
            try:
                entries = self.fs.ls(self.root, detail=False)
            except (FileNotFoundError, NotADirectoryError):
                return True
        return all(entry.endswith(PARTIAL) and "/zarr.json." in entry for entry in entries)

    def delete(self, key: str) -> None:
        with self._explained("write to"), contextlib.suppress(FileNotFoundError):
            self.fs.rm_file(f"{self.root}/{key}")

    def discard(self, key: str) -> None:
        """Deletes a file that does no harm, if it is there and that is allowed. A role on S3 may not delete."""
        with contextlib.suppress(RunError):
            if self.read(key) is not None:
                self.delete(key)

    def delete_folder(self, folder: str) -> None:
        for key in self.list(folder):
            self.delete(key)
        if self.is_local:
            with contextlib.suppress(OSError):
                os.rmdir(f"{self.root}/{folder}")

    @contextlib.contextmanager
    def locked(self, exclusive: bool) -> Iterator[None]:
        """Writers of chunks share the lock; whoever changes the store's shape or study has it alone.

        Object stores have no lock, and go without.
        """
        with contextlib.ExitStack() as stack:
            if self.is_local:
                path = Path(self.root).with_name(f".{Path(self.root).name}.lock")
                with self._explained("write to"):
                    try:
                        stack.enter_context(locked(path, exclusive=exclusive, patience=PATIENCE))
                    except BlockingIOError as error:
                        reason = f"{path} has been locked for {PATIENCE:g} s. If its holder has crashed, delete it"
                        raise PermissionError(reason) from error
            yield

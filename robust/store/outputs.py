"""The files that a user asks for: tables, pages and study files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from robust.disk import replacing
from robust.errors import RunError, StudyError

FIGURES = (".png", ".svg", ".pdf", ".html")


def check_output(path: str | Path, *suffixes: str) -> Path:
    """The path of an output, if it has one of `suffixes` and no directory is in its way."""
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise StudyError(f"cannot write {path}: its name must end in {' or '.join(suffixes)}.")
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise StudyError(f"cannot write {path}: it is a directory. Choose another name.")
    return path


@contextmanager
def output_file(path: str | Path, suffix: str) -> Iterator[Path]:
    """A temporary file that becomes `path` once it is complete."""
    path = check_output(path, suffix)
    try:
        with replacing(path) as temporary:
            yield temporary
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}.") from error

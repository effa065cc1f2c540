"""Optuna's journal as a file with one writer, which needs no lock of its own and writes a batch at once."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from optuna.storages.journal import BaseJournalBackend

from robust.errors import StudyError

OPENING = b'{"op_code"'  # of each line


class JournalFile(BaseJournalBackend):
    """It has a line of JSON for each entry, as Optuna's own file has. tests/tuning/test_optuna.py pins that.

    A kill can leave half a line, which would spoil the next; and an earlier release could leave Optuna's lock.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        text = path.read_bytes() if path.exists() else b""
        if not OPENING.startswith(text[: len(OPENING)]):
            raise StudyError(
                f"{path} is not a tuning's journal, so it is left alone. Choose another directory with -o."
            )
        *self._lines, torn = text.split(b"\n")
        self._written = len(self._lines)
        Path(f"{path}.lock").unlink(missing_ok=True)
        if torn:
            os.truncate(path, len(text) - len(torn))

    def read_logs(self, log_number_from: int) -> Iterable[dict[str, Any]]:
        return map(json.loads, self._lines[log_number_from:])

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self._lines += [json.dumps(log, separators=(",", ":")).encode() for log in logs]

    def flush(self) -> None:
        lines = self._lines[self._written :]
        if lines:
            with self.path.open("ab") as file:
                file.write(b"\n".join([*lines, b""]))
                file.flush()
                os.fsync(file.fileno())
            self._written += len(lines)

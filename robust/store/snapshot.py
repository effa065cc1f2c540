"""A store as it was when it was opened. Whatever happens to its files, it gives those numbers or an error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from robust.engine import NUMERICS
from robust.errors import RunError, StudyError
from robust.store.arrays import Index
from robust.store.files import Files
from robust.store.store import Store, is_done
from robust.store.verdicts import judged_variables, verdicts
from robust.study.plan_text import restore
from robust.study.sampling import EXTENSIBLE

Receiver = Callable[[Index, np.ndarray], None]


@dataclass(eq=False, repr=False)
class Snapshot:
    """What a reader remembers of a store. It is plain data, so that a lazy cube can be sent to a worker.

    `study` is the plan's text, and `is_touched` says whether a correction touches it. `statuses` has the status file of
    each chunk that had begun, or no bytes if that file was lost.
    """

    location: str
    study: str
    chunks: tuple[int, ...]
    numerics: int
    folders: dict[str, str]
    stamp: str
    is_touched: bool
    statuses: dict[Index, bytes]

    @classmethod
    def of(cls, store: Store, study: str, is_touched: bool, among: Sequence[Index] | None = None) -> Snapshot:
        """Chunks that are not `among` those given count as not run, and are never read."""
        indices = store.begun() if among is None else sorted(set(store.begun()).intersection(among))
        contents = store.files.each(lambda index: store.files.read(store.status.key(index)) or b"", indices)
        statuses = dict(zip(indices, contents, strict=True))
        return cls(
            store.files.location,
            study,
            store.chunks,
            store.numerics,
            dict(store.folders),
            store.stamp,
            is_touched,
            statuses,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "store"}

    @cached_property
    def store(self) -> Store:
        return Store(
            Files(self.location), restore(self.study), self.chunks, self.numerics, self.folders, stamp=self.stamp
        )

    def read(self, name: str, indices: Sequence[Index], receive: Receiver) -> None:
        """Hands each chunk of a variable or a sampled name to `receive`. They hold only if this raises no error."""
        store = self.store

        def read_with(source: Callable[[Index], np.ndarray]) -> None:
            try:
                store.files.each(lambda index: receive(index, source(index)), indices)
            except RunError:
                self._store_now()  # a store that was replaced is the better explanation
                raise

        if name != "passed":
            read_with(partial(self._draws if name in store.coordinates else self._cells, name))
            self._store_now()  # afterwards, as a store's study changes before any of its chunks does
            return
        if self._has_our_verdicts():
            read_with(partial(self._cells, name))
            if self._has_our_verdicts():
                return
        read_with(self._judged)
        self._store_now()

    def _cells(self, name: str, index: Index) -> np.ndarray:
        """A variable's cells in one chunk. Those that were not done at the snapshot's moment are blank."""
        store = self.store
        array = store.variables[name]
        if index not in self.statuses:
            return array.cells(index, array.blank())
        whole_status = store.status.decode(self.statuses[index])
        if whole_status is None:
            raise self._damaged(store.status.key(index))
        status = store.status.cells(index, whole_status)
        done = is_done(status)
        if not done.any():
            return status if name == "status" else array.cells(index, array.blank())
        sums = store.sums(index)
        if name == "status" and sums.samples <= status.shape[-1] and done.all() and sums.fit(name, whole_status):
            return status
        cells = store.read(name, index, sums)
        if cells is None:
            raise self._damaged(array.key(index))
        if done[..., sums.samples :].any():  # the sums do not show that these cells are still there
            now = store.read("status", index, sums)
            if now is None or (now != status)[done].any():
                raise self._damaged(store.status.key(index))
        if name == "status":
            return status
        return cells if done.all() else np.where(done, cells, array.cells(index, array.blank()))

    def _draws(self, name: str, index: Index) -> np.ndarray:
        draws = self.store.read_draws(name, index[0])
        if draws is None or np.isnan(draws[-1]):
            raise self._damaged(self.store.coordinates[name].key(index))
        return draws

    def _judged(self, index: Index) -> np.ndarray:
        """`passed` in one chunk, worked out from the metrics, for a store that now has other requirements."""
        cells = {name: self._cells(name, index) for name in judged_variables(self.store.plan)}
        values = self.store.scenarios(index) | {name: x.ravel() for name, x in cells.items()}
        return verdicts(self.store.plan, values).reshape(cells["status"].shape)

    def _has_our_verdicts(self) -> bool:
        """Whether the stored `passed` follows from our requirements. Its metadata is away while it is judged again."""
        ours = self.store.requirements
        return self._store_now().requirements == ours and self.store.files.read("passed/zarr.json") is not None

    def _store_now(self) -> Store:
        """The store, if it still has our metrics. It may have been extended, or judged again."""
        if self.store.is_unchanged():
            return self.store
        try:
            now = Store.at(self.location)
        except StudyError:
            raise RunError(f"{self.location} was removed or damaged after this cube was opened from it.") from None
        if not self._is_kept_in(now):
            raise RunError(
                f"{self.location} was replaced after this cube was opened from it. Open it again for its new results; "
                "to keep a cube, call .load() on it first, or give each study a store of its own."
            )
        return now

    def _is_kept_in(self, now: Store) -> bool:
        then = self.store
        before, after = then.plan.sampling, now.plan.sampling
        has_samples = after.samples == before.samples or (after.samples > before.samples and after.method in EXTENSIBLE)
        has_bits = now.numerics == then.numerics or (then.numerics < now.numerics <= NUMERICS and not self.is_touched)
        has_layout = (now.chunks, now.folders) == (then.chunks, then.folders)
        return has_samples and has_bits and has_layout and now.simulated == then.simulated

    def _damaged(self, key: str) -> RunError:
        return RunError(
            f"{self.location} has a missing, damaged or replaced file, {key}. Running its study again redoes it."
        )

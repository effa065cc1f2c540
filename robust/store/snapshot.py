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
    """`statuses` has the status file of each chunk that had begun, or no bytes if that file was lost."""

    location: str
    study: str
    chunks: tuple[int, ...]
    numerics: int
    folders: dict[str, str]
    stamp: str
    is_touched: bool
    statuses: dict[Index, bytes]

    @classmethod
    def of(cls, cube: Store, study: str, is_touched: bool) -> Snapshot:
        indices = cube.begun()
        files = cube.files.each(lambda index: cube.files.read(cube.status.key(index)) or b"", indices)
        statuses = dict(zip(indices, files, strict=True))
        location, folders = cube.files.location, dict(cube.folders)
        return cls(location, study, cube.chunks, cube.numerics, folders, cube.stamp, is_touched, statuses)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "cube"}

    @cached_property
    def cube(self) -> Store:
        files, plan = Files(self.location), restore(self.study)
        return Store(files, plan, self.chunks, self.numerics, self.folders, stamp=self.stamp)

    def read(self, name: str, indices: Sequence[Index], receive: Receiver) -> None:
        """Hands each chunk of a variable or a sampled name to `receive`. They hold only if this raises no error."""
        cube = self.cube

        def read_with(source: Callable[[Index], np.ndarray]) -> None:
            try:
                cube.files.each(lambda index: receive(index, source(index)), indices)
            except RunError:
                self._store_now()  # a store that was replaced is the better explanation
                raise

        if name != "passed":
            read_with(partial(self._draws if name in cube.coordinates else self._cells, name))
            self._store_now()  # afterwards, as a store's study changes before any of its chunks does
            return
        if self._has_our_verdicts():
            read_with(partial(self._cells, name))
            if self._has_our_verdicts():
                return
        read_with(self._judged)
        self._store_now()

    def _cells(self, name: str, index: Index) -> np.ndarray:
        cube, array = self.cube, self.cube.variables[name]
        if index not in self.statuses:
            return array.cells(index, array.blank())
        whole_status = cube.status.decode(self.statuses[index])
        if whole_status is None:
            raise self._damaged(cube.status.key(index))
        status = cube.status.cells(index, whole_status)
        done = is_done(status)
        if not done.any():
            return status if name == "status" else array.cells(index, array.blank())
        sums = cube.sums(index)
        if name == "status" and sums.samples <= status.shape[-1] and done.all() and sums.fit(name, whole_status):
            return status
        cells = cube.read(name, index, sums)
        if cells is None:
            raise self._damaged(array.key(index))
        if done[..., sums.samples :].any():  # the sums do not show that these cells are still there
            now = cube.read("status", index, sums)
            if now is None or (now != status)[done].any():
                raise self._damaged(cube.status.key(index))
        if name == "status":
            return status
        return cells if done.all() else np.where(done, cells, array.cells(index, array.blank()))

    def _draws(self, name: str, index: Index) -> np.ndarray:
        draws = self.cube.read_draws(name, index[0])
        if draws is None or np.isnan(draws[-1]):
            raise self._damaged(self.cube.coordinates[name].key(index))
        return draws

    def _judged(self, index: Index) -> np.ndarray:
        cells = {name: self._cells(name, index) for name in judged_variables(self.cube.plan)}
        values = self.cube.scenarios(index) | {name: x.ravel() for name, x in cells.items()}
        return verdicts(self.cube.plan, values).reshape(cells["status"].shape)

    def _has_our_verdicts(self) -> bool:
        """The metadata of `passed` is away while the store is judged again."""
        ours = self.cube.requirements
        return self._store_now().requirements == ours and self.cube.files.read("passed/zarr.json") is not None

    def _store_now(self) -> Store:
        """The store, if it still has our metrics. It may have been extended, or judged again."""
        if self.cube.is_unchanged():
            return self.cube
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
        then = self.cube
        before, after = then.plan.sampling, now.plan.sampling
        has_samples = after.samples == before.samples or (after.samples > before.samples and after.method in EXTENSIBLE)
        has_bits = now.numerics == then.numerics or (then.numerics < now.numerics <= NUMERICS and not self.is_touched)
        has_layout = (now.chunks, now.folders) == (then.chunks, then.folders)
        return has_samples and has_bits and has_layout and now.simulated == then.simulated

    def _damaged(self, key: str) -> RunError:
        return RunError(
            f"{self.location} has a missing, damaged or replaced file, {key}. Running its study again redoes it."
        )

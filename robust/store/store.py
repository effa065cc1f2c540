"""A store: the arrays that a study has, and the reading and writing of one chunk's worth of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from importlib.metadata import version
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

import robust
from robust.engine import NUMERICS
from robust.errors import RunError, StudyError
from robust.language.documents import document
from robust.model.names import Definition, definitions
from robust.store.arrays import Array, Index, read_json
from robust.store.causes import write_causes
from robust.store.files import Files, UnusableStore
from robust.store.folders import check_folders, possible_folders
from robust.store.sums import Sums, rounded
from robust.study.identity import identity_of, sha256_of
from robust.study.plan import Plan
from robust.study.plan_text import plan_text, restore
from robust.study.sampling import BLOCK

FORMAT = 1
PASSED_MEANING = "ran to the end and met every requirement"


class Status(IntEnum):
    NOT_RUN = 0
    OK = 1
    DIVERGED = 2
    ERROR = 3


def is_done(status: Any) -> Any:
    return (status == int(Status.OK)) | (status == int(Status.DIVERGED))


def has_passed(status: Any, passed: Any) -> Any:
    """Which scenarios ran to their end and met the requirements. Elsewhere `passed` may be left over, or masked."""
    return passed & (status == int(Status.OK))


def stored_plan(attributes: Mapping[str, Any], name: str) -> Plan:
    """The plan in the attributes of a store or a cube, which messages call `name`."""
    has_format = isinstance(attributes.get("format_version"), Integral)
    if not has_format or not isinstance(attributes.get("robust_study"), str):
        raise StudyError(f"{name} is not a store of results. `robust run STUDY` makes one, and prints its path.")
    if attributes["format_version"] > FORMAT:
        raise StudyError(
            f"{name} has format {attributes['format_version']}, and this release reads up to {FORMAT}. Upgrade robust."
        )
    try:
        return restore(attributes["robust_study"])
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise StudyError(f"the study in {name} is damaged: {error}") from None


def root_attributes(files: Files) -> dict[str, Any]:
    attributes = read_json(files, "zarr.json").get("attributes")
    return attributes if isinstance(attributes, dict) else {}


@dataclass(eq=False)
class Store:
    """The arrays of one study at one location. Making this object writes nothing.

    `chunks` is the shape of a chunk, and `numerics` the engine's version whose bits the results have. `folders` has the
    arrays whose folder is not their name. `corrections` are those that touch the results, in words; with any, nothing
    may be added. `stamp` tells its files from those of other studies: a store gets it when it is made, and keeps it.
    """

    files: Files
    plan: Plan
    chunks: tuple[int, ...]
    numerics: int = NUMERICS
    folders: Mapping[str, str] = field(default_factory=dict)
    corrections: Sequence[str] = ()
    stamp: str = ""

    @classmethod
    def at(cls, location: str | Path) -> Store:
        files = Files(location)
        return cls.described(files, root_attributes(files))

    @classmethod
    def described(cls, files: Files, attributes: Mapping[str, Any]) -> Store:
        """The store that these root attributes describe."""
        if not attributes and files.is_vacant():
            raise StudyError(f"there is no store at {files.name}. `robust run STUDY` makes one, and prints its path.")
        plan = stored_plan(attributes, files.name)
        chunks = attributes.get("chunks")
        numerics = attributes.get("numerics_version")
        folders = attributes.get("folders", {})
        if (
            not isinstance(chunks, list)
            or len(chunks) != len(plan.sizes)
            or not all(type(n) is int and n > 0 for n in chunks)
            or not isinstance(numerics, int)
            or folders not in possible_folders(plan)
        ):
            raise StudyError(f"the attributes of {files.name} are damaged. Run the study again, with --overwrite.")
        check_folders(files, plan, folders)
        return cls(files, plan, tuple(chunks), numerics, folders, stamp=str(attributes.get("stamp", "")))

    @property
    def root_metadata(self) -> dict[str, Any]:
        attributes = {
            "title": self.plan.title,
            "format_version": FORMAT,
            "numerics_version": self.numerics,
            "robust_version": robust.__version__,
            **{f"{name}_version": version(name) for name in ("numpy", "scipy", "llvmlite")},
            "chunks": list(self.chunks),
            **({"folders": dict(self.folders)} if self.folders else {}),
            **({"stamp": self.stamp} if self.stamp else {}),
            "robust_study": plan_text(self.plan),
        }
        return {"zarr_format": 3, "node_type": "group", "attributes": attributes}

    @cached_property
    def token(self) -> str:
        """A hash that changes with whatever would make a running writer's chunks wrong for the store."""
        return sha256_of([identity_of(self.plan), self.plan.sizes, self.chunks, self.numerics, *self.folders.values()])

    @cached_property
    def simulated(self) -> dict[str, Any]:
        """What decides the metrics: the plan's identity, without its requirements."""
        return {name: table for name, table in identity_of(self.plan).items() if name != "require"}

    @cached_property
    def requirements(self) -> dict[str, str]:
        return document(self.plan.require)

    def _folder(self, name: str) -> str:
        return self.folders.get(name, name)

    def _variable(self, name: str, dtype: str, **attributes: Any) -> Array:
        if self.plan.sampled:
            attributes["coordinates"] = " ".join(map(self._folder, self.plan.sampled))
        sizes = {self._folder(dimension): size for dimension, size in self.plan.sizes.items()}
        return Array(self.files, self._folder(name), sizes, self.chunks, dtype, attributes)

    @cached_property
    def status(self) -> Array:
        flags = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(s.name.lower() for s in Status)}
        return self._variable("status", "uint8", units="1", long_name="how the run ended", token=self.token, **flags)

    @cached_property
    def results(self) -> dict[str, Array]:
        arrays = {name: self._variable(name, "float64", **labels) for name, labels in self.plan.metrics.items()}
        time_unit = self.plan.system.time.unit or "1"
        arrays["diverged_at"] = self._variable(
            "diverged_at", "float64", units=time_unit, long_name="time at which the run diverged"
        )
        arrays["passed"] = self._variable("passed", "bool", units="1", long_name=PASSED_MEANING)
        return arrays

    @cached_property
    def variables(self) -> dict[str, Array]:
        return {"status": self.status, **self.results}

    @cached_property
    def coordinates(self) -> dict[str, Array]:
        sizes = self.plan.sizes
        arrays = {}
        for name in [*sizes, *self.plan.sampled]:
            dimension = name if name in sizes else "sample"
            dtype = {"controller": "string", "sample": "int64"}.get(name, "float64")
            chunk = BLOCK if dimension == "sample" else sizes[name]
            labels = coordinate_labels(self.plan, name) if dtype == "float64" else {}
            size = {self._folder(dimension): sizes[dimension]}
            arrays[name] = Array(self.files, self._folder(name), size, (chunk,), dtype, labels)
        return arrays

    @property
    def arrays(self) -> list[Array]:
        """Every array. `status` comes first: a change to its token is what stops other writers."""
        return [self.status, *self.coordinates.values(), *self.results.values()]

    def indices(self) -> Iterator[Index]:
        """Every chunk.

        Controllers alternate, so that their kernels compile side by side and a part of a cube shows them all.
        """
        first = Array(self.files, "", {**self.plan.sizes, "controller": 1}, self.chunks)
        return ((c, *index[1:]) for index in first.indices() for c in range(len(self.plan.controllers)))

    def size(self, index: Index) -> int:
        return math.prod(map(len, self.status.region(index)))

    def scenarios(self, index: Index, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
        """The swept names, "sample", and the sampled names or those among `names`, for each cell of a chunk."""
        _, *swept, samples = self.status.region(index)
        grid = self.plan.grid(samples, swept)
        sampled = [name for name in self.plan.sampled if names is None or name in names]
        return grid | {name: self.draws(name, samples)[grid["sample"] - samples[0]] for name in sampled}

    def draws(self, name: str, samples: range) -> np.ndarray:
        first, last = samples[0] // BLOCK, samples[-1] // BLOCK
        blocks = [self.read_draws(name, block) for block in range(first, last + 1)]
        if any(block is None or np.isnan(block).any() for block in blocks):
            raise RunError(f"the values of {name} in {self.files.name} are damaged. Run the same command again.")
        return np.concatenate(blocks)[samples[0] - first * BLOCK :]  # type: ignore[arg-type]

    def read_draws(self, name: str, block: int) -> np.ndarray | None:
        """One block of a sampled name. None if its file is missing, damaged or not this store's."""
        draws = self.coordinates[name].read_whole((block,))
        if draws is None or not Sums.read(self.files, self.draw_sums_key(block), self.stamp).fit(name, rounded(draws)):
            return None
        return self.coordinates[name].cells((block,), draws)

    def read(self, name: str, index: Index, sums: Sums) -> np.ndarray | None:
        """A variable's cells in a chunk. None if its file is missing, damaged or not this store's."""
        chunk = self.variables[name].read_whole(index)
        if chunk is None or not sums.fit(name, chunk):
            return None
        return self.variables[name].cells(index, chunk)

    def sums(self, index: Index) -> Sums:
        return Sums.read(self.files, self.sums_key(index), self.stamp)

    def write(self, index: Index, results: Mapping[str, np.ndarray]) -> None:
        """Writes one chunk of every variable.

        Until `status` is there, the chunk counts as not run. Its sums follow, and so show if `status` gets lost.
        """
        with self.files.locked(exclusive=False):
            self.check_unchanged()
            written = {name: array.write(index, results[name]) for name, array in self.results.items()}
            if "cause" in results and not np.isnan(results["diverged_at"]).all():
                controller = self.plan.controllers[index[0]]
                write_causes(self.files, index, controller, self.scenarios(index, ()), results["cause"])
            self.check_unchanged()  # not every disk has a lock
            status = np.where(np.isnan(results["diverged_at"]), Status.OK, Status.DIVERGED)
            written["status"] = self.status.write(index, status)
            Sums.of(written, len(self.status.region(index)[-1])).write(self.files, self.sums_key(index), self.stamp)
            self.files.discard(self.cause_key(index))

    def write_error(self, index: Index, cause: str) -> None:
        """Marks the scenarios of a chunk that are not done as errors, and keeps the cause."""
        with self.files.locked(exclusive=False):
            self.check_unchanged()
            status = None if self.damaged(index) else self.status.read(index)
            status = np.zeros(self.size(index)) if status is None else status
            if not is_done(status).all():
                self.files.write(self.cause_key(index), cause.encode(errors="replace"))
                self.status.write(index, np.where(is_done(status), status, Status.ERROR))

    def cause_key(self, index: Index) -> str:
        return self.status.key(index).replace("/c.", "/error.") + ".txt"

    def sums_key(self, index: Index) -> str:
        return f"passed/sums.{'.'.join(map(str, index))}.json"

    def draw_sums_key(self, block: int) -> str:
        return f"sample/sums.{block}.json"

    def is_unchanged(self) -> bool:
        return read_json(self.files, "status/zarr.json").get("attributes", {}).get("token") == self.token

    def check_unchanged(self) -> None:
        if not self.is_unchanged():
            raise UnusableStore(
                f"{self.files.name} was extended, judged by other requirements, replaced or removed during this run, "
                "which has stopped writing to it."
            )

    def shard(self, part: int, parts: int) -> list[Index]:
        return list(islice(self.indices(), part, None, parts))

    def begun(self) -> list[Index]:
        """The chunks that have a status file, or have had one."""
        present = self.files.keys_in("passed") | self.files.keys_in("status")
        return [
            index for index in self.indices() if self.status.key(index) in present or self.sums_key(index) in present
        ]

    def damaged(self, index: Index) -> list[str]:
        """The variables whose file of this chunk is missing, damaged or not this store's."""
        sums = self.sums(index)
        return [name for name in self.variables if self.read(name, index, sums) is None]

    def is_finished(self, index: Index, ignored: Sequence[str] = ()) -> bool:
        """Whether all its scenarios are done, and all its variables but the `ignored` are intact."""
        status = self.status.read(index)
        return status is not None and bool(is_done(status).all()) and set(self.damaged(index)) <= set(ignored)

    def unfinished(self, indices: Sequence[Index], ignored: Sequence[str] = ()) -> list[Index]:
        """The chunks among `indices` that are still to be run.

        Every file of a finished chunk is read, so what a power cut or a bad copy damaged is among them.
        """
        begun = list(set(self.begun()).intersection(indices))
        flags = self.files.each(lambda index: self.is_finished(index, ignored), begun)
        finished = {index for index, flag in zip(begun, flags, strict=True) if flag}
        return [index for index in indices if index not in finished]


def coordinate_labels(plan: Plan, name: str) -> dict[str, str]:
    definition = definitions(plan.system).get(name, Definition(None, ()))
    return {"units": plan.units.get(name) or definition.unit or "1", "long_name": definition.meaning or name}

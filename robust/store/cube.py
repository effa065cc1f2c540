"""A store: the arrays that a study has, and the reading and writing of one chunk's worth of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import robust
from robust.engine import NUMERICS
from robust.errors import RunError, StudyError
from robust.model.names import Definition, definitions
from robust.store.arrays import Array, Index, read_json
from robust.store.files import Files, UnusableStore
from robust.study.plan import Plan, digest, restore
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


def stored_plan(attributes: Mapping[str, Any], name: str) -> Plan:
    if not isinstance(attributes.get("format_version"), int) or not isinstance(attributes.get("robust_study"), str):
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


class Cube:
    def __init__(self, files: Files, plan: Plan, chunks: tuple[int, ...]) -> None:
        self.files, self.plan, self.chunks = files, plan, chunks

    @classmethod
    def at(cls, location: str | Path) -> Cube:
        files = Files(location)
        attributes = root_attributes(files)
        if not attributes and files.is_vacant():
            raise StudyError(f"there is no store at {files.name}. `robust run STUDY` makes one, and prints its path.")
        plan, chunks = stored_plan(attributes, files.name), attributes.get("chunks")
        if (
            not isinstance(chunks, list)
            or len(chunks) != len(plan.sizes)
            or not all(type(n) is int and n > 0 for n in chunks)
        ):
            raise StudyError(f"the attributes of {files.name} are damaged. Run the study again, with --overwrite.")
        return cls(files, plan, tuple(chunks))

    @property
    def root_metadata(self) -> dict[str, Any]:
        attributes = {
            "title": self.plan.title,
            "format_version": FORMAT,
            "numerics_version": NUMERICS,
            "robust_version": robust.__version__,
            **{f"{name}_version": version(name) for name in ("numpy", "scipy", "numba", "sympy")},
            "chunks": list(self.chunks),
            "robust_study": self.plan.text,
        }
        return {"zarr_format": 3, "node_type": "group", "attributes": attributes}

    @cached_property
    def token(self) -> str:
        """Changes with whatever would make a running writer's chunks wrong for the store."""
        return digest([self.plan.identity(), self.plan.sizes, self.chunks, NUMERICS])

    def _variable(self, name: str, dtype: str, **attributes: Any) -> Array:
        if self.plan.sampled:
            attributes["coordinates"] = " ".join(self.plan.sampled)
        return Array(self.files, name, self.plan.sizes, self.chunks, dtype, attributes)

    @cached_property
    def status(self) -> Array:
        flags = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(s.name.lower() for s in Status)}
        return self._variable("status", "uint8", units="1", long_name="how the run ended", token=self.token, **flags)

    @cached_property
    def results(self) -> dict[str, Array]:
        arrays = [self._variable(name, "float64", **labels) for name, labels in self.plan.metrics.items()]
        time_unit = self.plan.system.time.unit or "1"
        arrays.append(
            self._variable("diverged_at", "float64", units=time_unit, long_name="time at which the run diverged")
        )
        arrays.append(self._variable("passed", "bool", units="1", long_name=PASSED_MEANING))
        return {array.name: array for array in arrays}

    @cached_property
    def coordinates(self) -> dict[str, Array]:
        sizes, arrays = self.plan.sizes, {}
        for name in [*sizes, *self.plan.sampled]:
            dimension = name if name in sizes else "sample"
            dtype = {"controller": "string", "sample": "int64"}.get(name, "float64")
            chunk = BLOCK if dimension == "sample" else sizes[name]
            labels = coordinate_labels(self.plan, name) if dtype == "float64" else {}
            arrays[name] = Array(self.files, name, {dimension: sizes[dimension]}, (chunk,), dtype, labels)
        return arrays

    @property
    def arrays(self) -> list[Array]:
        """`status` comes first: a change to its token is what stops other writers."""
        return [self.status, *self.coordinates.values(), *self.results.values()]

    def indices(self) -> Iterator[Index]:
        """Controllers alternate, so that their kernels compile side by side and a part of a cube shows them all."""
        first = Array(self.files, "", {**self.plan.sizes, "controller": 1}, self.chunks)
        return ((c, *index[1:]) for index in first.indices() for c in range(len(self.plan.controllers)))

    def size(self, index: Index) -> int:
        return math.prod(map(len, self.status.region(index)))

    def scenarios(self, index: Index) -> dict[str, np.ndarray]:
        """The varied names and "sample", for each cell of a chunk."""
        _, *swept, samples = self.status.region(index)
        *cells, sample = [cell.ravel() for cell in np.meshgrid(*swept, samples, indexing="ij")]
        values = {
            name: np.array(self.plan.sweep[name])[cell] for name, cell in zip(self.plan.sweep, cells, strict=True)
        }
        return (
            values
            | {name: self._draws(name, samples)[sample - samples[0]] for name in self.plan.sampled}
            | {"sample": sample}
        )

    def _draws(self, name: str, samples: range) -> np.ndarray:
        first, last = samples[0] // BLOCK, samples[-1] // BLOCK
        blocks = [self.coordinates[name].read((block,)) for block in range(first, last + 1)]
        if any(block is None or np.isnan(block).any() for block in blocks):
            raise RunError(f"the values of {name} in {self.files.name} are damaged. Run the same command again.")
        return np.concatenate(blocks)[samples[0] - first * BLOCK :]  # type: ignore[arg-type]

    def write(self, index: Index, results: Mapping[str, np.ndarray]) -> None:
        """`status` goes last: until it is there, the chunk counts as not run."""
        with self.files.locked(exclusive=False):
            self.check_unchanged()
            for name, array in self.results.items():
                array.write(index, results[name])
            if not self.files.is_local:  # no lock has kept others out
                self.check_unchanged()
            self.status.write(index, np.where(np.isnan(results["diverged_at"]), Status.OK, Status.DIVERGED))
            self.files.delete(self.cause_key(index))

    def write_error(self, index: Index, cause: str) -> None:
        with self.files.locked(exclusive=False):
            self.check_unchanged()
            status = self.status.read(index) if self.is_intact(index) else None
            status = np.zeros(self.size(index)) if status is None else status
            if not is_done(status).all():
                self.files.write(self.cause_key(index), cause.encode(errors="replace"))
                self.status.write(index, np.where(is_done(status), status, Status.ERROR))

    def cause_key(self, index: Index) -> str:
        return self.status.key(index).replace("/c.", "/error.") + ".txt"

    def check_unchanged(self) -> None:
        if read_json(self.files, "status/zarr.json").get("attributes", {}).get("token") != self.token:
            raise UnusableStore(
                f"{self.files.name} was extended, replaced or removed during this run, which has stopped writing to it."
            )

    def is_intact(self, index: Index) -> bool:
        return all(array.read(index) is not None for array in (self.status, *self.results.values()))

    def is_finished(self, index: Index) -> bool:
        status = self.status.read(index)
        return status is not None and bool(is_done(status).all()) and self.is_intact(index)


def coordinate_labels(plan: Plan, name: str) -> dict[str, str]:
    definition = definitions(plan.system).get(name, Definition(None, ()))
    return {"units": plan.units.get(name) or definition.unit or "1", "long_name": definition.meaning or name}

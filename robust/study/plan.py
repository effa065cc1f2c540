"""A resolved study: all that is needed to compute any of its scenarios, as data that refers to no file."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from robust.engine.formula import Formula
from robust.engine.graph import Node, evaluate, varied_in
from robust.engine.program import Program, build
from robust.engine.run import Loop, Tables
from robust.errors import located, quoted
from robust.model import System
from robust.model.functions import Expr, names_in
from robust.model.names import equations, metric_labels
from robust.model.records import document, expression, read_dotted, read_entries, read_text
from robust.study import sampling as sampler
from robust.study.distributions import Distribution
from robust.study.sampling import Sampling
from robust.study.stored_signal import StoredSignal, read_json, stored_key
from robust.study.tune import Tune


@dataclass(frozen=True, eq=False)
class Plan:
    """`system` has the study's `compare`, `time`, `set` and `metrics` merged into it.

    `listed` has the columns of the sampling file. Only their names and `listed_digest` are stored with the study; a
    plan that comes from a store has no values in them, as those are the cube's coordinates.

    `fixed` has the uncertain names that were given one value. They are still drawn, in vain, so that the other names
    keep their draws. `directory` is where the logs were read, and is not stored.
    """

    system: System
    sweep: Mapping[str, tuple[float, ...]]
    uncertain: Mapping[str, Distribution]
    sampling: Sampling
    require: Mapping[str, Expr]
    tune: Tune | None = None
    title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    tables: Tables = field(default_factory=dict)
    listed: Mapping[str, Sequence[float]] = field(default_factory=dict)
    listed_digest: str = ""
    fixed: Mapping[str, Distribution] = field(default_factory=dict)
    directory: Path | None = None

    @property
    def controllers(self) -> Sequence[str]:
        return self.system.compare

    @property
    def sampled(self) -> tuple[str, ...]:
        return (*self.listed, *self.uncertain)

    @property
    def varied(self) -> tuple[str, ...]:
        return (*self.sweep, *self.sampled)

    @property
    def ranges(self) -> dict[str, Distribution]:
        """Of the uncertain names and of the gains to be tuned."""
        return {**self.uncertain, **(self.tune.gains if self.tune else {})}

    @property
    def sizes(self) -> dict[str, int]:
        swept = {name: len(values) for name, values in self.sweep.items()}
        return {"controller": len(self.controllers), **swept, "sample": self.sampling.samples}

    @property
    def total(self) -> int:
        return math.prod(self.sizes.values())

    @cached_property
    def metrics(self) -> dict[str, dict[str, str]]:
        return metric_labels(self.system)

    def draws(self) -> Iterator[dict[str, np.ndarray]]:
        for number, block in enumerate(sampler.draws({**self.uncertain, **self.fixed}, self.sampling)):
            rows = slice(number * sampler.BLOCK, (number + 1) * sampler.BLOCK)
            drawn = {name: values for name, values in block.items() if name not in self.fixed}
            yield {name: np.array(values[rows]) for name, values in self.listed.items()} | drawn

    def for_replay(self) -> Plan:
        """With every uncertain name fixed a cube has one sample, but each of the study's own can still be replayed."""
        if self.sampled or not self.fixed or self.sampling.samples > 1:
            return self
        corners = self.sampling.method == "corners"
        samples = sampler.corner_count(self.fixed) if corners else sampler.DEFAULT_SAMPLES
        return replace(self, sampling=self.sampling.model_copy(update={"samples": samples}))

    @cached_property
    def _programs(self) -> dict[tuple[str, tuple[str, ...]], Program]:
        return {}

    def loop(self, controller: str, also_varied: Iterable[str] = ()) -> Loop:
        varied = tuple(dict.fromkeys([*self.varied, *also_varied]))
        return Loop(self.system, controller, varied, self.system.time.method, self.sampling.seed, self.tables)

    def program(self, controller: str, also_varied: Iterable[str] = ()) -> Program:
        loop = self.loop(controller, also_varied)
        if (controller, loop.varied) not in self._programs:
            self._programs[controller, loop.varied] = build(loop)
        return self._programs[controller, loop.varied]

    @property
    def clock_names(self) -> list[str]:
        """The varied names that the clock depends on. Only scenarios that agree in them can share lanes."""
        return varied_in(self.program(self.controllers[0]).clock.values())

    def constants(self, also_varied: Sequence[str] = ()) -> dict[str, Node]:
        """The names that keep one value over a run."""
        return {
            k: x for controller in self.controllers for k, x in self.program(controller, also_varied).constants.items()
        }

    def formula(self, value: Expr) -> Formula:
        return Formula(value, [*self.metrics, *self.constants(), *self.varied])

    @cached_property
    def requirements(self) -> dict[str, Formula]:
        with located("require"):
            return read_entries(self.require, self.formula, str)

    @property
    def required_metrics(self) -> list[str]:
        return [name for formula in self.requirements.values() for name in formula.names if name in self.metrics]

    def inputs_of(self, formula: Formula) -> list[str]:
        """The varied names that the constants in `formula` depend on."""
        constants = self.constants()
        return varied_in(constants[name] for name in formula.names if name in constants)

    def compute(self, formula: Formula, values: Mapping[str, Any]) -> Any:
        """`values` has metrics and varied names. The other constants are worked out from those."""
        missing = [name for name in formula.names if name not in values]
        constants = self.constants([name for name in self.constants() if name in values]) if missing else {}
        return formula({**{name: evaluate(constants[name], values) for name in missing}, **values})

    def passed(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        passed = np.isnan(values["diverged_at"])
        for requirement in self.requirements.values():
            passed = passed & (self.compute(requirement, values) == 1)
        return passed

    def document(self, labels: bool = True) -> dict[str, Any]:
        """A study file's tables, with every equation spelt out; then what the study took from its sampling file."""
        system = document(self.system, labels)
        tables: dict[str, Any] = {
            "title": self.title,
            "compare": system["compare"],
            "plant": system["plant"],
            "controller": system.get("controllers"),
            **{name: system.get(name) for name in ("time", "set", "metrics")},
            "sweep": document(self.sweep),
            "uncertain": {
                name: distribution.document() for name, distribution in {**self.uncertain, **self.fixed}.items()
            },
            "sampling": self.sampling.model_dump(mode="json", exclude_none=True),
            "units": dict(self.units),
            "require": document(self.require),
            "tune": self.tune and self.tune.document(),
            "listed": {"names": list(self.listed), "sha256": self.listed_digest} if self.listed else None,
        }
        return {name: table for name, table in tables.items() if table}

    @cached_property
    def _signals(self) -> list[StoredSignal]:
        return [StoredSignal(key, times, values) for key, (times, values) in self.tables.items()]

    @cached_property
    def text(self) -> str:
        """The document and the logged signals, as JSON."""
        tables = self.document()
        listed = tables.pop("listed", None)
        parts = [json.dumps(tables, allow_nan=False).removesuffix("}")]
        if self.tables:
            parts.append(f'"tables": [{", ".join(signal.text() for signal in self._signals)}]')
        if listed:
            parts.append(f'"listed": {json.dumps(listed)}')
        return ", ".join(parts) + "}"

    def identity(self) -> dict[str, Any]:
        """What decides the numbers in the cube, but for how many samples it has."""
        tables = self.document(labels=False)
        for label in ("title", "units", "tune"):
            tables.pop(label, None)
        tables["sampling"] = self.sampling.model_dump(include={"method", "seed"})
        tables.pop("uncertain", None)
        if self.uncertain:
            tables["uncertain"] = {name: distribution.document() for name, distribution in self.uncertain.items()}
        if places := sampler.idle_dimensions(self.uncertain, self.fixed, self.sampling.method):
            tables["sampling"]["fixed"] = places
        tables["tables"] = {signal.label: signal.digest for signal in self._signals}
        tables["order of dimensions"] = list(self.sizes)
        others = {name.partition(".")[0] for x, _ in equations(self.system) for name in names_in(x)}
        tables["controller"] = {
            k: x for k, x in tables.get("controller", {}).items() if k in (*self.controllers, *others)
        }
        return tables


def with_one_method(identity: Mapping[str, Any]) -> dict[str, Any]:
    """As numerics 1 had it: where the method is left to each scenario, it was Euler's for all."""
    return {**identity, "time": {"method": "euler", **identity.get("time", {})}}


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


@lru_cache(maxsize=8)
def restore(text: str) -> Plan:
    """The plan whose `text` this is."""
    tables = read_json(text)
    sampling = Sampling.read(tables["sampling"])
    drawn = {name: Distribution.read(value) for name, value in tables.get("uncertain", {}).items()}
    fixed = {name: drawn.pop(name) for name in sampling.fixed or () if name in drawn}
    shared = {name: tables[name] for name in ("plant", "compare", "time", "set", "metrics") if name in tables}
    listed = tables.get("listed", {"names": [], "sha256": ""})
    return Plan(
        system=System(controllers=tables.get("controller", {}), **shared),
        sweep={name: tuple(map(float, values)) for name, values in tables.get("sweep", {}).items()},
        uncertain=drawn,
        fixed=fixed,
        sampling=sampling,
        require=read_entries(tables.get("require", {}), expression),
        tune=Tune.read(tables["tune"]) if "tune" in tables else None,
        title=tables.get("title", ""),
        units=read_dotted(tables.get("units", {}), read_text),
        tables={stored_key(table): (table["t"], table["values"]) for table in tables.get("tables", [])},
        listed=dict.fromkeys(listed["names"], ()),
        listed_digest=listed["sha256"],
    )


def differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """How two identities differ, in words."""
    if isinstance(old or {}, dict) and isinstance(new or {}, dict) and (isinstance(old, dict) or isinstance(new, dict)):
        for name in dict.fromkeys([*(old or {}), *(new or {})]):
            inner = f"{key}.{name}" if " " in key else f"{key} {name}" if key else f"[{name}]"
            yield from differences((old or {}).get(name), (new or {}).get(name), inner)
    elif old != new:
        before, now = ("not given" if value is None else quoted(value, 60) for value in (old, new))
        yield (
            f"{key} has changed"
            if before == now or key.startswith(("[tables]", "[listed]"))
            else f"{key} was {before}, and is now {now}"
        )

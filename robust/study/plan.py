"""A resolved study: all that is needed to compute any of its scenarios, as data that refers to no file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from pathlib import Path
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from robust.engine import Grid, Tables, metric_labels
from robust.model.expression import Expr, TableKey
from robust.model.system import SystemSpec
from robust.study.distributions import Distribution
from robust.study.sampling import BLOCK, DEFAULT_SAMPLES, Sampling, corner_count, draws
from robust.study.tune import Tune


@dataclass(frozen=True, eq=False)
class Plan:
    """A study with every default filled in and every file read.

    `system` has the study's `compare`, `time`, `set` and `metrics` merged into it.

    `listed` has the columns of the sampling file. Only their names and `listed_sha256` are stored with the study; a
    plan that comes from a store has no values in them, as those are the cube's coordinates.

    `fixed` has the uncertain names that were given one value. They are still drawn, in vain, so that the other names
    keep their draws. `directory` is where the logs were read, and is not stored.
    """

    system: SystemSpec
    sweep: Mapping[str, tuple[float, ...]]
    uncertain: Mapping[str, Distribution]
    sampling: Sampling
    require: Mapping[str, Expr]
    tune: Tune | None = None
    title: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    tables: Tables = field(default_factory=dict)
    lookups: Mapping[TableKey, Grid] = field(default_factory=dict)
    listed: Mapping[str, Sequence[float]] = field(default_factory=dict)
    listed_sha256: str = ""
    fixed: Mapping[str, Distribution] = field(default_factory=dict)
    directory: Path | None = None

    @property
    def controllers(self) -> Sequence[str]:
        return self.system.compare

    @property
    def controllers_in_use(self) -> list[str]:
        """The compared controllers, and the one to be tuned."""
        tuned = [self.tune.controller] if self.tune else []
        return list(dict.fromkeys([*self.controllers, *tuned]))

    @property
    def gains(self) -> Mapping[str, Distribution]:
        """The range of each gain to be tuned."""
        return self.tune.gains if self.tune else {}

    @property
    def sampled(self) -> tuple[str, ...]:
        return (*self.listed, *self.uncertain)

    @property
    def varied(self) -> tuple[str, ...]:
        return (*self.sweep, *self.sampled)

    @property
    def ranges(self) -> dict[str, Distribution]:
        """The distributions of the uncertain names and of the gains to be tuned."""
        return {**self.uncertain, **self.gains}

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
        """The values of the sampled names, a block at a time."""
        for number, block in enumerate(draws({**self.uncertain, **self.fixed}, self.sampling)):
            rows = slice(number * BLOCK, (number + 1) * BLOCK)
            drawn = {name: values for name, values in block.items() if name not in self.fixed}
            yield {name: np.array(values[rows]) for name, values in self.listed.items()} | drawn

    def samples(self) -> Iterator[dict[str, np.ndarray]]:
        """The `draws`, with the number of each "sample"."""
        count = self.sampling.samples
        for first, block in zip(range(0, count, BLOCK), self.draws(), strict=True):
            yield block | {"sample": np.arange(first, min(first + BLOCK, count))}

    def for_replay(self) -> Plan:
        """The plan whose samples can be replayed.

        With every uncertain name fixed a cube has one sample, but each of the study's own can still be replayed.
        """
        if self.sampled or not self.fixed or self.sampling.samples > 1:
            return self
        corners = self.sampling.method == "corners"
        samples = corner_count(self.fixed) if corners else DEFAULT_SAMPLES
        return replace(self, sampling=replace(self.sampling, samples=samples))

    def grid(self, samples: Sequence[int] | np.ndarray, places: Sequence[Sequence[int]] = ()) -> dict[str, np.ndarray]:
        """The swept names and "sample", flat and in the cube's order: every cell with each of these samples.

        `places` may choose the cells, by some indices along each sweep.
        """
        axes = [np.array(values) for values in self.sweep.values()]
        if places:
            axes = [axis[list(chosen)] for axis, chosen in zip(axes, places, strict=True)]
        grids = np.meshgrid(*axes, samples, indexing="ij")
        return {name: grid.ravel() for name, grid in zip([*self.sweep, "sample"], grids, strict=True)}

    def scenarios(self) -> dict[str, np.ndarray]:
        """The varied names and "sample", for all of one controller's scenarios."""
        grid = self.grid(np.arange(self.sampling.samples))
        blocks = list(self.draws())
        draws = {name: np.concatenate([block[name] for block in blocks]) for name in self.sampled}
        return grid | {name: values[grid["sample"]] for name, values in draws.items()}


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def per_plan(
    function: Callable[Concatenate[Plan, Arguments], Result],
) -> Callable[Concatenate[Plan, Arguments], Result]:
    """Keeps a function's results for as long as their plan lives. Its other arguments are given by position."""
    name = f"{function.__module__}.{function.__name__}"

    @wraps(function)
    def kept(plan: Plan, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        results = vars(plan).setdefault("_results", {})
        if (name, arguments) not in results:
            results.setdefault((name, arguments), function(plan, *arguments, **keywords))
        return results[name, arguments]

    return kept

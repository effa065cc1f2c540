"""Fresh scenarios: one set to choose among the gains, and others to measure them."""

import dataclasses
import math

import numpy as np

from robust.analysis.intervals import binomial_interval
from robust.analysis.searches import affordable
from robust.errors import StudyError
from robust.execution.simulator import Arrays
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.tune import Tune

CHOOSING, MEASURING = 2**61, 2**62  # are added to the seed
_FEWEST = 64  # scenarios to choose on, and samples to measure the chosen gains on; unless the study says how many
_MOST_SCENARIOS = 20_000_000
_CAUTION = 1.3  # standard errors


class Fresh:
    """Another seed gives fresh noise, and fresh plants too unless the study lists them."""

    def __init__(self, plan: Plan, tune: Tune) -> None:
        self.plan, self.tune = plan, tune
        self.cells = plan.total // plan.sampling.samples
        self.is_listed = bool(plan.listed) or plan.sampling.method == "corners"
        self.is_noisy = "sample" in compiled(plan, tune.controller, tune.gains).inputs
        self.is_random = self.is_noisy or (bool(plan.uncertain) and plan.sampling.method != "corners")
        self.is_proving = tune.confidence is not None and self.is_random
        if tune.confidence is not None:
            self._check_confidence()

    def _check_confidence(self) -> None:
        key = ("tune", "confidence")
        if self.is_listed:
            problem = "a guarantee needs fresh plants, which a `file` or `corners` cannot give. Sample from ranges."
            raise StudyError(problem, key)
        if self.is_proving and self.samples_to_show(1.0, 0) is None:
            rate = f"{self.tune.pass_rate:.10g}"
            raise StudyError(f"no run of samples can show a pass rate of {rate}. Lower `pass_rate`, as to 0.99.", key)

    def of(self, seed: int, samples: int) -> Plan:
        sampling = dataclasses.replace(self.plan.sampling, seed=(self.plan.sampling.seed + seed) % 2**63)
        if not self.is_listed:
            sampling = dataclasses.replace(sampling, samples=samples if self.is_random else 1)
        if self.is_proving:  # the interval is exact for independent draws
            sampling = dataclasses.replace(sampling, method="random")
        return dataclasses.replace(self.plan, sampling=sampling)

    @property
    def usual_samples(self) -> int:
        return self.tune.validation or max(4 * self.plan.sampling.samples, math.ceil(_FEWEST / self.cells))

    @property
    def samples_to_choose(self) -> int:
        """A guarantee needs enough to see some failures at the limit."""
        if not self.is_proving:
            return self.usual_samples
        rare = 1 / (1 - self.tune.pass_rate)
        scenarios = affordable(
            self.plan, 0.05, fewest=math.ceil(15 * rare), most=math.ceil(200 * rare), dear=math.ceil(8 * rare)
        )
        return max(self.usual_samples, math.ceil(scenarios / self.cells))

    @property
    def samples_to_measure(self) -> int:
        return self.tune.validation or max(self.usual_samples, min(_FEWEST, _MOST_SCENARIOS // 20 // self.cells))

    def level(self, attempt: int) -> float:
        """Of an interval. The lower tails of all attempts add up to less than 1 - confidence."""
        return 1 - (1 - (self.tune.confidence or 0.95)) / 2**attempt

    def interval(self, rate: float, samples: int, attempt: int = 0) -> tuple[float, float]:
        """The cells of a sample share its plant and noise, so it counts once. With nothing random, a rate is exact."""
        if not self.is_random:
            return rate, rate
        low, high = binomial_interval(rate * samples, samples, self.level(attempt))
        return float(low), float(high)

    def cautious_rate(self, results: Arrays) -> float:
        """A pass rate that the next set of scenarios will probably reach."""
        passed = results["passed"].reshape(self.cells, -1)
        shares = passed.mean(axis=0)
        by_sample = shares.mean() - _CAUTION * shares.std() / math.sqrt(len(shares))
        return float(min(by_sample, binomial_interval(passed.sum(), passed.size, 0.6)[0]))

    def samples_to_show(self, rate: float, attempt: int) -> int | None:
        """How many will probably show the pass rate, if it truly is `rate`. None if they are too many."""
        target = self.tune.pass_rate
        if target >= rate:
            return None
        needed = math.ceil(60 / (1 - target))
        most = min(max(needed, affordable(self.plan, 5, 1, 10**6, dear=1) // self.cells), _MOST_SCENARIOS // self.cells)
        counts = np.unique(np.geomspace(min(self.samples_to_measure, most), most, 80).round())
        seen = rate - _CAUTION * np.sqrt(rate * (1 - rate) / counts)
        enough = binomial_interval(np.maximum(seen, 0) * counts, counts, self.level(attempt))[0] >= target
        return int(counts[enough.argmax()]) if enough.any() else None

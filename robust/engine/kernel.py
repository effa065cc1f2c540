"""The one fast function: a batch of scenarios in, their metrics out."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from robust.engine import cache
from robust.engine.graph import Stage, evaluate
from robust.engine.modes import mode_count
from robust.engine.program import Program
from robust.engine.simd.target import lane_count
from robust.engine.source import Writer
from robust.errors import StudyError

MAX_TRACE_BYTES = 4e9

# The varied names and "sample", each with a value per scenario
Scenarios = Mapping[str, np.ndarray]


class Kernel:
    """Computes `metrics` (by default all) and `diverged_at`. It is compiled, or loaded, when it first runs."""

    def __init__(
        self, program: Program, metrics: Sequence[str] | None = None, lanes: int | None = None, traced: bool = False
    ) -> None:
        self.program, self.lanes = program, lanes or lane_count()
        self.metrics = list(program.metrics if metrics is None else metrics)
        results = [*(program.metrics[name] for name in self.metrics), program.diverged_at]
        signals = list(program.signals.values()) if traced else []
        self.source = Writer(results, program.finished, signals, program.counter, self.lanes).source()

    def __call__(self, scenarios: Scenarios, trace: np.ndarray | None = None) -> dict[str, np.ndarray]:
        results = np.empty((len(self.metrics) + 1, len(scenarios["sample"])))
        for members, clock in clock_groups(self.program, scenarios):
            group = {name: np.asarray(values, dtype=float)[members] for name, values in scenarios.items()}
            results[:, members] = self._run(group, clock, np.empty(0) if trace is None else trace)
        results[:-1, ~np.isnan(results[-1])] = np.nan
        results[np.isnan(results)] = np.nan  # a NaN's sign and payload differ between CPUs
        return dict(zip([*self.metrics, "diverged_at"], results + 0.0, strict=True))  # and -0 is 0

    def _run(self, group: Scenarios, clock: Mapping[str, float], trace: np.ndarray) -> np.ndarray:
        count, lanes, steps = len(group["sample"]), self.lanes, step_count(clock)
        blocks = -(-count // lanes)
        fraction = Fraction(clock["time.step"]).limit_denominator(10**7)
        exact = float(fraction) == clock["time.step"] and fraction.numerator * steps < 2**53
        shared = {
            **clock,
            "steps": steps,
            "step_numerator": fraction.numerator if exact else clock["time.step"],
            "step_denominator": fraction.denominator if exact else 1,
            "mode_count": mode_count(steps),
            "line_capacity": 1 << longest_delay(self.program, group, steps).bit_length(),
        }
        numbers = np.array([shared[x.data] if x.known is None else x.known for x in self.source.numbers], dtype=float)
        varied = np.empty((blocks, len(self.source.varied), lanes))
        for row, name in enumerate(self.source.varied):
            varied[:, row] = np.pad(group[name], (0, blocks * lanes - count), mode="edge").reshape(blocks, lanes)
        results = np.empty((blocks, len(self.metrics) + 1, lanes))
        lines = len(self.program.lines) * int(shared["line_capacity"])
        modes = self.program.memories * 3 * int(shared["mode_count"])
        work = [_aligned(rows * lanes) for rows in (self.source.state_rows, self.source.ahead_rows, lines, modes)]
        kernel = cache.compiled(self.source.text)
        kernel(numbers, varied.ravel(), results.ravel(), trace, self.program.tables, *work, blocks)
        return results.transpose(1, 0, 2).reshape(-1, blocks * lanes)[:, :count]


def trajectory(program: Program, scenario: Mapping[str, float]) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """One scenario's signals from t = 0 to its end, and its metrics."""
    scenarios = {name: np.array([value]) for name, value in scenario.items()}
    ((_, clock),) = clock_groups(program, scenarios)
    if (size := step_count(clock) * len(program.signals) * 8) > MAX_TRACE_BYTES:
        raise StudyError(
            f"a replay of this run would take {size / 1e9:.0f} GB. Replay its study with a shorter time.duration."
        )
    trace = np.full((step_count(clock) + 1, len(program.signals)), np.nan)
    metrics = {name: float(x[0]) for name, x in Kernel(program, lanes=1, traced=True)(scenarios, trace.ravel()).items()}
    reached = ~np.isnan(trace[:, 0]) & ~(trace[:, 0] > metrics["diverged_at"])
    return dict(zip(program.signals, trace[: reached.sum()].T, strict=True)), metrics


def clock_groups(program: Program, scenarios: Scenarios) -> Iterator[tuple[np.ndarray | slice, dict[str, float]]]:
    """The scenarios that share a clock, and that clock."""
    values = np.broadcast_arrays(*(evaluate(node, scenarios) for node in program.clock.values()))
    if values[0].ndim == 0:
        yield slice(None), dict(zip(program.clock, map(float, values), strict=True))
        return
    clocks, groups = np.unique(np.column_stack(values), axis=0, return_inverse=True)
    for group, clock in enumerate(clocks):
        yield np.flatnonzero(groups == group), dict(zip(program.clock, map(float, clock), strict=True))


def step_count(clock: Mapping[str, float]) -> int:
    return round(clock["time.duration"] / clock["time.step"])


def longest_delay(program: Program, scenarios: Scenarios, steps: int) -> int:
    """In steps. A delay that changes during the run may reach back to its start."""
    reaches = [
        np.nanmax(evaluate(x, scenarios), initial=0) if x.stage == Stage.CONSTANT else steps for x in program.lines
    ]
    return int(min(max(reaches, default=0), steps))


def _aligned(size: int) -> np.ndarray:
    """An array that starts on a cache line."""
    padded = np.empty(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size]

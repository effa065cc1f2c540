"""The one fast function: a batch of scenarios in, their metrics out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from robust.engine.graph.nodes import Node, Stage, evaluate
from robust.engine.graph.operations.memories import mode_count
from robust.engine.loop.noise import NOISE_SEEDS, NOISE_STRETCHES
from robust.engine.loop.program import Program
from robust.engine.machine import cache
from robust.engine.machine.halt import current_halt
from robust.engine.machine.source import ARRAYS, Source, Writer
from robust.engine.machine.target import lane_count
from robust.errors import StudyError

MAX_TRACE_BYTES = 4e9
_KEPT_SIGNAL_BYTES = 32_000_000
_LONG_STEP = 3000  # vector instructions

# The varied names and "sample", each with a value per scenario
Scenarios = Mapping[str, np.ndarray]
# Starts a loop's external code anew for one block of scenarios, and returns the array that the kernel shares with it
Exchange = Callable[[], np.ndarray]


class Kernel:
    """Computes `metrics` (by default all) and `diverged_at`. It is compiled, or loaded, when it first runs."""

    def __init__(
        self, program: Program, metrics: Sequence[str] | None = None, lanes: int | None = None, traced: bool = False
    ) -> None:
        self.program = program
        self.lanes = lanes or _width(program)
        self.metrics = list(program.metrics if metrics is None else metrics)
        results = [*(program.results[name] for name in self.metrics), program.diverged_at]
        signals = list(program.signals.values()) if traced else []
        self.source = Writer(results, program.finished, signals, program.counter, self.lanes).source()

    def __call__(
        self,
        scenarios: Scenarios,
        trace: np.ndarray | None = None,
        exchange: Exchange | None = None,
        shared: Mapping[str, float] | None = None,
    ) -> dict[str, np.ndarray]:
        results = np.empty((len(self.metrics) + 1, len(scenarios["sample"])))
        for members, clock in clock_groups(self.program, scenarios):
            group = {name: np.asarray(values, dtype=float)[members] for name, values in scenarios.items()}
            numbers = {**shared_numbers(clock), **(shared or {})}
            results[:, members] = _run(self.program, self.source, group, numbers, trace, exchange)
        results[:-1, ~np.isnan(results[-1])] = np.nan
        results[np.isnan(results)] = np.nan  # a NaN's sign and payload differ between CPUs
        return dict(zip([*self.metrics, "diverged_at"], results + 0.0, strict=True))  # and -0 is 0


def _width(program: Program) -> int:
    """How many lanes to use. A long step keeps the CPU busy on half of them, and then compiles in half the time."""
    return lane_count() // (2 if program.cost > _LONG_STEP else 1)


class Probe:
    """Gives the values that some nodes have in one step of one scenario."""

    def __init__(self, program: Program, nodes: Sequence[Node], exchange: Exchange | None = None) -> None:
        self.program = program
        self.exchange = exchange
        finished = program.counter >= program.counter.graph.shared("stop")
        self.source = Writer(nodes, finished, [], program.counter, 1).source()

    def __call__(self, scenario: Scenarios, step: int) -> list[float]:
        ((_, clock),) = clock_groups(self.program, scenario)
        shared = shared_numbers(clock) | {"stop": step}
        return _run(self.program, self.source, scenario, shared, None, self.exchange)[:, 0].tolist()


class Pointwise:
    """Gives some nodes that have no memory, for each of many points."""

    def __init__(self, nodes: Sequence[Node], lanes: int) -> None:
        graph = nodes[0].graph
        self.graph = graph
        self.source = Writer(nodes, graph.node(True), [], graph.register("n", varying=False), lanes).source()
        self.code = cache.compiled(self.source)

    def __call__(
        self, points: Scenarios, shared: Mapping[str, float] | None = None, exchange: np.ndarray | None = None
    ) -> np.ndarray:
        """A row for each node."""
        given = {"tables": self.graph.tables, "exchange": np.empty(0) if exchange is None else exchange}
        return _called(self.code, self.source, points, shared or {}, given)


def shared_numbers(clock: Mapping[str, float]) -> dict[str, float]:
    """The clock, and what follows from it alone."""
    steps = step_count(clock)
    fraction = Fraction(clock["time.step"]).limit_denominator(10**7)
    exact = float(fraction) == clock["time.step"] and fraction.numerator * steps < 2**53
    return {
        **clock,
        "steps": steps,
        "step_numerator": fraction.numerator if exact else clock["time.step"],
        "step_denominator": fraction.denominator if exact else 1,
        "mode_count": mode_count(steps),
    }


def _run(
    program: Program,
    source: Source,
    group: Scenarios,
    shared: Mapping[str, float],
    trace: np.ndarray | None,
    exchange: Exchange | None,
) -> np.ndarray:
    lanes = source.width
    capacity = 1 << longest_delay(program, group, int(shared["steps"])).bit_length()
    kept_tiles = _kept_tiles(source, int(shared["steps"])) if len(group["sample"]) > lanes else 0
    code = cache.compiled(source)
    arrays = {
        "ahead": _aligned(source.ahead_rows * (kept_tiles + 1) * lanes),
        "lines": _aligned(len(program.lines) * capacity * lanes),
        "modes": _aligned(program.memories * 3 * int(shared["mode_count"]) * lanes),
        "tables": program.tables,
        "trace": np.empty(0) if trace is None else trace,
        "exchange": exchange() if exchange else np.empty(0),
        "tiles": np.array([kept_tiles, 0.0]),
    }
    if NOISE_SEEDS in group:  # they follow the tables, and each scenario is told where its own are
        seeds = group[NOISE_SEEDS]
        arrays["tables"] = np.concatenate([program.tables, seeds.ravel()])
        group = {**group, NOISE_SEEDS: len(program.tables) + NOISE_STRETCHES * np.arange(len(seeds))}
    return _called(code, source, group, {**shared, "line_capacity": capacity}, arrays)


def _called(
    code: cache.LoadedKernel,
    source: Source,
    group: Scenarios,
    shared: Mapping[str, float],
    given: Mapping[str, np.ndarray],
) -> np.ndarray:
    """The kernel's results, a row for each. Of its arrays that are not `given`, it needs only the usual ones."""
    count = len(next(iter(group.values())))
    lanes = source.width
    blocks = -(-count // lanes)
    numbers = np.array([shared[x.data] if x.known is None else x.known for x in source.numbers], dtype=float)
    varied = np.empty((blocks, len(source.varied), lanes))
    padded = np.empty(blocks * lanes)
    for row, name in enumerate(source.varied if count else ()):
        padded[:count], padded[count:] = group[name], group[name][-1]
        varied[:, row] = padded.reshape(blocks, lanes)
    results = np.empty((blocks, source.result_rows, lanes))
    halt = current_halt()
    arrays = dict.fromkeys(ARRAYS, numbers) | {"varied": varied, "results": results, "halt": halt.flag}
    arrays |= {"state": _aligned(source.state_rows * lanes), "scratch": _aligned(code.scratch_rows * lanes)}
    code({**arrays, **given}, blocks)
    halt.check()
    return results.transpose(1, 0, 2).reshape(source.result_rows, blocks * lanes)[:, :count]


def _kept_tiles(source: Source, steps: int) -> int:
    """For how many times `width` steps the first block leaves the signals of time to the others."""
    return min(steps // source.width + 1, _KEPT_SIGNAL_BYTES // (8 * source.width * max(source.ahead_rows, 1)))


def trajectory(
    program: Program, scenario: Mapping[str, float], exchange: Exchange | None = None
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """One scenario's signals from t = 0 to its end, and its metrics."""
    scenarios = {name: np.array([value]) for name, value in scenario.items()}
    ((_, clock),) = clock_groups(program, scenarios)
    if (size := step_count(clock) * len(program.signals) * 8) > MAX_TRACE_BYTES:
        raise StudyError(
            f"a replay of this run would take {size / 1e9:.0f} GB. Replay its study with a shorter time.duration."
        )
    trace = np.full((step_count(clock) + 1, len(program.signals)), np.nan)
    results = Kernel(program, lanes=1, traced=True)(scenarios, trace.ravel(), exchange)
    metrics = {name: float(x[0]) for name, x in results.items()}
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
    """How many steps the delays reach back. One that changes during the run may reach back to its start."""
    reaches = [
        np.nanmax(evaluate(x, scenarios), initial=0) if x.stage == Stage.CONSTANT else steps for x in program.lines
    ]
    return int(min(max(reaches, default=0), steps))


def _aligned(size: int) -> np.ndarray:
    """An array that starts on a cache line."""
    padded = np.empty(size + 8)
    return padded[-padded.ctypes.data % 64 // 8 :][:size]

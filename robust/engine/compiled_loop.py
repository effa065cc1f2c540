"""A closed loop, ready to run. Only names, numbers and arrays pass through its methods."""

import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from robust.engine.constant import Condition, Constant
from robust.engine.diagnosis import cause
from robust.engine.graph.nodes import Stage, reachable, varied_in
from robust.engine.kernel import Kernel, Scenarios, clock_groups, longest_delay, shared_numbers, step_count, trajectory
from robust.engine.linear.metrics import REASONS
from robust.engine.linear.plant import StateSpace, state_space
from robust.engine.loop.builder import Check
from robust.engine.loop.corrections import Correction, Touch
from robust.engine.loop.description import Loop
from robust.engine.loop.foresight import may_hold
from robust.engine.loop.program import Program, build
from robust.engine.results import all_results, lack_of
from robust.engine.stiffness import fastest_decays
from robust.engine.stretches import Stretches, StretchKernel
from robust.errors import StudyError
from robust.model.spelling import is_hidden

LANES = 32  # the most that any CPU's kernel has

# Given some names, yields blocks of the combinations of their values that a study has; None if they are too many
Design = Callable[[list[str]], Iterator[Scenarios | None]]

# Scenarios times steps. Where a place in the loop would take more to work through, a correction counts as touching it.
_MOST_VALUES = 20_000_000
_VALUES_AT_ONCE = 100_000


class CompiledLoop:
    """Making one checks the loop's equations. Machine code is made, or loaded, when results are first asked for."""

    def __init__(self, loop: Loop) -> None:
        self.loop = loop
        self._program = build(loop)
        self._kernels: dict[tuple[str, ...], Kernel] = {}
        self._stretch_kernels: dict[tuple[tuple[str, ...], ...], StretchKernel] = {}
        self._lock = threading.Lock()
        self._isolated = None
        if self._program.questions:
            from robust.engine.external.isolated import Isolated  # most loops need no second process

            self._isolated = Isolated(loop, self._program)

    def __reduce__(self) -> tuple[type, tuple[Loop]]:
        return CompiledLoop, (self.loop,)

    def results(self, scenarios: Scenarios, metrics: Collection[str] | None = None) -> dict[str, np.ndarray]:
        """`diverged_at` and the `metrics`, by default all, for each scenario. With external code, also a `cause`."""
        is_continuous = self._are_continuous(scenarios)
        if not is_continuous.any():
            return self._results(scenarios, metrics)
        results: dict[str, np.ndarray] = {}
        for loop, members in ((self.continuous, is_continuous), (self, ~is_continuous)):
            if members.any():
                group = {name: np.asarray(values)[members] for name, values in scenarios.items()}
                for name, values in loop._results(group, metrics).items():
                    results.setdefault(name, np.empty(len(members), values.dtype))[members] = values
        return results

    @cached_property
    def continuous(self) -> "CompiledLoop":
        """The loop of those scenarios in which a control period that is varied is 0. It is wired differently."""
        return CompiledLoop(replace(self.loop, is_continuous=True))

    def _are_continuous(self, scenarios: Mapping[str, Any]) -> np.ndarray:
        period = self.clock["time.control_period"]
        return np.asarray(period(scenarios) == 0 if period.varied else False)

    def _loop_of(self, scenario: Mapping[str, float]) -> "CompiledLoop":
        return self.continuous if self._are_continuous(scenario) else self

    def _results(self, scenarios: Scenarios, metrics: Collection[str] | None) -> dict[str, np.ndarray]:
        return all_results(self._program, self._run, scenarios, metrics)

    def _run(self, scenarios: Scenarios, names: tuple[str, ...]) -> dict[str, np.ndarray]:
        if self._isolated:
            return self._isolated.results(scenarios, names)
        with self._lock:  # threads that want one kernel would each write it
            if names not in self._kernels:
                self._kernels[names] = Kernel(self._program, names)
        return self._kernels[names](scenarios)

    def in_short(
        self, scenarios: Scenarios, metrics: Collection[str], stretches: Stretches
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The `results`; and an array over lowest, middle and highest, the signals, the points and the scenarios."""
        is_continuous = self._are_continuous(scenarios)
        if not self._isolated and (is_continuous.all() or not is_continuous.any()):
            return (self.continuous if is_continuous.all() else self)._in_short(scenarios, metrics, stretches)
        rows = np.arange(len(scenarios["sample"]))
        results = {name: np.empty(len(rows)) for name in (*metrics, "diverged_at")}
        values = np.empty((3, len(stretches.signals), stretches.points, len(rows)))
        for members in rows[:, None] if self._isolated else (is_continuous, ~is_continuous):
            group = {name: x[members] for name, x in scenarios.items()}
            if self._isolated:
                signals, found, _ = self.trace({name: x[0] for name, x in group.items()})
                values[..., members] = stretches.of_trace(signals)[..., None]
            else:
                found, values[..., members] = self.in_short(group, metrics, stretches)  # type: ignore[assignment]
            for name in results:
                results[name][members] = found[name]
        return results, values

    def _in_short(
        self, scenarios: Scenarios, metrics: Collection[str], stretches: Stretches
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        values = []

        def run(scenarios: Scenarios, names: tuple[str, ...]) -> dict[str, np.ndarray]:
            with self._lock:
                if (stretches.signals, names) not in self._stretch_kernels:
                    kernel = StretchKernel(self._program, stretches.signals, names)
                    self._stretch_kernels[stretches.signals, names] = kernel
            results, found = self._stretch_kernels[stretches.signals, names](scenarios, stretches)
            values.append(found)
            return results

        return all_results(self._program, run, scenarios, metrics), values[0]

    @property
    def signals(self) -> list[str]:
        """Those that a trace has, beside time."""
        return [name for name in self._program.signals if name != "t" and not is_hidden(name)]

    def trace(self, scenario: Mapping[str, float]) -> tuple[dict[str, np.ndarray], dict[str, float], str]:
        """One scenario's signals from t = 0 to its end, its results, and why it diverged if it did.

        Among the signals is the value so far of each metric that the loop follows, `known_as` that metric.
        """
        loop = self._loop_of(scenario)
        program = loop._program
        if loop._isolated:
            return loop._isolated.trace(scenario)
        signals, results = trajectory(program, scenario)
        end = results.pop("diverged_at")
        if program.linear:
            later = loop._results(_one(scenario), [*program.linear, *program.derived])
            results |= {name: float(values[0]) for name, values in later.items()}
        results["diverged_at"] = end
        return signals, results, "" if np.isnan(end) else self.cause(scenario, end)

    def cause(self, scenario: Mapping[str, float], diverged_at: float) -> str:
        """Why a scenario diverged: when, which expression first had no value or blew up, and with which arguments."""
        if self._isolated:
            return self.trace(scenario)[2]
        return cause(self._loop_of(scenario)._program, scenario, diverged_at)

    @property
    def linear_metrics(self) -> list[str]:
        """The margins and growth rates."""
        return list(self._program.linear)

    def lack(self, scenario: Mapping[str, float], metric: str) -> str:
        """Why one of the `linear_metrics` has no value in a scenario that ran to its end; or nothing, if it has one."""
        loop = self._loop_of(scenario)
        results = all_results(loop._program, loop._run, _one(scenario), [metric], with_lacks=True)
        return REASONS.get(results[lack_of(metric)][0], "")

    def state_space(self, scenario: Mapping[str, float], time: float) -> StateSpace:
        """The plant's slopes, at the last control instant up to `time`."""
        loop = self._loop_of(scenario)
        plant = loop.loop.system.plant
        system = replace(loop.loop.system, metrics={})
        ending = CompiledLoop(replace(loop.loop, system=system, linearised_at=time, followed=()))
        (snapshot,) = ending._program.snapshots
        noted = {name: values[0] for name, values in ending._run(_one(scenario), tuple(snapshot.results)).items()}
        if not np.isnan(noted["diverged_at"]):
            raise StudyError(f"this run diverged {self.cause(scenario, noted['diverged_at'])} Give an earlier `time`.")
        return state_space(snapshot, noted, list(plant.inputs), [*plant.outputs, *plant.sensors])

    @property
    def is_external(self) -> bool:
        """Whether it runs code of the user's."""
        return self._isolated is not None

    @property
    def lanes(self) -> int:
        """How many scenarios take about as long as one, at most."""
        return self._isolated.lanes if self._isolated else LANES

    def fastest_decays(self, scenario: Mapping[str, float]) -> np.ndarray:
        """How fast the fastest decaying mode is, per step, at some times of a scenario from its start to its end."""
        return fastest_decays(self._loop_of(scenario)._program, scenario)

    @property
    def cost(self) -> int:
        """About how many vector instructions a step takes."""
        return self._program.cost

    @property
    def inputs(self) -> list[str]:
        """The varied names that have an effect; and "sample" if there is noise."""
        return self._program.inputs

    @cached_property
    def constants(self) -> dict[str, Constant]:
        """The names that keep one value over a run."""
        return {name: Constant(node) for name, node in self._program.constants.items()}

    @cached_property
    def clock(self) -> dict[str, Constant]:
        """time.duration, time.step and time.control_period."""
        return {name: Constant(node) for name, node in self._program.clock.items()}

    def clock_count(self, scenarios: Scenarios) -> int:
        """How many clocks these scenarios have. Only those with one clock can share lanes."""
        return len(list(clock_groups(self._program, scenarios)))

    @property
    def conditions(self) -> list[Condition]:
        """The conditions on constants, as far as they are not known to hold."""
        return list(map(_condition, self._program.checks))

    @property
    def cautions(self) -> list[Condition]:
        """Those that a study may break, and then gets a warning."""
        return list(map(_condition, self._program.cautions))

    @property
    def delays(self) -> list[Constant | None]:
        """How many steps each delay reaches back; None for one that changes during a run."""
        return [Constant(node) if node.stage == Stage.CONSTANT else None for node in self._program.lines]

    def longest_delay(self, scenarios: Scenarios) -> int:
        """How many steps the longest delay of these scenarios reaches back."""
        steps = max(step_count(clock) for _, clock in clock_groups(self._program, scenarios))
        return longest_delay(self._program, scenarios, steps)

    @property
    def direct_loops(self) -> dict[str, Constant]:
        """Each path from a command back to its law with no state on the way, and whether it has no lag or delay."""
        return {path: Constant(x) for path, x in self._program.direct_loops.items() if x.stage == Stage.CONSTANT}

    @property
    def events(self) -> Mapping[str, set[float]]:
        """For each definition, the fixed times at which it jumps."""
        return self._program.events

    @property
    def solves_states_together(self) -> bool:
        return any(touch.correction is Correction.STIFF for touch in self._program.touches)

    def corrections_since(self, numerics: int, design: Design) -> set[Correction]:
        """The corrections after the version `numerics` that may change a bit of a scenario's results."""
        found: set[Correction] = set()
        for touch in self._program.touches:
            is_open = touch.correction.numerics > numerics and touch.correction not in found
            if is_open and _matters(self._program, touch, design):
                found.add(touch.correction)
        return found


def _one(scenario: Mapping[str, float]) -> Scenarios:
    return {name: np.array([value]) for name, value in scenario.items()}


def _condition(check: Check) -> Condition:
    return Condition(Constant(check.condition), check.key, check.problem, tuple(map(Constant, check.shown)))


def _matters(program: Program, touch: Touch, design: Design) -> bool:
    timed = program.counter in reachable([touch.where])
    names = varied_in([touch.where, *program.clock.values()])
    remaining = _MOST_VALUES
    for scenarios in design(names):
        if scenarios is None:
            return True
        for members, clock in clock_groups(program, scenarios):
            group = {name: values[members][:, None] for name, values in scenarios.items()}
            given = shared_numbers(clock)
            count = len(group.pop("sample"))
            steps = int(given["steps"]) + 1 if timed else 1
            remaining -= count * steps
            if remaining < 0:
                return True
            size = max(_VALUES_AT_ONCE // count, 1)
            for first in range(0, steps, size):
                numbers = np.arange(first, min(first + size, steps), dtype=float)
                if may_hold(program, touch.where, given | group, numbers):
                    return True
    return False

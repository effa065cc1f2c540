"""A closed loop as one step's graph: measure, control, actuate, accumulate metrics, advance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from robust.engine.expressions import holds
from robust.engine.graph import Node, Stage, reachable, varied_in
from robust.engine.integrators import advance
from robust.engine.reducers import Window
from robust.engine.run import Check, Loop, Run
from robust.engine.schedule import dependencies
from robust.engine.scopes import MetricScope
from robust.engine.signals import SLACK
from robust.engine.wiring import Wiring
from robust.errors import StudyError
from robust.model import printer
from robust.model.functions import names_in
from robust.model.names import CLOCK


@dataclass(frozen=True)
class Program:
    """`metrics` and `diverged_at` are read in the step at which `finished` holds; `signals` in every step."""

    metrics: dict[str, Node]
    diverged_at: Node
    finished: Node
    counter: Node
    signals: dict[str, Node]
    clock: dict[str, Node]
    constants: dict[str, Node]
    checks: list[Check]
    lines: list[Node]
    memories: int
    tables: np.ndarray

    @cached_property
    def inputs(self) -> list[str]:
        """The varied names that have an effect; and "sample" if there is noise."""
        return varied_in(reachable([*self.metrics.values(), *self.clock.values(), self.diverged_at], dependencies))

    @cached_property
    def cost(self) -> int:
        """About how many vector instructions a step takes."""
        nodes = reachable([*self.metrics.values(), self.diverged_at], dependencies)
        return sum(_COSTS.get(node.op, 1) for node in nodes if node.varying and node.stage != Stage.CONSTANT) * 2 // 3


_COSTS = {"exp": 25, "log": 30, "sin": 30, "cos": 30, "tanh": 30, "power": 90, "remember": 250, "iterate": 200}
_COSTS |= {"/": 6, "sqrt": 10, "mod": 15, "gaussian_pair": 20, "uniform": 15, "gate": 0, "register": 0}


def build(loop: Loop) -> Program:
    try:
        return _build(Run(loop))
    except RecursionError:
        raise StudyError("the model's definitions refer to each other too deeply. Shorten their chain.") from None


def _build(run: Run) -> Program:
    wiring = Wiring(run)
    clock = {name: run.clock(name) for name in CLOCK}
    scope = MetricScope(wiring.now)
    for name in run.plant.inputs:
        run.watched.append(wiring.command(name))
        wiring.applied(name)
    metrics = dict(_standard_metrics(run, scope)) | dict(_own_metrics(run, scope))
    new_states = advance(wiring)
    _check_assumptions(wiring)
    named = {name: scope.name(name) for name in run.definitions if run.definitions[name].owner in (None, wiring.owner)}
    recorded = {name: scope.name(name) for name in _signal_names(wiring)}
    recorded |= {name: x for name, x in named.items() if x.stage != Stage.CONSTANT and not name.endswith(".initial")}
    diverged_at, all_diverged = _divergence(run, new_states)
    return Program(
        metrics=metrics,
        diverged_at=diverged_at,
        finished=(run.n >= run.graph.shared("steps")) | all_diverged,
        counter=run.n,
        signals={"t": run.t} | recorded,
        clock=clock,
        constants={name: x for name, x in named.items() if x.stage == Stage.CONSTANT},
        checks=run.checks,
        lines=run.lines,
        memories=run.memories,
        tables=np.concatenate([np.empty(0), *run.tables]),
    )


def _standard_metrics(run: Run, scope: MetricScope) -> Iterator[tuple[str, Node]]:
    start, duration = scope.name("metrics.start"), scope.name("time.duration")
    if start.stage != Stage.CONSTANT:
        raise StudyError("metrics.start cannot change during a run. Give it a number.", ("metrics", "start"))
    problem = "metrics.start is {}, but must be from 0 to before time.duration, {}. Lower it."
    run.demand("metrics.start", (start >= 0.0) & (start < duration), problem, start, duration)
    first_step = -(SLACK - start / run.step).apply("floor")
    counting = run.graph.node(True) if start.known == 0 else (run.n >= first_step).named("counting")
    for y in run.plant.outputs:
        window, error = Window(run, counting, y), scope.name(f"{y}.error")
        for side in (scope.name(y), scope.name(f"{y}.reference")):
            if side.op != "register":
                run.watched.append(side)
        squares = window.sum_of_products(error, error)
        yield f"{y}.iae", window.integral(abs(error))
        yield f"{y}.ise", squares * run.step
        yield f"{y}.itae", window.sum_of_products(abs(error), run.t) * run.step
        yield f"{y}.rmse", (squares / window.count).apply("sqrt")
        yield f"{y}.variance", window.variance(error)
        yield f"{y}.peak", window.peak(abs(error))
    for u in run.plant.inputs:
        window, command = Window(run, counting, u), scope.name(u)
        pressing = (command <= scope.name(f"{u}.min")) | (command >= scope.name(f"{u}.max"))
        yield f"{u}.chatter", window.chatter(command)
        yield f"{u}.tv", window.tv(command, run.controlling)
        yield f"{u}.effort", window.mean_of_held(command * command, first_step).apply("sqrt")
        yield f"{u}.saturation", window.mean_of_held(pressing.select(1.0, 0.0), first_step)
    for x in run.plant.states:
        yield f"{x}.final", scope.name(x)


def _own_metrics(run: Run, scope: MetricScope) -> Iterator[tuple[str, Node]]:
    for name, metric in run.loop.system.metrics.items():
        when = scope.define(f"metrics.{name}.when", metric.when, ("metrics", name, "when"))
        signal = scope.define(f"metrics.{name}", metric.of, ("metrics", name, metric.reducer))
        yield name, getattr(Window(run, holds(when), name), metric.reducer)(signal)


def _check_assumptions(wiring: Wiring) -> None:
    scope = wiring.sampling.controller_scope
    for name, assumption in wiring.law.assume.items():
        key, names = ("controller", wiring.owner, "assume", name), names_in(assumption)
        condition = holds(scope.define(f"{wiring.owner}.{name}.assumed", assumption, key))
        if condition.stage == Stage.CONSTANT:
            shown = [name for name in names if scope.name(name).stage == Stage.CONSTANT]
            values = ", ".join(f"{name} = {{}}" for name in shown)
            problem = f"{printer.text(assumption)} does not hold for {wiring.owner} with {values}. Change one of them."
            wiring.run.check(condition, problem, *map(scope.name, shown), key=key)
        wiring.run.sound.append(condition)


def _signal_names(wiring: Wiring) -> list[str]:
    plant = wiring.run.plant
    return [
        *plant.states,
        *(f"{y}{part}" for y in plant.outputs for part in ("", ".reference", ".error", ".measured")),
        *(f"{y}{part}" for y in plant.sensors for part in ("", ".measured")),
        *(f"{u}{part}" for u in plant.inputs for part in ("", ".applied")),
        *plant.let,
        *(f"{wiring.owner}.{name}" for name in (*wiring.law.states, *wiring.law.let)),
    ]


def _divergence(run: Run, new_states: list[tuple[Node, Node]]) -> tuple[Node, Node]:
    """When each lane first went wrong, or NaN; and whether all have."""
    graph = run.graph
    valid = graph.all(condition for condition in run.sound if condition.stage == Stage.CONSTANT)
    conditions = graph.all(dict.fromkeys(condition for condition in run.sound if condition.stage != Stage.CONSTANT))
    # One sum, which any NaN, infinity or large state spoils, is all that a healthy step pays for.
    sizes = sorted(dict.fromkeys(map(abs, [*run.watched, *(x for x, _ in new_states)])), key=lambda x: x.varying)
    alarm, threshold = sum(sizes[1:], sizes[0]), reduce(Node.minimum, [limit for _, limit in new_states])
    sound = graph.all([conditions, *(abs(x) < math.inf for x in run.watched)])
    states_sound = graph.all(abs(x) < limit for x, limit in new_states)
    diverged_at = graph.register("diverged_at", valid.select(math.nan, 0.0))
    fault = (~(sound & states_sound) & diverged_at.is_nan()).named("fault")
    any_fault = (~((alarm.named("alarm") < threshold) & conditions) & diverged_at.is_nan()).apply("any_lane")
    marked = fault.select(sound.select(run.time_of(run.n + 1.0), run.t), diverged_at)
    running = graph.register("running", 1.0, varying=False)
    diverged_at.next = any_fault.gate(marked, diverged_at)
    running.next = any_fault.gate(marked.is_nan().apply("any_lane").select(1.0, 0.0), running)
    return diverged_at, running.equals(0.0)

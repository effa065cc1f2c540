"""A closed loop as one step's graph: measure, control, actuate, accumulate metrics, advance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robust.engine.corrections import Touch
from robust.engine.divergence import Watch, divergence, watch
from robust.engine.expressions import holds, unknown
from robust.engine.feedthrough import direct_loops
from robust.engine.graph import Node, Stage, reachable, varied_in
from robust.engine.integrators import advance
from robust.engine.reducers import Window
from robust.engine.run import Check, Loop, Run
from robust.engine.schedule import dependencies
from robust.engine.scopes import MetricScope
from robust.engine.timing import SLACK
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
    watch: Watch
    touches: list[Touch]
    direct_loops: dict[str, Node]
    events: dict[str, set[float]]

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
_COSTS |= {"/": 6, "sqrt": 10, "mod": 15, "gaussian_pair": 20, "uniform": 15, "gate": 0, "register": 0, "frozen": 0}


def build(loop: Loop) -> Program:
    try:
        return _build(Run(loop))
    except RecursionError:
        raise StudyError("the model's definitions refer to each other too deeply. Shorten their chain.") from None


def _build(run: Run) -> Program:
    wiring = Wiring(run)
    clock = {name: run.setting(name) for name in CLOCK}
    scope = MetricScope(wiring.now)
    for name in run.plant.inputs:
        run.watched[name] = wiring.command(name)
        wiring.actuator(name)
    metrics = dict(_standard_metrics(wiring, scope)) | dict(_own_metrics(run, scope))
    new_states = advance(wiring)
    _check_assumptions(wiring)
    watched = watch(run, new_states)
    diverged_at, all_diverged = divergence(run, watched)
    wiring.finish()
    needed = set(reachable([*metrics.values(), diverged_at], dependencies))
    touches = [touch for touch in run.touches if touch.through is None or touch.through in needed]
    named = {name: scope.name(name) for name in run.definitions if run.definitions[name].owner in (None, wiring.owner)}
    recorded = {name: scope.name(name) for name in _signal_names(wiring)}
    recorded |= {name: x for name, x in named.items() if x.stage != Stage.CONSTANT and not name.endswith(".initial")}
    loops = direct_loops(wiring)
    wiring.finish()  # for the sensors that only a replay shows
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
        watch=watched,
        touches=touches,
        direct_loops=loops,
        events=run.events,
    )


def _standard_metrics(wiring: Wiring, scope: MetricScope) -> Iterator[tuple[str, Node]]:
    run = wiring.run
    start, duration = scope.name("metrics.start"), scope.name("time.duration")
    if start.stage != Stage.CONSTANT:
        raise StudyError("metrics.start cannot change during a run. Give it a number.", ("metrics", "start"))
    problem = "metrics.start is {}, but must be from 0 to before time.duration, {}. Lower it."
    run.demand("metrics.start", (start >= 0.0) & (start < duration), problem, start, duration)
    first_step = -(SLACK - start / run.step).apply("floor")
    counting = run.graph.node(True) if start.known == 0 else (run.n >= first_step).named("counting")
    for y in run.plant.outputs:
        window, error = Window(run, counting, y), scope.name(f"{y}.error")
        for side in (y, f"{y}.reference"):
            if scope.name(side).op != "register":
                run.watched[side] = scope.name(side)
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
        if wiring.has_moving_limits(u):
            mean, changing = window.mean, None
        else:
            mean, changing = partial(window.mean_of_held, first_step=first_step), run.controlling
        yield f"{u}.tv", window.tv(command, changing)
        yield f"{u}.effort", mean(command * command).apply("sqrt")
        yield f"{u}.saturation", mean(pressing.select(1.0, 0.0))
    for x in run.plant.states:
        yield f"{x}.final", scope.name(x)


def _own_metrics(run: Run, scope: MetricScope) -> Iterator[tuple[str, Node]]:
    for name, metric in {**run.loop.system.metrics, **run.loop.extra_metrics}.items():
        when = scope.define(f"metrics.{name}.when", metric.when, ("metrics", name, "when"))
        signal = scope.define(f"metrics.{name}", metric.of, ("metrics", name, metric.reducer))
        value = getattr(Window(run, holds(when), name), metric.reducer)(signal)
        if metric.reducer == "final":  # which also counts the end of the run
            value = unknown(when).select(math.nan, value)
        yield name, Window(run, run.graph.node(True), name).unless(unknown(when), value)


def _check_assumptions(wiring: Wiring) -> None:
    scope = wiring.sampling.controller_scope
    for name, assumption in wiring.law.assume.items():
        key, names = ("controller", wiring.owner, "assume", name), names_in(assumption)
        condition = holds(scope.define(f"{wiring.owner}.{name}.assumed", assumption, key))
        if condition.stage == Stage.CONSTANT:
            names = [name for name in names if scope.name(name).stage == Stage.CONSTANT]
        values = ", ".join(f"{name} = {{}}" for name in names)
        problem = f"{printer.text(assumption)} does not hold for {wiring.owner} with {values}. Change one of them."
        shown = tuple(map(scope.name, names))
        wiring.run.check(condition, problem, *shown, key=key)
        wiring.run.demands.append(Check(condition, key, problem, shown))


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

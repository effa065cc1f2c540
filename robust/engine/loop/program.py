"""A closed loop as one step's graph: measure, control, actuate, accumulate metrics, advance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robust.engine.graph.nodes import Node, Stage, dependencies, reachable, step_cost, varied_in
from robust.engine.loop.builder import Builder, Check
from robust.engine.loop.clock import is_continuous
from robust.engine.loop.conditions import holds
from robust.engine.loop.continuous import ContinuousWiring, lag_states
from robust.engine.loop.corrections import Touch
from robust.engine.loop.description import Loop
from robust.engine.loop.divergence import Watch, divergence, watch
from robust.engine.loop.expansion.parts import Demand, Parts
from robust.engine.loop.expansion.system import expanded
from robust.engine.loop.external import Question, Questions, with_answers
from robust.engine.loop.feedthrough import direct_loops
from robust.engine.loop.linear.metrics import linear_metrics
from robust.engine.loop.linear.snapshot import Linearisation, Snapshot, Wanted
from robust.engine.loop.metrics import known_as, own_metrics, standard_metrics
from robust.engine.loop.moment import LoopScope
from robust.engine.loop.scopes import MetricScope
from robust.engine.loop.step import advance
from robust.engine.loop.wiring import Wiring
from robust.errors import StudyError, quoted
from robust.model import printer
from robust.model.expression import names_in
from robust.model.names import CLOCK
from robust.model.spelling import is_helper, is_hidden


@dataclass(frozen=True)
class Program:
    """`metrics` and `diverged_at` are read in the step at which `finished` holds; `signals` in every step.

    The `linear` metrics are worked out from the results of the `snapshots`, and then the `derived` ones from those.
    """

    metrics: dict[str, Node]
    diverged_at: Node
    finished: Node
    counter: Node
    signals: dict[str, Node]
    clock: dict[str, Node]
    constants: dict[str, Node]
    checks: list[Check]
    cautions: list[Check]
    lines: list[Node]
    memories: int
    tables: np.ndarray
    watch: Watch
    touches: list[Touch]
    direct_loops: dict[str, Node]
    events: dict[str, set[float]]
    questions: list[Question]
    states: dict[str, Node]
    held: set[Node]  # the commands of a sampled controller
    linear: dict[str, Wanted]
    snapshots: list[Snapshot]
    derived: dict[str, Node]

    @cached_property
    def results(self) -> dict[str, Node]:
        """All that a kernel can be asked for."""
        return self.metrics | {name: x for snapshot in self.snapshots for name, x in snapshot.results.items()}

    @cached_property
    def inputs(self) -> list[str]:
        """The varied names that have an effect; and "sample" if there is noise."""
        given = [x for question in self.questions for x in question.partner.parameters.values()]
        roots = [*self.results.values(), *self.derived.values(), *self.clock.values(), self.diverged_at, *given]
        return [name for name in varied_in(reachable(roots, dependencies)) if not is_hidden(name)]

    @cached_property
    def cost(self) -> int:
        """About how many vector instructions a step takes."""
        return step_cost([*self.metrics.values(), self.diverged_at])


def build(loop: Loop) -> Program:
    try:
        continuous = is_continuous(loop)
        expansion = expanded(with_answers(loop), lag_states(loop) if continuous else [], continuous)
        builder = Builder(loop, expansion, continuous)
        return _build(ContinuousWiring(builder) if continuous else Wiring(builder))
    except RecursionError:
        raise StudyError("the model's definitions refer to each other too deeply. Shorten their chain.") from None


def _build(wiring: Wiring) -> Program:
    builder = wiring.builder
    questions = Questions(wiring)
    clock = {name: builder.setting(name) for name in CLOCK}
    scope = MetricScope(wiring.now)
    _check_calls(wiring)
    wiring.connect()
    questions.finish()
    metrics = dict(standard_metrics(wiring, scope))
    own, derived = own_metrics(builder, scope, metrics)
    metrics |= own
    if builder.calls:
        _signals(wiring, scope)  # a delay that only a replay shows must be fed too
    new_states = advance(wiring)
    _check_assumptions(wiring)
    linear, snapshots = linear_metrics(wiring, scope, builder.loop.metrics)
    finished = builder.n >= builder.graph.shared("steps")
    if builder.loop.linearised_at is not None:
        time = builder.graph.number(builder.loop.linearised_at, "the time to linearise at")
        snapshots.append(Linearisation(wiring, alone=True).snapshot(time, "slope of the plant"))
        finished = snapshots[-1].is_taken
    watched = watch(builder, new_states)
    diverged_at, all_diverged = divergence(builder, watched)
    wiring.finish()
    needed = set(reachable([*metrics.values(), diverged_at], dependencies))
    touches = [touch for touch in builder.touches if touch.through is None or touch.through in needed]
    named, recorded = _signals(wiring, scope)
    loops = {} if builder.is_continuous else direct_loops(wiring)
    wiring.finish()  # for the sensors that only a replay shows
    return Program(
        metrics=metrics,
        diverged_at=diverged_at,
        finished=finished | all_diverged,
        counter=builder.n,
        signals={"t": builder.t} | recorded | {known_as(x): metrics[x] for x in builder.loop.followed if x in metrics},
        clock=clock,
        constants={name: x for name, x in named.items() if x.stage == Stage.CONSTANT},
        checks=builder.checks,
        cautions=builder.cautions,
        lines=builder.lines,
        memories=builder.memories,
        tables=builder.graph.tables,
        watch=watched,
        touches=touches,
        direct_loops=loops,
        events=builder.events,
        questions=questions.asked,
        states={name: wiring.state(name) for name in wiring.states},
        held=set() if builder.is_continuous else set(map(wiring.command, builder.plant.inputs)),
        linear=linear,
        snapshots=snapshots,
        derived=derived,
    )


def _signals(wiring: Wiring, scope: MetricScope) -> tuple[dict[str, Node], dict[str, Node]]:
    """The value of each name that a study can set; and what a replay records."""
    definitions = wiring.builder.definitions
    names = [name for name, x in definitions.items() if x.owner in (None, wiring.owner) and not is_hidden(name)]
    named = {name: scope.name(name) for name in names}
    recorded = {name: scope.name(name) for name in _signal_names(wiring) if not is_hidden(name) and not is_helper(name)}
    recorded |= {name: x for name, x in named.items() if x.stage != Stage.CONSTANT and not name.endswith(".initial")}
    return named, recorded


def _check_calls(wiring: Wiring) -> None:
    builder = wiring.builder
    for call in builder.calls:
        scope = wiring.sampling.controller_scope if call.owner else wiring.sampling.plant_scope
        for constant in call.constants:
            if scope.define(f"a coefficient of {call.name}", constant, call.key).stage != Stage.CONSTANT:
                text = quoted(printer.text(constant))
                problem = f"{text} changes during a run, and a transfer function cannot. Write its states' equations."
                raise StudyError(problem, call.key)
        for demand in call.demands:
            check = _lowered(scope, call, demand)
            builder.require(check.condition, check.problem, *check.shown, key=call.key)
        builder.cautions += [_lowered(scope, call, caution) for caution in call.cautions]


def _lowered(scope: LoopScope, call: Parts, demand: Demand) -> Check:
    condition, *shown = (scope.define(f"a test of {call.name}", x, call.key) for x in (demand.condition, *demand.shown))
    return Check(holds(condition), call.key, demand.problem, tuple(shown))


def _check_assumptions(wiring: Wiring) -> None:
    scope = wiring.sampling.controller_scope
    for name, assumption in wiring.law.assume.items():
        key = ("controller", wiring.owner, "assume", name)
        names = names_in(assumption)
        condition = holds(scope.define(f"{wiring.owner}.{name}.assumed", assumption, key))
        if condition.stage == Stage.CONSTANT:
            names = [name for name in names if scope.name(name).stage == Stage.CONSTANT]
        values = ", ".join(f"{name} = {{}}" for name in names)
        problem = f"{printer.text(assumption)} does not hold for {wiring.owner} with {values}. Change one of them."
        wiring.builder.require(condition, problem, *map(scope.name, names), key=key)


def _signal_names(wiring: Wiring) -> list[str]:
    plant = wiring.builder.plant
    return [
        *plant.states,
        *(f"{y}{part}" for y in plant.outputs for part in ("", ".reference", ".error", ".measured")),
        *(f"{y}{part}" for y in plant.sensors for part in ("", ".measured")),
        *(f"{u}{part}" for u in plant.inputs for part in ("", ".applied")),
        *plant.let,
        *(f"{wiring.owner}.{name}" for name in (*wiring.law.states, *wiring.law.let)),
    ]

"""What all parts of a closed loop share while its graph is built: the clock, the checks and the memories."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from robust.engine.graph.nodes import Graph, Node, Stage
from robust.engine.loop.corrections import Correction, Touch
from robust.engine.loop.description import Loop
from robust.engine.loop.expansion.system import Expansion
from robust.engine.loop.reading import Reading
from robust.errors import StudyError
from robust.model.expression import Expr
from robust.model.names import Definition, declared, definitions


@dataclass(frozen=True)
class Check:
    """A condition that a scenario must meet. `problem` has a {} for each of the `shown` values."""

    condition: Node
    key: tuple[str, ...]
    problem: str
    shown: tuple[Node, ...]


@dataclass(frozen=True)
class Origin:
    """The expression that a node was made from, in the definition of `name`. That has all these `parts`."""

    expression: Expr
    name: str
    parts: Mapping[Expr, Node]


class CycleError(StudyError):
    """A name is defined in terms of itself."""


class Builder:
    """Its `plant` and `laws` have the hidden lets and states of their `calls`. Those of `loop.system` have not."""

    def __init__(self, loop: Loop, expansion: Expansion, is_continuous: bool) -> None:
        system = expansion.system
        self.loop = loop
        self.is_continuous = is_continuous
        self.calls = expansion.calls
        self.plant = system.plant
        self.graph = Graph()
        self.laws = system.laws
        self.declared = declared(system)
        self.definitions = {name: Definition(None, ()) for name in loop.varied} | definitions(system)
        self._system = system
        self._places = {(x.owner, name): x.key for x in self.calls for name in (*x.let, *x.states)}
        self.inner: dict[str, Callable[[Any], Node]] = {}  # hidden names, each as a function of the moment
        self.remembered: set[Node] = set()  # what `delay` recalls, and the hidden states
        self.checks: list[Check] = []  # of constants
        self.cautions: list[Check] = []  # of constants too; to break one is allowed
        self.demands: list[Check] = []  # a scenario has diverged once one of these is false
        self.watched: dict[str, Node] = {}  # or one of these is not finite
        self.touches: list[Touch] = []
        self.origins: dict[Node, Origin] = {}
        self.edges: dict[Node, Node] = {}  # for a mask that switches with time, whether it is just doing so
        self.events: dict[str, set[float]] = {}  # by definition, the fixed times at which it jumps
        self.discrete: set[Node] = set()  # the states that change only at control instants
        self.lines: list[Node] = []  # how many steps each delay line reaches back
        self.delays: list[Any] = []  # each `Delay`, to be fed when the step has been built
        self.firings: list[Node] = []  # for each event, whether it fires in this step, or holds a body at rest
        self.memories = 0
        self.setting: Callable[[str], Node]  # a name at the start of the step; set by the closed loop
        self._made: dict[Any, Any] = {}
        self._defining: list[tuple[Any, str, tuple[str, ...]]] = []
        self.n = self.graph.register("n", varying=False, stage=Stage.TIME)
        self.n.next = self.n + 1.0
        self.t = self.time_of(self.n).named("t")

    def time_of(self, steps: Node) -> Node:
        """steps * step, with the step as a fraction: step 3 of 0.1 is at the float 0.3, which 3 * 0.1 is not."""
        return steps * self.graph.shared("step_numerator") / self.graph.shared("step_denominator")

    @property
    def step(self) -> Node:
        return self.setting("time.step")

    @property
    def hold(self) -> Node:
        """The time between control instants. A continuous controller has one in each step."""
        period = self.setting("time.control_period")
        return (period > 0.0).select(period, self.step)

    @property
    def steps_per_hold(self) -> Node:
        if self.is_continuous:
            return self.graph.node(1.0)
        return (self.hold / self.step).apply("rint").named("steps_per_hold")

    @cached_property
    def reading(self) -> Reading:
        return Reading(self._system, self.loop.controller, self.loop.varied)

    def stage_of(self, hidden: str) -> Stage:
        """A hidden name of the plant that only time drives is a signal of time, and may be a reference."""
        plant = self.loop.system.plant
        if hidden not in self.plant.let and hidden not in self.plant.states:
            return Stage.STATE
        read = self.reading.through([hidden], self.plant.states)
        signals = [*plant.states, *plant.inputs, *(plant.fmu.outputs if plant.fmu else ())]
        return Stage.TIME if read.isdisjoint(signals) and not hidden.startswith("the lag of ") else Stage.STATE

    @cached_property
    def controlling(self) -> Node:
        """True at control instants."""
        every = self.steps_per_hold
        if every.known == 1:
            return self.graph.node(True)
        due = self.graph.register("next_control", varying=False, stage=Stage.TIME)
        now = self.n.equals(due).named("controlling")
        due.next = now.select(due + every, due)
        return now

    def once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def starting_at(self, initial: Node, register: Node) -> Node:
        """The value of a register whose initial value may be known only in the first step."""
        if initial.stage == Stage.CONSTANT:
            register.initial = initial
            return register
        return self.n.equals(0.0).gate(initial, register)

    def first_value(self, x: Node) -> Node:
        if x.stage == Stage.CONSTANT:
            return x
        kept = self.graph.register("first", varying=x.varying)
        kept.next = self.starting_at(x, kept)
        return kept.next

    @contextmanager
    def defining(self, scope: Any, name: str, key: tuple[str, ...]) -> Iterator[None]:
        """While the definition of `name` is being read: finds cycles, and says where an error is."""
        key = self.place_of(key)
        trail = [entry[:2] for entry in self._defining]
        if (scope, name) in trail:
            raise self._cycle([name for _, name in trail[trail.index((scope, name)) :]], key)
        self._defining.append((scope, name, key))
        try:
            yield
        except StudyError as error:
            error.key = error.key or key
            raise
        finally:
            self._defining.pop()

    def place_of(self, key: tuple[str, ...]) -> tuple[str, ...]:
        """Where the user wrote it: for a hidden let or state, that is where its call is."""
        owner, rest = (key[1], key[2:]) if key[:1] == ("controller",) else (None, key[1:])
        return self._places.get((owner, rest[1]), key) if rest[1:] else key

    def _cycle(self, names: list[str], key: tuple[str, ...]) -> CycleError:
        shown = [name for name in dict.fromkeys(names) if " of " not in name] or names[:1]
        commands = {f"{self.loop.controller}.{name}.command": name for name in self.plant.inputs}
        path = " -> ".join(commands.get(name, name) for name in [*shown, shown[0]])
        if self.is_continuous and commands.keys() & set(names):
            remedy = "Give the input a `lag`, the sensor a `delay`, or the controller a time.control_period above 0."
            return CycleError(f"the loop is algebraic, as each of these needs the next at once: {path}. {remedy}", key)
        remedy = "Break the cycle; nominal(p) is a parameter's default, and a state can hold an earlier value."
        return CycleError(f'"{shown[0]}" is defined in terms of itself: {path}. {remedy}', key)

    @property
    def source(self) -> str:
        """The name whose definition is being read. It tells one noise source from another."""
        return self._defining[-1][1]

    @property
    def key(self) -> tuple[str, ...]:
        """Where the definition that is being read was written."""
        return self._defining[-1][2]

    def check(self, condition: Node, problem: str, *shown: Node, key: tuple[str, ...] = ()) -> None:
        """Requires a condition of constants. A study seen to break it is refused, and a scenario that does fails."""
        if condition.stage == Stage.CONSTANT and not condition.known:
            self.checks.append(Check(condition, key or self.key, problem, shown))

    def require(self, condition: Node, problem: str, *shown: Node, key: tuple[str, ...] = ()) -> None:
        """Like `check`; but a scenario that breaks the condition while it runs has diverged."""
        self.check(condition, problem, *shown, key=key)
        if not condition.known:
            self.demands.append(Check(condition, key or self.key, problem, shown))

    def demand(self, name: str, condition: Node, problem: str, *shown: Node) -> None:
        """`require`, for the setting `name`."""
        self.require(condition, problem, *shown, key=self.definitions[name].key)

    def jumps_at(self, time: Node) -> None:
        """Notes an event of the definition that is being read."""
        if time.known is not None and math.isfinite(time.known):
            self.events.setdefault(self.source, set()).add(time.known)

    def touch(self, correction: Correction, where: Node, through: Node | None = None) -> None:
        if where.known is not False:
            self.touches.append(Touch(correction, where, through))

    def touch_if_different(
        self, correction: Correction, a: Node, b: Node, through: Node | None = None, only_if: Node | None = None
    ) -> None:
        if a is not b:
            self.touch(correction, ~a.equals(b) & (only_if or self.graph.node(True)), through)

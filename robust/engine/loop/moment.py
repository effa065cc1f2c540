"""A point within a step at which the equations are read, and what all views from it have in common."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import Protocol

from robust.engine.graph.nodes import Node, Operand, Stage, is_exact
from robust.engine.loop import edges, noise
from robust.engine.loop.builder import Builder, Origin
from robust.engine.loop.conditions import compare, holds
from robust.engine.loop.corrections import Correction
from robust.engine.loop.scope import Scope
from robust.engine.loop.time import Time
from robust.errors import StudyError, suggestion
from robust.model.expression import OPERATORS, Expr, Number, arguments_of
from robust.model.names import Definition
from robust.model.spelling import is_helper

Lookup = Callable[[str], Node]


class Instants(Protocol):
    """What a scope needs of the closed loop around it."""

    @property
    def sampling(self) -> Moment:
        """The start of the step, before the controller has acted."""

    @property
    def beginning(self) -> Moment:
        """Like `sampling`, but just inside the step."""

    def command(self, name: str) -> Node:
        """An input's limited command, once the controller has acted."""


class Moment(Protocol):
    """`start` is the moment whose values are held over this one. `state` and `applied` give states and inputs.

    A stage of the integrator lies this `share` of the way through the step. An instant has None.
    """

    builder: Builder
    state: Lookup
    applied: Lookup
    start: Moment
    share: Operand | None
    plant_scope: LoopScope
    nominal_scope: LoopScope
    controller_scope: LoopScope

    @property
    def wiring(self) -> Instants: ...

    @property
    def time(self) -> Time: ...

    def measured(self, name: str) -> Node:
        """A sensor's reading."""

    def other_controller(self, owner: str) -> LoopScope:
        """For the parameters of a controller that is not running."""

    def visible(self) -> Collection[str]:
        """The names that the plant knows."""


class LoopScope(Scope):
    """Adds time, noise and memory to the language."""

    in_loop = True

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment.builder.graph)
        self.moment = moment
        self.builder = moment.builder
        self.plant = moment.builder.plant
        self._names: dict[str, Node] = {}
        self._is_in_chain = False
        self._parts: dict[str, dict[Expr, Node]] = {}  # by definition

    def at(self, moment: Moment) -> LoopScope:
        """The same view, at another moment."""
        raise NotImplementedError

    @property
    def held(self) -> LoopScope:
        """The same view, at the moment whose values are held over the step."""
        return self.at(self.moment.start)

    def sampled(self) -> LoopScope:
        """The view from which a memory takes its one sample a step."""
        return self.at(self.moment.wiring.sampling)

    def held_steps(self) -> tuple[Node, Operand]:
        """The first of the steps over which a value is held, and how many they are."""
        return self.builder.n, 1.0

    def resolve(self, name: str) -> Node:
        raise NotImplementedError

    def name(self, name: str) -> Node:
        if name not in self._names and is_helper(name) and not self._is_in_chain:
            self._resolve_chain(name)
        if name not in self._names:
            if name in self.builder.inner:
                self._names[name] = self.builder.inner[name](self.moment)
            else:
                self._names[name] = self.moment.time.read() if name == "t" else self.resolve(name).named(name)
        return self._names[name]

    def _resolve_chain(self, name: str) -> None:
        """Traced lets can form a chain that is too long for recursion, so the first of them are made first."""
        self._is_in_chain = True
        try:
            for helper in self.builder.reading.in_order(name, lambda x: is_helper(x) and x not in self._names):
                self.name(helper)
        finally:
            self._is_in_chain = False

    def define(self, name: str, expression: Expr, key: tuple[str, ...]) -> Node:
        with self.builder.defining(self, name, key):
            return self.lower(expression)

    def made(self, expression: Expr, node: Node) -> None:
        """Notes where the node comes from, to say why a run diverged."""
        parts = self._parts.setdefault(self.builder.source, {})
        parts[expression] = node
        if arguments_of(expression):
            self.builder.origins.setdefault(node, Origin(expression, self.builder.source, parts))

    def setting(self, name: str) -> Node:
        """The value of a name that a study can set or vary."""
        return (
            self.graph.varied(name)
            if name in self.builder.loop.varied
            else self._given(name, self.builder.definitions[name])
        )

    def _given(self, name: str, definition: Definition) -> Node:
        if definition.value is None:
            raise StudyError(f"{name} is missing. Add it under [time].", ("time",))
        if isinstance(definition.value, Number):
            return self.graph.number(definition.value.value, name)
        value = self.define(name, definition.value, definition.key)
        self.builder.check(~value.is_nan(), f"{name} is not a number. Check its expression.", key=definition.key)
        return value

    def comparison(self, relation: str, left: Expr, right: Expr) -> Node:
        """A condition on time alone is an event."""
        if self.moment.start is self.moment:
            return self._compared(relation, self.lower(left), self.lower(right))
        start = self.held
        first_sides = [start.lower(left), start.lower(right)]
        if max(side.stage for side in first_sides) != Stage.TIME:
            return self._compared(relation, self.lower(left), self.lower(right))
        if self.moment.time.holds_events or relation in ("equal", "unequal"):
            return start._compared(relation, *first_sides)
        a, b = self.lower(left), self.lower(right)
        if [a, b] == first_sides:
            return start._compared(relation, a, b)
        result = edges.comparison(self.moment.time, relation, a, b)
        changed = holds(result).differs(holds(compare(relation, *first_sides)))
        self.builder.touch(Correction.PIECES, changed, through=holds(result))
        return result

    def _compared(self, relation: str, a: Node, b: Node) -> Node:
        plain = compare(relation, a, b)
        if self.builder.t in (a, b):
            self.builder.jumps_at(b if a is self.builder.t else a)
        if not self._is_scheduled(a, b):
            return plain
        result = edges.comparison(self.moment.time, relation, a, b)
        changed = holds(result).differs(holds(plain)) if is_exact(a, b) else self.builder.edges[holds(result)]
        self.builder.touch(Correction.EDGES, changed, through=holds(result))
        return result

    def _is_scheduled(self, *nodes: Node) -> bool:
        return any(x.stage != Stage.CONSTANT for x in nodes) and edges.is_scheduled(self.moment.time, *nodes)

    def choice(self, mask: Node, yes: Node, no: Node) -> Node:
        return mask.select(yes, no) if mask.stage == Stage.CONSTANT else edges.choice(self.moment.time, mask, yes, no)

    def operation(self, name: str, *arguments: Node) -> Node:
        if name == "sign" and self._is_scheduled(*arguments):
            return edges.sign(self.moment.time, *arguments)
        if name == "mod" and self._is_scheduled(*arguments):
            return edges.remainder(self.moment.time, *arguments)
        if name in ("floor", "rint") and self._is_scheduled(*arguments):
            return edges.rounded(self.moment.time, name, *arguments)
        return super().operation(name, *arguments)

    def noise(self, function: str, source: str, *arguments: Node) -> Node:
        if function == "uniform":
            low, high, hold = arguments
            self.builder.check(low <= high, "uniform() has the reversed range {} to {}. Swap them.", low, high)
            return low + (high - low) * noise.uniform(self.builder, source, hold)
        sd, time = arguments
        self.builder.check(sd >= 0.0, f"the standard deviation of {function}() is {{}}. It must be 0 or more.", sd)
        unit = (noise.gaussian if function == "normal" else noise.ornstein_uhlenbeck)(self.builder, source, time)
        return self.graph.node(0.0) if sd.known == 0 else sd * unit

    def unknown(self, name: str, known: Iterable[str]) -> StudyError:
        if name in OPERATORS:
            example = "1/(s + 1)" if name == "s" else "1/(z - 0.5)"
            hint = f"A transfer function acts on a signal through tf(), as in tf(u, {example}), and is written there."
            return StudyError(f'"{name}" is not defined. {hint} For anything else, declare {name} as a parameter.')
        remedy = "Declare it as a parameter, or give it a value under [set], [sweep] or [uncertain]."
        return StudyError(f'"{name}" is not defined. {suggestion(name, known, remedy)}')

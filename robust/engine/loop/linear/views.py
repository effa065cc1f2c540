"""The loop's equations once more, with a stand-in for each signal that has a memory.

A stand-in has the value that the signal has in the run, and no past. So slopes by the stand-ins are a linear model.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from operator import methodcaller

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.delays import at_once
from robust.engine.loop.expansion.parts import AT_INSTANT
from robust.engine.loop.integrator import bounds_of
from robust.engine.loop.linear.variables import Kind, Variable
from robust.engine.loop.moment import LoopScope
from robust.engine.loop.scopes import ControllerScope, PlantScope
from robust.engine.loop.wiring import WiredMoment, Wiring
from robust.model.expression import Call, Expr, Name
from robust.model.spelling import is_hidden


@dataclass(eq=False)
class Slot:
    """A variable with its `size`, which is its order or its time. `equation` is called when all else has been read."""

    variable: Variable
    size: Node
    equation: Callable[[], Node]
    stand_ins: dict[bool, Node] = field(default_factory=dict)  # by whether the controller has acted


class Views:
    """The loop `between` control instants, just `before` one, and just `after` it.

    For the plant `alone`, its inputs are given, and it is seen at one instant.
    """

    def __init__(self, wiring: Wiring, alone: bool) -> None:
        self.wiring = wiring
        self.builder = wiring.builder
        self.graph = wiring.builder.graph
        self.alone = alone
        self.slots: dict[Hashable, Slot] = {}
        self.smooth: list[range] = []  # the nodes of lookups, whose pieces meet
        self.duties: list[Node] = []
        self.flat: list[Node] = []  # masks: something passes on no small change
        self.is_sampled = not self.builder.is_continuous
        self.after = View(self, wiring.now, is_instant=True)
        self.before = View(self, wiring.sampling, is_instant=True) if self.is_sampled and not alone else self.after
        self.between = View(self, wiring.now, is_instant=False) if self.is_sampled and not alone else self.after

    def add(self, variable: Variable, size: Node | float, equation: Callable[[], Node], key: Hashable = None) -> Slot:
        key = key or (variable.kind, variable.name)
        return self.slots.setdefault(key, Slot(variable, self.graph.node(size), equation))

    def stand_in(self, slot: Slot, value: Node, is_after: bool = True) -> Node:
        if is_after not in slot.stand_ins:
            slot.stand_ins[is_after] = self.graph.fresh("frozen", value, varying=value.varying)
        return slot.stand_ins[is_after]

    def state(self, name: str) -> Slot:
        wiring = self.wiring
        spec = wiring.states[name]
        if spec.rate is None:
            return self.add(Variable(Kind.HELD, name, is_hidden(name)), 0.0, lambda: self._next(name))
        order = wiring.now.scope_of(name).name(f"{name}.order")
        low, high = bounds_of(wiring.now, name)
        if (low.known, high.known) != (-math.inf, math.inf):
            value, rate = wiring.state(name), wiring.now.rate(name)
            is_pinned = ((value <= low) & (rate < 0.0)) | ((value >= high) & (rate > 0.0))
            order = is_pinned.select(0.0, order)
            self.flat.append(is_pinned)
        return self.add(Variable(Kind.STATE, name, is_hidden(name)), order, lambda: self.between.rate(name))

    def _next(self, name: str) -> Node:
        is_plants = name in self.builder.plant.states
        scope = self.after.plant_scope if is_plants else _ControllerView(self.before, self.wiring.owner, self.command)
        value = scope.define(f"{name}.next", self.wiring.states[name].equation, (*self.wiring.key(name), "next"))
        low, high = bounds_of(self.wiring.now, name)
        return value.clip(low, high)

    def _signal(self, name: str, equation: Callable[[], Node], is_hidden: bool = True) -> Slot:
        """What a sampled controller holds, and a continuous one does not."""
        return self.add(Variable(Kind.HELD if self.is_sampled else Kind.DELAY, name, is_hidden), 0.0, equation)

    def command(self, name: str, is_after: bool = True) -> Node:
        slot = self._signal(f"the command to {name}", lambda: self._law(name), is_hidden=False)
        value = self.wiring.command(name) if is_after else self.wiring.sampling.command(name)
        return self.stand_in(slot, value, is_after)

    def _law(self, name: str) -> Node:
        owner = self.wiring.owner
        scope = _ControllerView(self.before, owner, lambda u: self.command(u, u != name or not self.is_sampled))
        key = ("controller", owner, "commands", name)
        wanted = scope.define(f"{owner}.{name}.command", self.wiring.law.commands[name], key)
        return wanted.clip(*(self.before.plant_scope.name(f"{name}.{end}") for end in ("min", "max")))

    def broken(self, name: str) -> Slot:
        """The command on its way to the actuator. What the controller itself knows of it stays inside the loop."""
        return self._signal(f"the break at {name}", lambda: self.command(name))

    def delivered(self, name: str) -> Slot:
        equation = (lambda: self.graph.node(0.0)) if self.alone else lambda: self._actuator(name)
        return self.add(Variable(Kind.DELAY, name), 0.0, equation)

    def _actuator(self, name: str) -> Node:
        """A rate limit passes on small changes, unless it is more than a hold behind."""
        setting = self.between.plant_scope.name
        wanted, position = self.wiring.travel(name)
        variable = Variable(Kind.DELAY, f"{name}.delay", input=name)
        line = self.add(variable, setting(f"{name}.delay"), lambda: self.stand_in(self.broken(name), wanted))
        is_behind = abs(wanted - position) > setting(f"{name}.rate_limit") * self.builder.hold
        dead_zone = setting(f"{name}.dead_zone")
        self.flat.append(is_behind | ((dead_zone > 0.0) & (abs(wanted) <= dead_zone)))
        moved = is_behind.select(position, self.stand_in(line, wanted))
        target = (moved - (dead_zone > 0.0).select(moved.clip(-dead_zone, dead_zone), 0.0)) * setting(f"{name}.gain")
        lag = setting(f"{name}.lag")

        def rate() -> Node:
            return (target - lagging) * (lag > 0.0).select(1.0 / lag, 0.0)

        slot = self.add(Variable(Kind.STATE, f"{name}.lag"), (lag > 0.0).select(1.0, 0.0), rate)
        lagging = self.stand_in(slot, self.wiring.now.applied(name))
        return (lag > 0.0).select(lagging, target)


class View(WiredMoment):
    """Like the `real` moment, in stand-ins."""

    def __init__(self, views: Views, real: WiredMoment, is_instant: bool) -> None:
        super().__init__(views.wiring, lambda: real.time, self._state, self._applied, self._command)
        self.views = views
        self.real = real
        self.is_instant = is_instant
        self.is_after = real is views.wiring.now
        self.plant_scope = _PlantView(self)
        self.controller_scope = _ControllerView(self, views.wiring.owner, self._command)

    def _state(self, name: str) -> Node:
        views = self.views
        value = self.wiring.state(name)
        if self.wiring.registers[name].stage == Stage.TIME:
            return value
        slot = views.state(name)
        if slot.variable.kind is Kind.STATE or self.is_instant:
            return views.stand_in(slot, value, slot.variable.kind is Kind.STATE)
        # The plant meets a new value a step after its instant. But what a call holds, it holds from the instant on.
        wait = 0.0 if name.rpartition(".")[2].startswith("last ") else self.builder.step
        line = views.add(Variable(Kind.DELAY, name), wait, lambda: views.stand_in(slot, value))
        return views.stand_in(line, value)

    def _applied(self, name: str) -> Node:
        return self.views.stand_in(self.views.delivered(name), self.real.applied(name), self.is_after)

    def _command(self, name: str) -> Node:
        return self.views.command(name, self.is_after)

    def measured(self, name: str) -> Node:
        """Noise and resolution move a reading, but count as leaving its slope alone."""
        views = self.views
        delay = self.builder.setting(f"{name}.delay")
        reading = self.wiring.sampling.measured(name)
        line = views.add(Variable(Kind.DELAY, f"{name}.delay"), delay, lambda: views.between.plant_scope.name(name))
        late = views.stand_in(line, reading, self.is_after)
        now = at_once(methodcaller("name", name), self.plant_scope)
        return late if now is None else (delay > 0.0).select(late, now - now.apply("frozen") + reading)


class _Memories(LoopScope):
    """Puts stand-ins for the calls that remember."""

    moment: View

    def name(self, name: str) -> Node:
        return self.builder.graph.node(float(self.moment.is_instant)) if name == AT_INSTANT.name else super().name(name)

    def _call(self, name: str, arguments: tuple[Expr, ...]) -> Node:
        views = self.moment.views
        first = self.graph.size
        if name not in ("delay", "fractional_integral", "fractional_derivative", "pwm"):
            value = super()._call(name, arguments)
            if name == "lookup":
                views.smooth.append(range(first, self.graph.size))
            return value
        value = self.at(self.moment.real).lower(Call(name, arguments))
        if name == "pwm":
            views.duties.append(self.lower(arguments[0]))
        if name == "pwm" or value.stage != Stage.STATE:
            return value
        source, key = self.builder.source, self.builder.key
        size = self.at(self.moment.real).lower(arguments[1])

        def signal() -> Node:
            return self.at(views.between).define(source, arguments[0], key)

        if name != "delay":
            order = size if name == "fractional_integral" else -size
            slot = views.add(Variable(Kind.STATE, f"{name}() in {source}"), order, signal, (source, name, arguments))
            return views.stand_in(slot, value)
        late = views.stand_in(views.add(Variable(Kind.DELAY, source), size, signal), value, self.moment.is_after)
        assert isinstance(arguments[0], Name)
        now = at_once(methodcaller("name", arguments[0].name), self)
        return late if now is None else (size > 0.0).select(late, now)


class _PlantView(_Memories, PlantScope):
    pass


class _ControllerView(_Memories, ControllerScope):
    pass

"""Joins sensors, controller, actuators and plant. Each signal is made when it is first asked for."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import cached_property

from robust.engine.graph.nodes import Node, Operand, Stage, reachable
from robust.engine.loop import devices
from robust.engine.loop.actuator import Actuator
from robust.engine.loop.builder import Builder
from robust.engine.loop.corrections import Correction
from robust.engine.loop.expansion.parts import AT_INSTANT
from robust.engine.loop.moment import Lookup, LoopScope, Moment
from robust.engine.loop.noise import steps_per_draw
from robust.engine.loop.scopes import ControllerScope, NominalScope, PlantScope
from robust.engine.loop.time import Time, step_end, step_start
from robust.model.plant import StateSpec
from robust.model.spelling import is_hidden


class WiredMoment:
    """A `Moment` of this closed loop."""

    def __init__(
        self,
        wiring: Wiring,
        time: Callable[[], Time],
        state: Lookup,
        applied: Lookup,
        command: Lookup,
        start: WiredMoment | None = None,
        share: Operand | None = None,
    ) -> None:
        self.wiring = wiring
        self.builder = wiring.builder
        self._time = time
        self.state = state
        self.applied = applied
        self.command = command
        self.start: Moment = start or self
        self.share = share
        self.plant_scope: LoopScope = PlantScope(self)
        self.nominal_scope: LoopScope = NominalScope(self)
        self.controller_scope: LoopScope = ControllerScope(self, self.builder.loop.controller, command)

    @cached_property
    def time(self) -> Time:
        """Made when it is first needed, as it takes the step, which is itself read at a moment."""
        return self._time()

    def other_controller(self, owner: str) -> LoopScope:
        """For the parameters of a controller that is not running."""
        return self.builder.once((self, owner), lambda: ControllerScope(self, owner, self.command))

    def visible(self) -> Collection[str]:
        assert isinstance(self.plant_scope, PlantScope)
        return self.plant_scope.visible

    def scope_of(self, state: str) -> LoopScope:
        return self.plant_scope if state in self.builder.plant.states else self.controller_scope

    def measured(self, name: str) -> Node:
        """A sensor's noise and its delayed reading are held over the step. An undelayed reading follows the plant."""
        builder, wiring = self.builder, self.wiring
        delay = devices.non_negative(builder, f"{name}.delay", builder.setting)
        value = self.plant_scope.name(name)
        if self is wiring.now:  # sensors were read before the controller acted
            builder.touch_if_different(Correction.FEEDTHROUGH, builder.setting(name), value, only_if=delay.equals(0.0))
            value = builder.setting(name)
        return self.with_flaws(name, (delay > 0.0).select(wiring.delayed_reading(name, delay), value))

    def with_flaws(self, name: str, reading: Node) -> Node:
        """A sensor's noise and resolution."""
        builder = self.builder
        noise = builder.setting(f"{name}.noise")
        reading = reading if noise.known == 0 else reading + noise
        quantum = devices.non_negative(builder, f"{name}.quantum", builder.setting)
        return devices.quantised(reading, quantum).named(f"{name}.measured")

    def rate(self, name: str) -> Node:
        key = (*self.wiring.key(name), "rate")
        return self.scope_of(name).define(f"{name}.rate", self.wiring.states[name].equation, key)


class Wiring:
    """`sampling` is the start of the step before the controller has acted, and `now` the same instant after it has.

    `beginning` is like `sampling`, but just inside the step.
    """

    moment: type[WiredMoment] = WiredMoment

    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.owner = builder.loop.controller
        self.law = builder.laws[self.owner]
        own = {f"{self.owner}.{name}": state for name, state in self.law.states.items()}
        self.states: Mapping[str, StateSpec] = {**builder.plant.states, **own}
        self.registers = {name: self._register(name) for name in self.states}
        builder.discrete.update(self.registers[name] for name, state in self.states.items() if state.next is not None)
        builder.inner[AT_INSTANT.name] = lambda moment: builder.controlling.apply("truth", False)
        self._commands = {name: builder.graph.register(f"{name}.held") for name in builder.plant.inputs}
        self._demanded = {name: builder.graph.register(f"{name}.demanded") for name in builder.plant.inputs}
        self.delivered = {name: builder.graph.register(f"{name}.delivered") for name in builder.plant.inputs}
        self._after_jump: dict[str, Node] = {}
        self.sampling = self.moment(self, self._instant, self.state, self._last_applied, self._last_command)
        self.now = self.moment(self, self._instant, self.state, self._applied_now, self.command)
        self.beginning = self.moment(self, self._inside, self.state, self._last_applied, self._last_command)
        builder.setting = self.sampling.plant_scope.name

    def _register(self, name: str) -> Node:
        builder = self.builder
        register = builder.graph.register(name, stage=builder.stage_of(name) if is_hidden(name) else Stage.STATE)
        if is_hidden(name):
            builder.remembered.add(register)
        return register

    def _instant(self) -> Time:
        return Time(self.builder, self.builder.t, inside=False)

    def _inside(self) -> Time:
        return step_start(self.builder)

    def key(self, state: str) -> tuple[str, ...]:
        owner, _, name = state.rpartition(".")
        return ("controller", owner, "states", name) if owner else ("plant", "states", name)

    def first_stage(self, delivered: Callable[[Actuator], Node]) -> WiredMoment:
        """Where an integrator begins. `delivered` says what it takes from an actuator."""
        return self.moment(
            self, self._inside, self.state, lambda u: delivered(self.actuator(u)), self.command, None, 0.0
        )

    def stage(self, first: WiredMoment, time: Time, share: Operand, state: Lookup) -> WiredMoment:
        """A trial point of the integrator, after this share of the step."""
        settings = self._settings(time, state)
        return self.moment(
            self, lambda: time, state, lambda u: self.actuator(u).within(share, settings), self.command, first, share
        )

    def with_states(self, first: WiredMoment, state: Lookup) -> WiredMoment:
        """The first stage with other values for the states."""
        return self.moment(self, lambda: first.time, state, first.applied, self.command, first, 0.0)

    def at_time(self, time: Time) -> WiredMoment:
        """`now`, but for the time."""
        return self.moment(self, lambda: time, self.state, self._applied_now, self.command, self.now)

    def _settings(self, time: Time, state: Lookup) -> Lookup:
        """An actuator's settings may use the inputs, and then get those of the step before."""
        moment = self.moment(self, lambda: time, state, self._last_applied, self._last_command, self.beginning)
        return moment.plant_scope.name

    def initial(self, name: str) -> Node:
        return self.sampling.scope_of(name).name(f"{name}.initial")

    def state(self, name: str) -> Node:
        return self.builder.starting_at(self.initial(name), self.registers[name])

    def delayed_reading(self, name: str, delay: Node) -> Node:
        def make() -> Node:
            value = builder.setting(name)
            if delay.known == 0 or not set(self.delivered.values()).intersection(reachable([value])):
                return devices.delayed(builder, value, delay)
            register = self._after_jump[name] = builder.graph.register(f"{name}.after_jump")
            reading = devices.delayed_with_jumps(builder, value, builder.starting_at(value, register), delay)
            builder.touch(Correction.FEEDTHROUGH, delay > 0.0, through=reading)
            return reading

        builder = self.builder
        return builder.once(("delayed", name), make)

    def finish(self) -> None:
        """Feeds what must wait for the commands, which themselves depend on it."""
        for name, register in list(self._after_jump.items()):
            register.next = self.now.plant_scope.name(name)

    def close(self, opening: WiredMoment, closing: WiredMoment) -> None:
        """Feeds each delay with its signal at both ends of the step. To read one signal may start another delay."""
        for delay in self.builder.delays:
            delay.feed(self.now, opening, closing)

    def connect(self) -> None:
        """Makes each input's command and actuator."""
        for name in self.builder.plant.inputs:
            self.builder.watched[name] = self.command(name)
            self.actuator(name)

    def rest(self, name: str) -> Node:
        return self.builder.once(
            ("rest", name), lambda: devices.resting_command(self.builder, name, self.builder.setting)
        )

    def _last_command(self, name: str) -> Node:
        return self.builder.starting_at(self.rest(name), self._commands[name])

    def _last_applied(self, name: str) -> Node:
        rest = devices.static_response(self.builder, name, self._last_command(name), self.builder.setting)
        return self.builder.starting_at(rest, self.delivered[name])

    def _law(self, name: str) -> Node:
        """In its own law an input's name is its last command. The other inputs' names are their new commands."""

        def command(other: str) -> Node:
            return self._last_command(name) if other == name else self.new_command(other)

        scope = self.builder.once(("law", name), lambda: ControllerScope(self.sampling, self.owner, command))
        key = ("controller", self.owner, "commands", name)
        return scope.define(f"{self.owner}.{name}.command", self.law.commands[name], key)

    def new_command(self, name: str) -> Node:
        return devices.limited(self.builder, name, self._law(name), self.builder.setting)

    def has_moving_limits(self, name: str) -> bool:
        return any(self.builder.setting(f"{name}.{limit}").stage != Stage.CONSTANT for limit in ("min", "max"))

    @cached_property
    def controlled(self) -> dict[str, Node]:
        """The commands and the `next` states once the controller has had its turn. Together they are one `if`."""
        builder = self.builder
        changes = {}
        for name in builder.plant.inputs:
            if self.has_moving_limits(name):  # they act between control instants too, on what the law asked for
                changes[name] = (self._law(name), self._demanded[name])
            else:
                changes[name] = (self.new_command(name), self._commands[name])
        scope = ControllerScope(self.sampling, self.owner, self.new_command)
        for name, state in self.states.items():
            if state.next is not None and name not in builder.plant.states:
                value = scope.define(f"{name}.next", state.next, (*self.key(name), "next"))
                changes[name] = (value, self.state(name))
        results = {name: builder.controlling.gate(new, old) for name, (new, old) in changes.items()}
        for name, register in self._commands.items():
            if self.has_moving_limits(name):
                builder.touch(Correction.MOVING_SETTINGS, builder.steps_per_hold > 1.0)
                self._demanded[name].next = results[name]
                results[name] = devices.limited(builder, name, results[name], builder.setting)
            register.next = results[name].named(name)
        return results

    def command(self, name: str) -> Node:
        return self.controlled[name]

    def next_value(self, name: str) -> Node:
        """That of a state with `next`, at the end of the step. A plant's sees the inputs that have just been given."""
        builder = self.builder
        if name not in builder.plant.states:
            return self.controlled[name]
        if builder.loop.steps_per_draw == 1:
            return self.assigned(name)
        # In the test of the step it changes when it does at the study's own step, which is a part of the model.
        pending = builder.graph.register(f"{name}.pending")
        pending.next = builder.controlling.gate(self.assigned(name), pending)
        is_due = builder.n.apply("mod", builder.steps_per_hold).equals(steps_per_draw(builder) - 1.0)
        return is_due.select(pending.next, self.state(name))

    def assigned(self, name: str) -> Node:
        key = (*self.key(name), "next")
        value = self.now.scope_of(name).define(f"{name}.next", self.states[name].equation, key)
        return self.builder.controlling.gate(value, self.state(name))

    def actuator(self, name: str) -> Actuator:
        def make() -> Actuator:
            first = self.beginning.plant_scope.name
            command = self.command(name)
            if self.has_moving_limits(name):
                command = devices.limited(builder, name, self._demanded[name].next, first)
            last = self._settings(step_end(builder), self.state)
            actuator = Actuator(builder, name, command, self.rest(name), first, last)
            self.delivered[name].next = actuator.at_end
            return actuator

        builder = self.builder
        return builder.once(("actuator", name), make)

    def _applied_now(self, name: str) -> Node:
        return self.actuator(name).at_instant(self.builder.setting).named(f"{name}.applied")

    def travel(self, name: str) -> tuple[Node, Node]:
        """Where an actuator is told to be now, after its delay; and where its rate limit has let it get."""
        return self.actuator(name).wanted, self.actuator(name).position

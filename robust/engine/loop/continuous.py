"""The wiring of a continuous controller: its laws, and the devices around them, are read anew at every moment."""

from __future__ import annotations

import math
from collections.abc import Callable
from operator import methodcaller

from robust.engine.graph.nodes import Node, Operand
from robust.engine.loop import devices
from robust.engine.loop.builder import Builder
from robust.engine.loop.delays import Delay, Signal
from robust.engine.loop.description import Loop
from robust.engine.loop.expansion.parts import Parts
from robust.engine.loop.moment import Lookup, LoopScope, Moment
from robust.engine.loop.time import Time
from robust.engine.loop.wiring import WiredMoment, Wiring
from robust.errors import StudyError
from robust.model.expression import ZERO, Name
from robust.model.names import definitions
from robust.model.plant import StateSpec
from robust.model.spelling import is_hidden


def lag_states(loop: Loop) -> list[Parts]:
    """A hidden state for each actuator that may have a lag."""
    known = definitions(loop.system)
    calls = []
    for name in loop.system.plant.inputs:
        lag = known[f"{name}.lag"]
        if lag.value != ZERO or f"{name}.lag" in loop.varied:
            state = StateSpec(initial=Name(f"rest of {name}"), rate=Name(f"lagging of {name}"))
            calls.append(Parts(f"the lag of {name}", lag.key, None, states={f"the lag of {name}": state}))
    return calls


class ContinuousMoment(WiredMoment):
    """It works out its own commands and inputs, and has no use for the held ones that it is given."""

    wiring: ContinuousWiring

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
        super().__init__(wiring, time, state, self._applied, self._command, start, share)

    def measured(self, name: str) -> Node:
        return self.with_flaws(name, self.wiring.sensors[name].read(self.plant_scope))

    def _applied(self, name: str) -> Node:
        return self.wiring.drives[name].delivered(self.plant_scope)

    def _command(self, name: str) -> Node:
        def make() -> Node:
            owner = self.wiring.owner
            law = self.wiring.law.commands[name]
            wanted = self.controller_scope.define(
                f"{owner}.{name}.command", law, ("controller", owner, "commands", name)
            )
            return wanted.clip(self.plant_scope.name(f"{name}.min"), self.plant_scope.name(f"{name}.max"))

        return self.builder.once((self, "command", name), make)


def _plant_view(moment: Moment) -> LoopScope:
    return moment.plant_scope


def _delay_of(
    builder: Builder, setting: str, signal: Signal, initial: Signal | None, time: Signal | None = None
) -> Delay:
    key = builder.definitions[setting].key
    return Delay(builder, signal, time or methodcaller("name", setting), initial, setting, key, _plant_view)


class Drive:
    """An actuator whose command moves within a step.

    A lag of a step or more is a state. A shorter one is a delay of that time, which has the same impulse and the same
    mean time, and needs no shorter step.
    """

    def __init__(self, wiring: Wiring, name: str) -> None:
        builder = self.builder = wiring.builder
        self.wiring = wiring
        self.name = name
        self._state = f"the lag of {name}"
        self._position = builder.graph.register(f"{name}.position")
        self._wanted = _delay_of(builder, f"{name}.delay", self._command, lambda _: wiring.rest(name))
        self._short_lag = _delay_of(builder, f"{name}.lag", self._target, self._at_rest, self._lag_below_step)
        builder.inner[f"rest of {name}"] = lambda moment: self._at_rest(moment.plant_scope)
        builder.inner[f"lagging of {name}"] = lambda moment: self._lagging(moment.plant_scope)

    def delivered(self, scope: LoopScope) -> Node:
        if self._state not in self.wiring.states:
            return self._target(scope)
        state = scope.moment.state(self._state)
        return self._is_long(scope).select(state, self._short_lag.read(scope))

    def travel(self, scope: LoopScope) -> tuple[Node, Node]:
        return self._wanted.read(scope), self._slewed(scope)

    def feed(self, closing: Moment) -> None:
        self._position.next = self._slewed(closing.plant_scope)

    def _command(self, scope: LoopScope) -> Node:
        return scope.moment.controller_scope.name(self.name)

    def _slewed(self, scope: LoopScope) -> Node:
        wanted = self._wanted.read(scope)
        limit = scope.name(f"{self.name}.rate_limit")
        if limit.known == math.inf:
            return wanted
        start = self.builder.starting_at(self.wiring.rest(self.name), self._position)
        reach = limit * self.builder.step * (scope.moment.share or 0.0)
        return (limit < math.inf).select(wanted.clip(start - reach, start + reach), wanted)

    def _target(self, scope: LoopScope) -> Node:
        return devices.response(self.name, self._slewed(scope), scope.name)

    def _at_rest(self, scope: LoopScope) -> Node:
        return devices.response(self.name, self.wiring.rest(self.name), scope.name)

    def _is_long(self, scope: LoopScope) -> Node:
        return scope.name(f"{self.name}.lag") >= self.builder.step

    def _lag_below_step(self, scope: LoopScope) -> Node:
        return scope.name(f"{self.name}.lag").minimum(self.builder.step)

    def _lagging(self, scope: LoopScope) -> Node:
        """While the lag is short, the state follows as closely as it can, in case the lag grows."""
        gap = self._target(scope) - scope.moment.state(self._state)
        return gap / scope.name(f"{self.name}.lag").maximum(self.builder.step)


class ContinuousWiring(Wiring):
    """Nothing happens at an instant, so `sampling` and `now` are one."""

    moment = ContinuousMoment

    def __init__(self, builder: Builder) -> None:
        super().__init__(builder)
        self.now = self.sampling
        plant = builder.plant
        self.drives = {name: Drive(self, name) for name in plant.inputs}
        self._at_rest = WiredMoment(self, self._instant, self.state, self._last_applied, self._last_command)
        self.sensors = {name: self._sensor(name) for name in (*plant.outputs, *plant.sensors)}

    def _sensor(self, name: str) -> Delay:
        """Before the start it read the plant with its inputs at rest."""
        value = methodcaller("name", name)
        return _delay_of(self.builder, f"{name}.delay", value, lambda _: value(self._at_rest.plant_scope))

    def connect(self) -> None:
        builder = self.builder
        for name, state in self.states.items():
            if (
                state.next is not None
                and not is_hidden(name)
                and "time.control_period" in builder.reading.of_state(name)
            ):
                problem = (
                    f"{name} is advanced by time.control_period, which is 0. Give it a `rate`, or a period above 0."
                )
                raise StudyError(problem, self.key(name))
        for name in builder.plant.inputs:
            builder.watched[name] = self.command(name)
            devices.limited(builder, name, self.command(name), builder.setting)
            for setting in ("rate_limit", "dead_zone"):
                devices.non_negative(builder, f"{name}.{setting}", builder.setting)

    def command(self, name: str) -> Node:
        return self.now.command(name)

    def travel(self, name: str) -> tuple[Node, Node]:
        return self.drives[name].travel(self.now.plant_scope)

    def next_value(self, name: str) -> Node:
        return self.assigned(name)

    def close(self, opening: WiredMoment, closing: WiredMoment) -> None:
        for drive in self.drives.values():
            drive.feed(closing)
        super().close(opening, closing)

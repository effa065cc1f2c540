"""What a name means to the plant, to a controller and to a metric."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from functools import cached_property

from robust.engine.graph.derivative import derivative
from robust.engine.graph.nodes import Node, Operand, Stage, reachable
from robust.engine.loop.corrections import Correction
from robust.engine.loop.moment import LoopScope, Moment
from robust.errors import StudyError, suggestion
from robust.model.expression import names_in
from robust.model.names import CLOCK
from robust.model.spelling import is_hidden


class PlantScope(LoopScope):
    """True values. An input is what its actuator delivers."""

    def at(self, moment: Moment) -> LoopScope:
        return moment.plant_scope

    def resolve(self, name: str) -> Node:
        plant = self.plant
        thing, _, attribute = name.rpartition(".")
        if name in plant.states:
            return self.moment.state(name)
        if name in plant.let:
            return self.define(name, plant.let[name], ("plant", "let", name))
        if name in plant.inputs:
            return self.moment.applied(name)
        for table in ("outputs", "sensors"):
            if name in getattr(plant, table):
                return self.define(name, getattr(plant, table)[name].value, ("plant", table, name, "value"))
        if thing in plant.outputs and attribute in ("reference", "reference_rate", "error"):
            return self._tracking(thing, attribute)
        if name in CLOCK:
            return self.builder.once(name, lambda: self._clock(name))
        if name not in self.builder.definitions:
            raise self.unknown(name, self.visible)
        if self.builder.definitions[name].owner:
            raise StudyError(f'"{name}" belongs to a controller, which acts on the plant only through its commands.')
        return self.setting(name)

    @cached_property
    def visible(self) -> Collection[str]:
        plant = self.plant
        tracking = [f"{y}.{attribute}" for y in plant.outputs for attribute in ("error", "reference_rate")]
        signals = [*plant.states, *plant.let, *plant.inputs, *plant.outputs, *plant.sensors]
        return dict.fromkeys([*signals, *tracking, *self.builder.definitions])

    def _tracking(self, output: str, attribute: str) -> Node:
        name = f"{output}.reference"
        if attribute == "error":
            return self.name(name) - self.name(output)
        if attribute == "reference_rate":
            return self._slope(name)
        reference = self.setting(name)
        if self.moment is not self.moment.wiring.sampling:
            self.builder.setting(name)  # where it is tested. Inside an iteration, its filter's states look like any.
        elif reference.stage == Stage.STATE:
            problem = (
                "a reference can depend on time and parameters, but not on states or inputs. Move that into `value`."
            )
            raise StudyError(problem, self.builder.definitions[name].key)
        return reference

    def _slope(self, reference: str) -> Node:
        """A reference's slope. At a kink it is that within the step, as a command made from it is held that long."""
        time = self.moment.time
        if self.builder.remembered.intersection(reachable([self.builder.setting(reference)])):
            raise StudyError(
                f"{reference}_rate is not known, as that reference has a memory. For the slope of tf(r, G), "
                "write tf(r, s*G)."
            )
        plain = derivative(self.name(reference), self.moment.time.t)
        inside = self.moment.wiring.beginning if time.t is self.builder.t and not time.inside else self.moment
        slope = derivative(inside.plant_scope.name(reference), time.t, inside.time.ahead)
        self.builder.touch_if_different(Correction.EDGES, slope, plain, through=slope)
        return slope

    def _clock(self, name: str) -> Node:
        """The scenarios of a block share their clock, even if it is swept."""
        is_period = name == "time.control_period"
        value = self.graph.number(0.0, name) if is_period and self.builder.is_continuous else self.setting(name)
        key = self.builder.definitions[name].key
        if value.stage != Stage.CONSTANT:
            raise StudyError(f"{name} cannot change during a run. Give it a number, or sweep it.", key)
        allowed = "above 0, or 0 for a continuous controller" if is_period else "above 0"
        problem = f"{name} is {{}}. It must be {allowed}."
        self.builder.check((value >= 0.0 if is_period else value > 0.0) & (value < math.inf), problem, value, key=key)
        if value.known is not None:
            return value
        return self.graph.fresh("clock", value, data=name, stage=Stage.CONSTANT, varying=False)


class NominalScope(LoopScope):
    """The plant's parameters as it declares them, whatever the study does; noise is at its mean."""

    def at(self, moment: Moment) -> LoopScope:
        return moment.nominal_scope

    def resolve(self, name: str) -> Node:
        if is_hidden(name):
            raise StudyError(f"{name} has a memory, and so no nominal value. Write it again in the controller.")
        if name in self.plant.let:
            return self.define(name, self.plant.let[name], ("plant", "let", name))
        definition = self.builder.declared.get(name)
        if definition is None or definition.owner or definition.key[0] != "plant":
            hint = suggestion(name, self.plant.parameters, "Only the plant's parameters have one.")
            raise StudyError(f'"{name}" has no nominal value. {hint}')
        return self._given(f"nominal.{name}", definition)

    def noise(self, function: str, source: str, *arguments: Node) -> Node:
        return (arguments[0] + arguments[1]) * 0.5 if function == "uniform" else self.graph.node(0.0)


class ControllerScope(LoopScope):
    """What the controller `owner` can know. An input is its limited command, as `command` gives it."""

    def __init__(self, moment: Moment, owner: str, command: Callable[[str], Node]) -> None:
        super().__init__(moment)
        self.owner = owner
        self.law = self.builder.laws[owner]
        self.command = command

    def at(self, moment: Moment) -> LoopScope:
        return self if moment is self.moment else moment.controller_scope

    def sampled(self) -> LoopScope:
        return self.moment.wiring.sampling.controller_scope

    def held_steps(self) -> tuple[Node, Operand]:
        count = self.builder.steps_per_hold
        return (self.builder.n / count).apply("floor") * count, count

    def resolve(self, name: str) -> Node:
        plant = self.plant
        thing, _, attribute = name.rpartition(".")
        if name in plant.inputs:
            return self.command(name)
        if name in plant.outputs or name in plant.sensors:
            return self.moment.measured(name)
        if self._is_short_name(name):
            return self.name(f"{self.owner}.{name}")
        if thing == self.owner == self.builder.loop.controller and attribute in self.law.states:
            return self.moment.state(name)
        if thing == self.owner == self.builder.loop.controller and attribute in self.law.let:
            return self.define(name, self.law.let[attribute], ("controller", thing, "let", attribute))
        if thing in plant.outputs and attribute == "error":
            return self.name(f"{thing}.reference") - self.name(thing)
        if name in self._told:
            return self._from_plant(name)
        return self._study_name(name)

    def _is_short_name(self, name: str) -> bool:
        """Whether it is one of the controller's own without its prefix. The controller may have that name too."""
        own = (*self.law.parameters, *self.law.states, *self.law.let)
        first, *rest = name.split(".")
        is_full_name = first == self.owner and bool(rest) and rest[0] in own
        return first in own and not is_full_name

    @cached_property
    def _told(self) -> list[str]:
        """The plant's names that a controller is told."""
        references = [f"{y}.{attribute}" for y in self.plant.outputs for attribute in ("reference", "reference_rate")]
        return [*references, *(f"{u}.{limit}" for u in self.plant.inputs for limit in ("min", "max")), *CLOCK]

    def _from_plant(self, name: str) -> Node:
        value = self.moment.plant_scope.name(name)
        if value.stage == Stage.STATE and self.builder.setting(name).stage == Stage.STATE:
            raise StudyError(
                f'a controller cannot read "{name}", which depends on the true state. Measure what it needs.'
            )
        return value

    def _study_name(self, name: str) -> Node:
        definition = self.builder.definitions.get(name)
        plant = self.plant
        if definition and definition.owner:
            mine = definition.owner == self.owner
            return self.setting(name) if mine else self.moment.other_controller(definition.owner).name(name)
        if name in plant.let and is_hidden(name) and self.builder.stage_of(name) == Stage.TIME:
            return self.moment.plant_scope.name(name)  # a call in a new name under [set]
        if name in plant.states or name in plant.let:
            raise StudyError(
                f'a controller cannot read "{name}", which is not measured. Add it to the plant\'s sensors.'
            )
        if name in self.builder.declared:
            raise StudyError(f'a controller cannot read the true "{name}". Use nominal({name}).')
        if definition and any(
            name in names_in(x) for x in (*plant.let.values(), *(s.equation for s in plant.states.values()))
        ):
            raise StudyError(
                f'a controller cannot read the true "{name}". Make it a parameter, and use nominal({name}).'
            )
        if definition:
            return self.setting(name)
        if name.endswith(".measured"):
            raise StudyError(f"to a controller, an output is its measurement. Write {name.removesuffix('.measured')}.")
        own = [*self.law.parameters, *self.law.states, *self.law.let]
        errors = [f"{y}.error" for y in plant.outputs]
        raise self.unknown(name, [*own, *plant.inputs, *plant.outputs, *plant.sensors, *errors, *self._told])


class MetricScope(LoopScope):
    """Everything. An input is its limited command; what only another controller has is NaN."""

    def at(self, moment: Moment) -> LoopScope:
        return self

    def resolve(self, name: str) -> Node:
        moment = self.moment
        plant = self.plant
        thing, _, attribute = name.rpartition(".")
        if name in plant.inputs:
            return moment.wiring.command(name)
        if thing in plant.inputs and attribute == "applied":
            return moment.applied(thing)
        if attribute == "measured" and (thing in plant.outputs or thing in plant.sensors):
            return moment.measured(thing)
        definition = self.builder.definitions.get(name)
        if definition and definition.owner:
            return moment.controller_scope.name(name)
        if name in moment.visible():
            return moment.plant_scope.name(name)
        owners = [o for o, law in self.builder.laws.items() if attribute in (*law.parameters, *law.states, *law.let)]
        owners = [owner for owner in owners if thing in ("", owner)]
        if self.builder.loop.controller in owners:
            return moment.controller_scope.name(name)
        if owners:
            return self.graph.node(math.nan)
        inner = [f"{owner}.{own}" for owner, law in self.builder.laws.items() for own in (*law.states, *law.let)]
        raise self.unknown(name, [*moment.visible(), *inner])

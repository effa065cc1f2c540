"""What a name means to the plant, to a controller and to a metric, at one moment within a step."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING

from robust.engine import edges, fractional, noise, signals
from robust.engine.corrections import Correction
from robust.engine.derivative import derivative
from robust.engine.expressions import Scope, compare, holds
from robust.engine.graph import Node, Stage, is_exact
from robust.engine.run import Origin
from robust.errors import StudyError, suggestion
from robust.model.functions import NOISES, Expr, names_in, table_key
from robust.model.names import CLOCK, Definition

if TYPE_CHECKING:
    from robust.engine.wiring import Moment


class LoopScope(Scope):
    """Adds time, noise and memory to the language."""

    def __init__(self, moment: Moment) -> None:
        super().__init__(moment.run.graph)
        self.moment, self.run, self.plant = moment, moment.run, moment.run.plant
        self._names: dict[str, Node] = {}
        self._parts: dict[str, dict[Expr, Node]] = {}  # by definition

    def at(self, moment: Moment) -> LoopScope:
        """The same view, at another moment."""
        raise NotImplementedError

    def sampled(self) -> LoopScope:
        """The view from which a memory takes its one sample a step."""
        return self.at(self.moment.wiring.sampling)

    def resolve(self, name: str) -> Node:
        raise NotImplementedError

    def name(self, name: str) -> Node:
        if name not in self._names:
            self._names[name] = self.moment.time.read() if name == "t" else self.resolve(name).named(name)
        return self._names[name]

    def define(self, name: str, expression: Expr, key: tuple[str, ...]) -> Node:
        with self.run.defining(self, name, key):
            return self.lower(expression)

    def made(self, expression: Expr, node: Node) -> None:
        """Notes where the node comes from, to say why a run diverged."""
        parts = self._parts.setdefault(self.run.source, {})
        parts[expression] = node
        if not expression.is_Atom:
            self.run.origins.setdefault(node, Origin(expression, self.run.source, parts))

    def setting(self, name: str) -> Node:
        """The value of a name that a study can set or vary."""
        return (
            self.graph.varied(name) if name in self.run.loop.varied else self._given(name, self.run.definitions[name])
        )

    def _given(self, name: str, definition: Definition) -> Node:
        if definition.value is None:
            raise StudyError(f"{name} is missing. Add it under [time].", ("time",))
        if definition.value.is_Number:
            return self.graph.number(float(definition.value), name)
        value = self.define(name, definition.value, definition.key)
        self.run.check(~value.is_nan(), f"{name} is not a number. Check its expression.", key=definition.key)
        return value

    def comparison(self, relation: str, left: Expr, right: Expr) -> Node:
        """A condition on time alone is an event."""
        if self.moment.start is self.moment:
            return self._compared(relation, self.lower(left), self.lower(right))
        start = self.at(self.moment.start)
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
        self.run.touch(Correction.PIECES, changed, through=holds(result))
        return result

    def _compared(self, relation: str, a: Node, b: Node) -> Node:
        plain = compare(relation, a, b)
        if self.run.t in (a, b):
            self.run.jumps_at(b if a is self.run.t else a)
        if not self._is_scheduled(a, b):
            return plain
        result = edges.comparison(self.moment.time, relation, a, b)
        changed = holds(result).differs(holds(plain)) if is_exact(a, b) else self.run.edges[holds(result)]
        self.run.touch(Correction.EDGES, changed, through=holds(result))
        return result

    def _is_scheduled(self, *nodes: Node) -> bool:
        return any(x.stage != Stage.CONSTANT for x in nodes) and edges.is_scheduled(self.moment.time, *nodes)

    def choice(self, mask: Node, yes: Node, no: Node) -> Node:
        return mask.select(yes, no) if mask.stage == Stage.CONSTANT else edges.choice(self.moment.time, mask, yes, no)

    def primitive(self, function: str, *arguments: Node) -> Node:
        if function == "sign" and self._is_scheduled(*arguments):
            return edges.sign(self.moment.time, *arguments)
        if function == "mod" and self._is_scheduled(*arguments):
            return edges.remainder(self.moment.time, *arguments)
        return super().primitive(function, *arguments)

    def special(self, function: str, arguments: tuple[Expr, ...]) -> Node:
        run, held = self.run, self.at(self.moment.start)
        if function in NOISES:
            return held.noise(function, f"{run.source}#{arguments[-1]}", *map(held.lower, arguments[:-1]))
        if function == "held":
            return held.lower(arguments[0])
        if function == "nominal":
            return self.moment.nominal_scope.lower(arguments[0])
        if function == "fractional_integral":
            x, order = map(self.sampled().lower, arguments)
            return run.once(("integral", x, order), lambda: fractional.integral(run, x, order))
        start, time = self.moment.start.time, self.moment.time
        if function == "after":
            return signals.after(start, time, held.lower(arguments[0]))
        if function == "table":
            return signals.table(time, table_key(arguments))
        times, values = list(map(held.lower, arguments[::2])), list(map(self.lower, arguments[1::2]))
        return signals.steps(start, time, times, values) if function == "steps" else signals.ramps(time, times, values)

    def noise(self, function: str, source: str, *arguments: Node) -> Node:
        if function == "uniform":
            low, high, hold = arguments
            self.run.check(low <= high, "uniform() has the reversed range {} to {}. Swap them.", low, high)
            return low + (high - low) * noise.uniform(self.run, source, hold)
        sd, time = arguments
        self.run.check(sd >= 0.0, f"the standard deviation of {function}() is {{}}. It must be 0 or more.", sd)
        unit = (noise.gaussian if function == "normal" else noise.ornstein_uhlenbeck)(self.run, source, time)
        return self.graph.node(0.0) if sd.known == 0 else sd * unit

    def unknown(self, name: str, known: Iterable[str]) -> StudyError:
        remedy = "Declare it as a parameter, or give it a value under [set], [sweep] or [uncertain]."
        return StudyError(f'"{name}" is not defined. {suggestion(name, known, remedy)}')


class PlantScope(LoopScope):
    """True values. An input is what its actuator delivers."""

    def at(self, moment: Moment) -> LoopScope:
        return moment.plant_scope

    def resolve(self, name: str) -> Node:
        plant, (thing, _, attribute) = self.plant, name.rpartition(".")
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
            return self.run.once(name, lambda: self._clock(name))
        if name not in self.run.definitions:
            raise self.unknown(name, self.visible())
        if self.run.definitions[name].owner:
            raise StudyError(f'"{name}" belongs to a controller, which acts on the plant only through its commands.')
        return self.setting(name)

    def visible(self) -> list[str]:
        plant = self.plant
        tracking = [f"{y}.{attribute}" for y in plant.outputs for attribute in ("error", "reference_rate")]
        return [
            *plant.states,
            *plant.let,
            *plant.inputs,
            *plant.outputs,
            *plant.sensors,
            *tracking,
            *self.run.definitions,
        ]

    def _tracking(self, output: str, attribute: str) -> Node:
        name = f"{output}.reference"
        if attribute == "error":
            return self.name(name) - self.name(output)
        if attribute == "reference_rate":
            return self._slope(name)
        reference = self.setting(name)
        if reference.stage == Stage.STATE:
            problem = (
                "a reference can depend on time and parameters, but not on states or inputs. Move that into `value`."
            )
            raise StudyError(problem, self.run.definitions[name].key)
        return reference

    def _slope(self, reference: str) -> Node:
        """At a kink it is that of the piece in the step, as a command that is made from it is held over that step."""
        time, plain = self.moment.time, derivative(self.name(reference), self.moment.time.t)
        inside = self.moment.wiring.beginning if time.t is self.run.t and not time.inside else self.moment
        slope = derivative(inside.plant_scope.name(reference), time.t, inside.time.ahead)
        self.run.touch_if_different(Correction.EDGES, slope, plain, through=slope)
        return slope

    def _clock(self, name: str) -> Node:
        """The scenarios of a block share their clock, even if it is swept."""
        value, key = self.setting(name), self.run.definitions[name].key
        if value.stage != Stage.CONSTANT:
            raise StudyError(f"{name} cannot change during a run. Give it a number, or sweep it.", key)
        self.run.check((value > 0.0) & (value < math.inf), f"{name} is {{}}. It must be above 0.", value, key=key)
        if value.known is not None:
            return value
        return self.graph.fresh("clock", value, data=name, stage=Stage.CONSTANT, varying=False)


class NominalScope(LoopScope):
    """The plant's parameters as it declares them, whatever the study does; noise is at its mean."""

    def at(self, moment: Moment) -> LoopScope:
        return moment.nominal_scope

    def resolve(self, name: str) -> Node:
        if name in self.plant.let:
            return self.define(name, self.plant.let[name], ("plant", "let", name))
        definition = self.run.declared.get(name)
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
        self.owner, self.law, self.command = owner, self.run.laws[owner], command

    def at(self, moment: Moment) -> LoopScope:
        return self if moment is self.moment else moment.controller_scope

    def sampled(self) -> LoopScope:
        return self.moment.wiring.sampling.controller_scope

    def resolve(self, name: str) -> Node:
        plant, (thing, _, attribute) = self.plant, name.rpartition(".")
        if name in plant.inputs:
            return self.command(name)
        if name in plant.outputs or name in plant.sensors:
            return self.moment.measured(name)
        if self._is_short_name(name):
            return self.name(f"{self.owner}.{name}")
        if thing == self.owner == self.run.loop.controller and attribute in self.law.states:
            return self.moment.state(name)
        if thing == self.owner == self.run.loop.controller and attribute in self.law.let:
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
        if value.stage == Stage.STATE:
            raise StudyError(
                f'a controller cannot read "{name}", which depends on the true state. Measure what it needs.'
            )
        return value

    def _study_name(self, name: str) -> Node:
        definition, plant = self.run.definitions.get(name), self.plant
        if definition and definition.owner:
            mine = definition.owner == self.owner
            return self.setting(name) if mine else self.moment.other_controller(definition.owner).name(name)
        if name in plant.states or name in plant.let:
            raise StudyError(
                f'a controller cannot read "{name}", which is not measured. Add it to the plant\'s sensors.'
            )
        if name in self.run.declared:
            raise StudyError(f'a controller cannot read the true "{name}". Use nominal({name}).')
        if definition and any(
            name in names_in(x) for x in (*plant.let.values(), *(s.rate for s in plant.states.values()))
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
        moment, plant, (thing, _, attribute) = self.moment, self.plant, name.rpartition(".")
        if name in plant.inputs:
            return moment.wiring.command(name)
        if thing in plant.inputs and attribute == "applied":
            return moment.applied(thing)
        if attribute == "measured" and (thing in plant.outputs or thing in plant.sensors):
            return moment.measured(thing)
        definition = self.run.definitions.get(name)
        if definition and definition.owner:
            return moment.controller_scope.name(name)
        if name in moment.plant_scope.visible():
            return moment.plant_scope.name(name)
        owners = [o for o, law in self.run.laws.items() if attribute in (*law.parameters, *law.states, *law.let)]
        owners = [owner for owner in owners if thing in ("", owner)]
        if self.run.loop.controller in owners:
            return moment.controller_scope.name(name)
        if owners:
            return self.graph.node(math.nan)
        inner = [f"{owner}.{own}" for owner, law in self.run.laws.items() for own in (*law.states, *law.let)]
        raise self.unknown(name, [*moment.plant_scope.visible(), *inner])

"""External code as a part of a loop's graph: the questions that the kernel puts to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop import devices
from robust.engine.loop.description import Loop
from robust.engine.loop.wiring import Wiring
from robust.errors import StudyError
from robust.model.code import Code
from robust.model.expression import Name

HEADER = 3  # the rows of a question before its arguments: the step's number, its time, and the next question's time


@dataclass(frozen=True, eq=False)
class Partner:
    """External code in a loop. It is a plant's, or that of the controller `owner`."""

    code: Code
    owner: str | None
    is_fmu: bool
    is_batched: bool
    timeout: float
    parameters: dict[str, Node]
    answers: tuple[str, ...]


@dataclass(frozen=True)
class Question:
    """Its rows begin at `first`: the HEADER, the `arguments`, then the partner's answers."""

    partner: Partner
    is_start: bool  # for the outputs at t = 0, before anything has advanced
    first: int
    arguments: int

    @cached_property
    def first_answer(self) -> int:
        return self.first + HEADER + self.arguments

    @property
    def end(self) -> int:
        return self.first_answer + len(self.partner.answers)


def with_answers(loop: Loop) -> Loop:
    """The loop with a hidden name for each answer of its code, and a let for each thing that a controller's reads."""
    system = loop.system
    plant, law = system.plant, system.laws[loop.controller]
    if plant.fmu:
        answers = {name: Name(f"{name} from the plant's code") for name in plant.fmu.outputs}
        system = replace(system, plant=replace(plant, let={**plant.let, **answers}))
    if law.code:
        reads = {f"reads {number}": x for number, x in enumerate(law.reads, 1)}
        commands = {**law.commands, **{name: Name(f"{name} from the controller's code") for name in law.drives}}
        plain = {"python": None, "fmu": None, "reads": (), "drives": (), "batch": False}
        law = replace(law, let={**law.let, **reads}, commands=commands, **plain)  # type: ignore[arg-type]
        system = replace(system, controllers={**system.controllers, loop.controller: law})
    return replace(loop, system=system)


class Questions:
    """Making it gives the hidden names their meaning. `finish` then lets a plant's code advance."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring = wiring
        builder = self.builder = wiring.builder
        self.asked: list[Question] = []
        self._plant = builder.loop.system.plant
        self._law = builder.loop.system.laws[wiring.owner]
        self._outputs = {x: builder.graph.register(x) for x in (self._plant.fmu.outputs if self._plant.fmu else ())}
        for name in self._outputs:
            builder.inner[f"{name} from the plant's code"] = lambda _, name=name: self._output(name)  # type: ignore[misc]
        for name in self._law.drives:
            builder.inner[f"{name} from the controller's code"] = lambda _, name=name: self._commands()[name]  # type: ignore[misc]

    def finish(self) -> None:
        """The plant's code gets what the actuators deliver on average over the step."""
        if not self._plant.fmu:
            return
        wiring, builder = self.wiring, self.builder
        inputs = self._plant.fmu.inputs
        delivered = [wiring.now.applied(u) if builder.is_continuous else wiring.actuator(u).mean() for u in inputs]
        now = [self._output(name) for name in self._outputs]
        answers = self._ask(self._plant_partner(), delivered, builder.graph.node(1.0), after=now)
        for name, register in self._outputs.items():
            register.next = answers[name]
        builder.watched |= dict(zip(self._outputs, now, strict=True))

    def _output(self, name: str) -> Node:
        return self.builder.starting_at(self._first_outputs()[name], self._outputs[name])

    def _first_outputs(self) -> dict[str, Node]:
        def make() -> dict[str, Node]:
            assert self._plant.fmu
            rest = [
                devices.static_response(builder, u, self.wiring.rest(u), builder.setting)
                for u in self._plant.fmu.inputs
            ]
            return self._ask(self._plant_partner(), rest, builder.graph.node(0.0), is_start=True)

        builder = self.builder
        return builder.once("first outputs", make)

    def _plant_partner(self) -> Partner:
        def make() -> Partner:
            code = self._plant.fmu
            assert code
            values = self._constants(code.parameters, "")
            return Partner(code, None, True, False, self._plant.timeout, values, code.outputs)

        return self.builder.once("the plant's code", make)

    def _commands(self) -> dict[str, Node]:
        def make() -> dict[str, Node]:
            law, owner = self._law, self.wiring.owner
            assert law.code
            if builder.is_continuous:
                problem = "external code is called at control instants. Give a time.control_period above 0."
                raise StudyError(problem, ("controller", owner))
            values = self._constants(law.fmu.parameters if law.fmu else list(law.parameters), f"{owner}.")
            partner = Partner(law.code, owner, bool(law.fmu), law.batch, law.timeout, values, law.drives)
            scope = self.wiring.sampling.controller_scope
            reads = [scope.name(f"reads {number}") for number in range(1, len(law.reads) + 1)]
            return self._ask(partner, reads, builder.steps_per_hold)

        builder = self.builder
        return builder.once("the controller's code", make)

    def _constants(self, names: Sequence[str], prefix: str) -> dict[str, Node]:
        sampling = self.wiring.sampling
        values = {
            name: (sampling.controller_scope if prefix else sampling.plant_scope).name(prefix + name) for name in names
        }
        for name, value in values.items():
            if value.stage != Stage.CONSTANT:
                remedy = "Add the signal to `reads`." if prefix else "Export the FMU with an input for it."
                problem = f"external code gets {prefix}{name} once, so it cannot change during a run. {remedy}"
                raise StudyError(problem, self.builder.definitions[prefix + name].key)
        return values

    def _ask(
        self,
        partner: Partner,
        arguments: Sequence[Node],
        steps: Node,
        is_start: bool = False,
        after: Sequence[Node] = (),
    ) -> dict[str, Node]:
        """`steps` says how long the answer is held. The question is put only `after` these are known."""
        builder = self.builder
        graph = builder.graph
        question = Question(partner, is_start, self.asked[-1].end if self.asked else 1, len(arguments))
        token = graph.node(0.0)
        for earlier in after[:1]:
            token = graph.fresh("put", token, graph.node(question.first), earlier, varying=False)
        values = [builder.n, builder.t, builder.time_of(builder.n + steps), *arguments]
        for row, value in enumerate(values, question.first):
            token = graph.fresh("put", token, graph.node(row), value, varying=False)
        token = graph.fresh("ask", token, graph.node(len(self.asked)), varying=False)
        self.asked.append(question)
        rows = enumerate(partner.answers, question.first_answer)
        return {name: graph.fresh("get", token, graph.node(row)) for row, name in rows}

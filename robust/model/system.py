"""A system: a plant, the controllers for it, and the scenario that it runs by default."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from robust.errors import StudyError, quoted, suggestion
from robust.model.code import TIMEOUT, Code
from robust.model.expression import ONE, ZERO, Expr, Name, apply, negative, number
from robust.model.plant import EventSpec, ParameterSpec, PlantSpec, StateSpec, check_distinct, check_events

CUBE_NAMES = ("controller", "sample", "status", "passed", "diverged_at")


def has_period(period: Expr) -> Expr:
    """The condition that the control period is this one, but for rounding."""
    gap = apply("abs", apply("+", Name("time.control_period"), negative(period)))
    return apply("less_equal", gap, apply("*", number(1e-9), period))


@dataclass(frozen=True, kw_only=True)
class ControllerSpec:
    parameters: Mapping[str, ParameterSpec] = field(default_factory=dict)
    states: Mapping[str, StateSpec] = field(default_factory=dict)
    let: Mapping[str, Expr] = field(default_factory=dict)
    commands: Mapping[str, Expr] = field(default_factory=dict)
    assume: Mapping[str, Expr] = field(default_factory=dict)
    events: Mapping[str, EventSpec] = field(default_factory=dict)
    meaning: str = ""
    python: Code | None = None
    fmu: Code | None = None
    reads: tuple[Expr, ...] = ()
    drives: tuple[str, ...] = ()
    batch: bool = False
    timeout: float = TIMEOUT

    def __post_init__(self) -> None:
        check_distinct(self, "parameters", "states", "let")
        check_events(self.events, self.states)
        if self.python and self.fmu:
            raise StudyError("a controller has `python` or an `fmu`, not both. Keep one.")
        if not self.code and (self.reads or self.drives or self.batch):
            raise StudyError("`reads`, `drives` and `batch` are for external code. Add `python` or `fmu`.")
        if self.code and not self.drives:
            raise StudyError('external code needs the inputs that it commands, as in drives = ["u"].')
        if self.fmu and self.batch:
            raise StudyError("an FMU runs one scenario at a time. Remove `batch`.", ("batch",))
        for name in self.commands.keys() & set(self.drives):
            raise StudyError(f'"{name}" is also in `drives`. Keep it in one place.', ("commands", name))

    @property
    def code(self) -> Code | None:
        return self.python or self.fmu


@dataclass(frozen=True)
class MetricSpec:
    """A user's metric: `reducer` of the signal `of`, over the steps at which `when` holds.

    A step metric may say what the step goes `to`, and within which `band` it has settled. A margin may say
    `at` which time the loop is linearised.
    """

    reducer: str
    of: Expr
    when: Expr = ONE
    unit: str = ""
    meaning: str = ""
    to: Expr | None = None
    band: Expr | None = None
    at: Expr | None = None


@dataclass(frozen=True, kw_only=True)
class TimeSpec:
    duration: Expr | None = None
    step: Expr | None = None
    control_period: Expr | None = None
    chatter_period: Expr | None = None
    method: str | None = None
    unit: str = ""


@dataclass(frozen=True, kw_only=True)
class SystemSpec:
    plant: PlantSpec
    controllers: Mapping[str, ControllerSpec] = field(default_factory=dict)
    compare: tuple[str, ...] = ()
    time: TimeSpec = field(default_factory=TimeSpec)
    set: Mapping[str, Expr] = field(default_factory=dict)
    metrics: Mapping[str, MetricSpec] = field(default_factory=dict)
    title: str = ""

    def __post_init__(self) -> None:
        for name in self.compare:
            if name not in self.laws:
                raise StudyError(f"{quoted(name)} is not a controller. {suggestion(name, self.laws)}", ("compare",))
        if self.plant.fmu and not self.plant.fmu.sha256:  # its names are not known yet
            return
        for name, controller in self.controllers.items():
            self._check_controller(name, controller)

    @cached_property
    def laws(self) -> dict[str, ControllerSpec]:
        """The controllers, with `open`. Each assumes the period of a plant that has one."""
        inputs = self.plant.inputs
        open_loop = ControllerSpec(
            parameters={name: ParameterSpec(ZERO, u.unit, f"the command to {name}") for name, u in inputs.items()},
            commands={name: Name(f"open.{name}") for name in inputs},
            meaning="no feedback",
        )
        laws = {**self.controllers, "open": open_loop}
        if self.plant.period is None:
            return laws
        assumed = {"period_of_the_plant": has_period(self.plant.period)}
        return {name: replace(law, assume={**law.assume, **assumed}) for name, law in laws.items()}

    @property
    def codes(self) -> list[Code]:
        """The external code of the plant and of all controllers."""
        return [code for code in (self.plant.fmu, *(law.code for law in self.controllers.values())) if code]

    def _check_controller(self, name: str, controller: ControllerSpec) -> None:
        plant = self.plant
        key = ("controller", name)
        signals = [*plant.inputs, *plant.outputs, *plant.sensors]
        if name in signals or name in plant.states:
            raise StudyError(f'"{name}" is also a signal of the plant. Rename the controller.', key)
        for table in ("commands", "drives"):
            for command in getattr(controller, table):
                if command not in plant.inputs:
                    problem = f'"{command}" is not an input of the plant. {suggestion(command, plant.inputs)}'
                    raise StudyError(problem, (*key, table))
        for u in plant.inputs:
            if u not in controller.commands and u not in controller.drives:
                raise StudyError(f'the input "{u}" has no command. Add commands.{u} = "...".', key)
        for table in ("parameters", "states", "let"):
            for own in getattr(controller, table):
                if own in signals:
                    problem = f'"{own}" is an input or output of the plant. Choose another name.'
                    raise StudyError(problem, (*key, table, own))

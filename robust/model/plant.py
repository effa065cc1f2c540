"""A plant: its parameters, states, actuators and sensors. `language/plant.py` says what each field means."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from robust.errors import StudyError, quoted, suggestion
from robust.model.code import TIMEOUT, Code
from robust.model.expression import ONE, ZERO, Expr, Name, Number


@dataclass(frozen=True)
class ParameterSpec:
    value: Expr
    unit: str = ""
    meaning: str = ""


@dataclass(frozen=True, kw_only=True)
class StateSpec:
    initial: Expr = ZERO
    rate: Expr | None = None
    next: Expr | None = None
    min: Expr = Number(-inf)
    max: Expr = Number(inf)
    order: Expr = ONE
    stiff: bool = False
    blowup: Expr = Number(1e30)
    unit: str = ""
    meaning: str = ""

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.next is None):
            raise StudyError("a state needs its `rate`, or its `next` value, and not both.")
        if self.next is not None and (self.stiff or self.order != ONE):
            raise StudyError("`order` and `stiff` apply to a state with a `rate`. Remove them, or replace `next`.")

    @property
    def equation(self) -> Expr:
        """Its `rate` or its `next` value, whichever it has."""
        equation = self.rate or self.next
        assert equation is not None
        return equation


@dataclass(frozen=True, kw_only=True)
class EventSpec:
    when: Expr
    set: Mapping[str, Expr]

    def __post_init__(self) -> None:
        if not self.set:
            raise StudyError('an event sets a state, as in set = { v = "-0.8*v" }. Add one.', ("set",))


@dataclass(frozen=True, kw_only=True)
class InputSpec:
    min: Expr = Number(-inf)
    max: Expr = Number(inf)
    delay: Expr = ZERO
    rate_limit: Expr = Number(inf)
    dead_zone: Expr = ZERO
    gain: Expr = ONE
    lag: Expr = ZERO
    initial: Expr = ZERO
    unit: str = ""
    meaning: str = ""


@dataclass(frozen=True, kw_only=True)
class SensorSpec:
    value: Expr | None = None
    delay: Expr = ZERO
    noise: Expr = ZERO
    quantum: Expr = ZERO
    unit: str = ""
    meaning: str = ""


@dataclass(frozen=True, kw_only=True)
class OutputSpec(SensorSpec):
    reference: Expr = ZERO


@dataclass(frozen=True, kw_only=True)
class PlantSpec:
    parameters: Mapping[str, ParameterSpec] = field(default_factory=dict)
    inputs: Mapping[str, InputSpec] = field(default_factory=dict)
    let: Mapping[str, Expr] = field(default_factory=dict)
    states: Mapping[str, StateSpec] = field(default_factory=dict)
    outputs: Mapping[str, OutputSpec] = field(default_factory=dict)
    sensors: Mapping[str, SensorSpec] = field(default_factory=dict)
    events: Mapping[str, EventSpec] = field(default_factory=dict)
    fmu: Code | None = None
    timeout: float = TIMEOUT
    period: Expr | None = None

    def __post_init__(self) -> None:
        if self.period is not None and not (isinstance(self.period, Number) and 0 < self.period.value < inf):
            raise StudyError("expected a number above 0.", ("period",))
        if self.fmu and not self.fmu.sha256:  # it is checked when the FMU has been read, and has added its names
            return
        if not self.states and not self.outputs:
            raise StudyError('a plant needs a state or an output, such as states.x = { initial = 1, rate = "-x" }.')
        check_events(self.events, self.states)
        check_distinct(self, "parameters", "inputs", "let", "states")
        check_distinct(self, "parameters", "inputs", "outputs", "sensors")
        for table in ("outputs", "sensors"):
            for name, sensor in getattr(self, table).items():
                self._check_sensor(name, sensor, (table, name))

    def _check_sensor(self, name: str, sensor: SensorSpec, key: tuple[str, ...]) -> None:
        if key[0] == "sensors" and isinstance(sensor, OutputSpec) and sensor.reference != ZERO:
            raise StudyError("a sensor has no `reference`. Move it to `outputs`.", key)
        defined = name in (*self.states, *self.let, *(self.fmu.outputs if self.fmu else ()))
        if sensor.value is None and not defined:
            raise StudyError(f'there is no state "{name}". Say what is measured, with value = "...".', key)
        if defined and sensor.value not in (None, Name(name)):
            raise StudyError(f'"{name}" already has another value in the plant. Rename it, or drop `value`.', key)


def check_distinct(spec: object, *tables: str) -> None:
    seen: dict[str, str] = {}
    for table in tables:
        for name in getattr(spec, table):
            if name in seen:
                raise StudyError(f'"{name}" is also in {seen[name]}. Rename one of them.', (table, name))
            seen[name] = table


def check_events(events: Mapping[str, EventSpec], states: Mapping[str, StateSpec]) -> None:
    for name, event in events.items():
        for state in event.set:
            if state not in states:
                hint = suggestion(state, states, "For a value that only events change, add a state with rate = 0.")
                raise StudyError(f"{quoted(state)} is not a state here. {hint}", ("events", name, "set"))

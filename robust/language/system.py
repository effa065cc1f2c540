"""The public classes for controllers and for whole systems. A study file's tables are read through them too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import InitVar, dataclass
from typing import Any

from robust.engine import INTEGRATORS, METRIC_KEYS
from robust.errors import StudyError, located, quoted
from robust.language.descriptions import system_html
from robust.language.part import Expression, Part, spec_of
from robust.language.plant import Event, Fields, Parameter, Plant, State
from robust.language.readers import (
    controller_name,
    metric_name,
    read_choice,
    read_dotted,
    read_expression,
    read_keys,
    read_names,
    read_text,
)
from robust.language.records import checked, entries, table
from robust.model.system import ControllerSpec, MetricSpec, SystemSpec, TimeSpec


@dataclass(frozen=True, kw_only=True)
class Controller(Part):
    """A control law. It reads measurements, references and ``nominal(...)``, and never the true plant.

    Parameters
    ----------
    parameters : dict of Parameter or float
        Its gains. A study calls them ``controller.gain``.
    states : dict of State
        Its own memory, each with a `rate` or a `next` value.
    let : dict of str, float or sympy.Expr
        Expressions that other ones use by name.
    commands : dict of str, float or sympy.Expr
        One for each input of the plant.
    assume : dict of str or sympy.Expr
        Named conditions on the parameters and the clock. A study that breaks one is refused.
    events : dict of Event
        What makes its states jump.
    meaning : str
        A label for tables.
    include : sequence of Controller
        Building blocks from `robust.blocks`, whose parameters, states and lets join its own.

    Examples
    --------
    >>> import robust
    >>> law = robust.Controller(
    ...     parameters={"kp": 2, "ki": 0.5},
    ...     states={"z": robust.State(rate="h.error")},
    ...     commands={"q": "kp*h.error + ki*z"},
    ... )
    >>> list(law.commands)
    ['q']
    """

    _SPEC = ControllerSpec

    parameters: Mapping[str, Parameter | Expression | Fields] = entries(Parameter._read)
    states: Mapping[str, State | Fields] = entries(State._read)
    let: Mapping[str, Expression] = entries(read_expression)
    commands: Mapping[str, Expression] = entries(read_expression)
    assume: Mapping[str, Expression] = entries(read_expression)
    events: Mapping[str, Event | Fields] = entries(Event._read)
    meaning: str = checked(read_text, "")
    include: InitVar[Sequence[Controller]] = ()

    def __post_init__(self, include: Sequence[Controller]) -> None:
        for block in include:
            if not isinstance(block, Controller):
                raise StudyError(f"expected blocks such as robust.blocks.pi(...), got {quoted(block)}.", ("include",))
            for kind in ("parameters", "states", "let", "assume", "events"):
                own = getattr(self, kind)
                added = getattr(spec_of(block), kind)
                if twice := own.keys() & added.keys():
                    raise StudyError(f'"{min(twice)}" is defined twice. Give the block another name.', (kind,))
                object.__setattr__(self, kind, {**own, **added})
        super().__post_init__()


@dataclass(frozen=True)
class Metric(Part):
    """An entry of [metrics]: `reducer` of the signal `of`, over the steps at which `when` holds."""

    _SPEC = MetricSpec

    reducer: str = checked(read_text)
    of: Expression = checked(read_expression)
    when: Expression = checked(read_expression, 1)
    unit: str = checked(read_text, "")
    meaning: str = checked(read_text, "")
    to: Expression | None = checked(read_expression, None)
    band: Expression | None = checked(read_expression, None)

    @classmethod
    def _read(cls, value: Any) -> MetricSpec:
        if isinstance(value, MetricSpec | cls):
            return super()._read(value)
        keys = [*METRIC_KEYS, "when", "to", "band", "unit", "meaning"]
        given = read_keys(value, keys) if isinstance(value, Mapping) else {}
        reducers = [key for key in given if key in METRIC_KEYS]
        if len(reducers) != 1:
            raise StudyError(
                f'a metric needs one reducer, as in {{ max = "abs(x)" }}. They are: {", ".join(METRIC_KEYS)}.'
            )
        with located(reducers[0]):
            signal = read_expression(given.pop(reducers[0]))
        for key in ("when", "to", "band"):
            if key in given and key not in METRIC_KEYS[reducers[0]]:
                raise StudyError(f"`{key}` does not apply to `{reducers[0]}`. Remove it.", (key,))
        return super()._read({"reducer": reducers[0], "of": signal, **given})


@dataclass(frozen=True, kw_only=True)
class TimeTable(Part):
    """The table [time]."""

    _SPEC = TimeSpec

    duration: Expression | None = checked(read_expression, None)
    step: Expression | None = checked(read_expression, None)
    control_period: Expression | None = checked(read_expression, None)
    chatter_period: Expression | None = checked(read_expression, None)
    method: str | None = checked(lambda value: read_choice(value, INTEGRATORS, "a method"), None)
    unit: str = checked(read_text, "")


@dataclass(frozen=True, kw_only=True)
class System(Part):
    """A plant with its controllers, and the scenario that it runs unless a study says otherwise.

    Parameters
    ----------
    plant : Plant
        Its equations.
    controllers : dict of Controller
        By name.
    compare : sequence of str
        The controllers that a study runs by default.
    time : dict
        The defaults for ``duration``, ``step``, ``control_period``, ``chatter_period``, ``method`` and ``unit``.
    set : dict of str, float or sympy.Expr
        Values or expressions for names, such as a drift or a noise.
    metrics : dict of dict
        Its own metrics, such as ``{"peak": {"max": "abs(x)"}}``.
    title : str
        For reports.

    Examples
    --------
    >>> import robust
    >>> system = robust.System(
    ...     plant={"inputs": {"u": {}}, "states": {"x": {"initial": 1, "rate": "x + u"}}, "outputs": {"x": {}}},
    ...     controllers={"p": {"parameters": {"k": 3}, "commands": {"u": "-k*x"}}},
    ...     time={"duration": 5, "step": 0.01},
    ... )
    >>> robust.Study(system, sweep={"p.k": [2, 3, 4]}).sizes
    {'controller': 1, 'p.k': 3, 'sample': 1}
    """

    _SPEC = SystemSpec

    plant: Plant | Fields = checked(Plant._read)
    controllers: Mapping[str, Controller | Fields] = entries(Controller._read, controller_name)
    compare: Sequence[str] = checked(read_names, ())
    time: TimeTable | Fields = table(TimeTable._read)
    set: Mapping[str, Expression] = table(lambda value: read_dotted(value, read_expression))
    metrics: Mapping[str, Metric | Fields] = entries(Metric._read, metric_name)
    title: str = checked(read_text, "")

    def _repr_html_(self) -> str:
        return system_html(spec_of(self))

"""The public classes that a plant is written with. A study file's [plant] is read through them too."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

from robust.language.external.binding import UNSTATED, bound_plant, read_code, read_initial, read_timeout
from robust.language.part import Expression, Part, shown
from robust.language.readers import read_expression, read_flag, read_text
from robust.language.records import checked, entries
from robust.model.code import TIMEOUT, Code
from robust.model.plant import EventSpec, InputSpec, OutputSpec, ParameterSpec, PlantSpec, SensorSpec, StateSpec

Fields: TypeAlias = Mapping[str, object]  # a dict of a class's arguments will do for an object of it


@dataclass(frozen=True)
class Parameter(Part):
    """A number with a unit and a meaning. A bare number will do wherever a Parameter is expected.

    Parameters
    ----------
    value : str, float or sympy.Expr
        Its nominal value. A study can set, sweep or sample it.
    unit, meaning : str
        Labels for tables and figures. Units are not converted.

    Examples
    --------
    >>> import robust
    >>> robust.Parameter(2, "kg", "mass of the cart").unit
    'kg'
    """

    _SPEC = ParameterSpec

    value: Expression = checked(read_expression)
    unit: str = checked(read_text, "")
    meaning: str = checked(read_text, "")

    @classmethod
    def _read(cls, value: Any) -> ParameterSpec:
        return super()._read(value if isinstance(value, Mapping | ParameterSpec | cls) else {"value": value})


@dataclass(frozen=True, kw_only=True)
class State(Part):
    """A state of a plant or a controller, with its equation.

    Parameters
    ----------
    initial : str, float or sympy.Expr
        Its value at t = 0.
    rate : str, float or sympy.Expr, optional
        Its derivative.
    next : str, float or sympy.Expr, optional
        In place of `rate`: the value that it jumps to at each control instant.
    min, max : str, float or sympy.Expr
        It is kept between these.
    order : str, float or sympy.Expr
        Below 1, `rate` is Caputo's fractional derivative of this order.
    stiff : bool
        Whether it takes implicit steps.
    blowup : str, float or sympy.Expr
        A scenario has diverged once the state's size passes this.
    unit, meaning : str
        Labels for tables and figures.

    Examples
    --------
    >>> import robust
    >>> level = robust.State(initial=1, rate="q - k*sqrt(h)", min=0, unit="m")
    >>> level.min
    0
    """

    _SPEC = StateSpec

    initial: Expression = checked(read_expression, 0)
    rate: Expression | None = checked(read_expression, None)
    next: Expression | None = checked(read_expression, None)
    min: Expression = checked(read_expression, -inf)
    max: Expression = checked(read_expression, inf)
    order: Expression = checked(read_expression, 1)
    stiff: bool = checked(read_flag, False)
    blowup: Expression = checked(read_expression, 1e30)
    unit: str = checked(read_text, "")
    meaning: str = checked(read_text, "")


@dataclass(frozen=True, kw_only=True)
class Event(Part):
    """A jump of some states of a plant or a controller. It is located inside the step.

    Parameters
    ----------
    when : str or sympy.Expr
        A condition. The event fires each time that it turns true.
    set : dict of str, float or sympy.Expr
        The new value of each state, from the values just before.

    Examples
    --------
    >>> import robust
    >>> bounce = robust.Event(when="h <= 0", set={"v": "-0.8*v"})
    >>> list(bounce.set)
    ['v']
    """

    _SPEC = EventSpec

    when: Expression = checked(read_expression)
    set: Mapping[str, Expression] = entries(read_expression)


@dataclass(frozen=True, kw_only=True)
class Input(Part):
    """An input of a plant, and its actuator. A command passes through the stages in the order given here.

    Parameters
    ----------
    min, max : str, float or sympy.Expr
        The limits of the command.
    delay : str, float or sympy.Expr
        The dead time.
    rate_limit : str, float or sympy.Expr
        The fastest change, per unit of time.
    dead_zone : str, float or sympy.Expr
        Commands of a smaller size have no effect.
    gain : str, float or sympy.Expr
        What the command is multiplied by. Below 1, the actuator has lost effect.
    lag : str, float or sympy.Expr
        The time constant of a first-order lag.
    initial : str, float or sympy.Expr
        The command before t = 0.
    unit, meaning : str
        Labels for tables and figures.

    Examples
    --------
    >>> import robust
    >>> valve = robust.Input(min=0, max=1, rate_limit=0.2, delay="2*time.step")
    >>> valve.max
    1
    """

    _SPEC = InputSpec

    min: Expression = checked(read_expression, -inf)
    max: Expression = checked(read_expression, inf)
    delay: Expression = checked(read_expression, 0)
    rate_limit: Expression = checked(read_expression, inf)
    dead_zone: Expression = checked(read_expression, 0)
    gain: Expression = checked(read_expression, 1)
    lag: Expression = checked(read_expression, 0)
    initial: Expression = checked(read_initial, UNSTATED)
    unit: str = checked(read_text, "")
    meaning: str = checked(read_text, "")


@dataclass(frozen=True, kw_only=True)
class Sensor(Part):
    """A measurement that controllers may read. It is delayed, then noisy, then quantised.

    Parameters
    ----------
    value : str, float or sympy.Expr, optional
        What is measured; by default the state or `let` that has the sensor's name.
    delay : str, float or sympy.Expr
        The dead time.
    noise : str, float or sympy.Expr
        What is added, such as ``"normal(0.01)"``.
    quantum : str, float or sympy.Expr
        The resolution.
    unit, meaning : str
        Labels for tables and figures.

    Examples
    --------
    >>> import robust
    >>> flow = robust.Sensor(value="q1 + q2", noise="normal(0.02)", unit="L/s")
    >>> flow.value
    q1 + q2
    """

    _SPEC: ClassVar[type] = SensorSpec

    value: Expression | None = checked(read_expression, None)
    delay: Expression = checked(read_expression, 0)
    noise: Expression = checked(read_expression, 0)
    quantum: Expression = checked(read_expression, 0)
    unit: str = checked(read_text, "")
    meaning: str = checked(read_text, "")


@dataclass(frozen=True, kw_only=True)
class Output(Sensor):
    """A measurement with a set point, and so with error metrics such as ``y.rmse``.

    Parameters
    ----------
    value, delay, noise, quantum : str, float or sympy.Expr
        As for a `Sensor`.
    unit, meaning : str
        Labels for tables and figures.
    reference : str, float or sympy.Expr
        The set point. It may depend on time and on parameters.

    Examples
    --------
    >>> import robust
    >>> robust.Output(reference="after(1)", noise="normal(0.01)").reference
    after(1)
    """

    _SPEC = OutputSpec

    reference: Expression = checked(read_expression, 0)


@dataclass(frozen=True, kw_only=True)
class Plant(Part):
    """A plant's equations. Each argument is a dict by name, and a dict of its fields will do for any object.

    Parameters
    ----------
    parameters : dict of Parameter or float
        The nominal values.
    inputs : dict of Input
        What a controller commands.
    let : dict of str, float or sympy.Expr
        Expressions that other ones use by name.
    states : dict of State
        A plant whose outputs are transfer functions needs none.
    outputs : dict of Output
        What is measured and has a set point.
    sensors : dict of Sensor
        What else is measured.
    events : dict of Event
        What makes its states jump.
    fmu : str or path, optional
        An FMU that is the plant, or a part of it. Its names are added when a study reads it; see `from_fmu`.
    timeout : float
        The seconds that one call of the FMU may take.

    Examples
    --------
    >>> import robust
    >>> tank = robust.Plant(
    ...     parameters={"k": 0.5},
    ...     inputs={"q": robust.Input(min=0, max=2)},
    ...     states={"h": robust.State(initial=1, rate="q - k*sqrt(h)", min=0)},
    ...     outputs={"h": {"reference": 2}},
    ... )
    >>> tank.outputs["h"].reference
    2
    """

    _SPEC = PlantSpec

    parameters: Mapping[str, Parameter | Expression | Fields] = entries(Parameter._read)
    inputs: Mapping[str, Input | Fields] = entries(Input._read)
    let: Mapping[str, Expression] = entries(read_expression)
    states: Mapping[str, State | Fields] = entries(State._read)
    outputs: Mapping[str, Output | Fields] = entries(Output._read)
    sensors: Mapping[str, Sensor | Fields] = entries(Sensor._read)
    events: Mapping[str, Event | Fields] = entries(Event._read)
    fmu: str | Path | Code | None = checked(read_code, None)
    timeout: float = checked(read_timeout, TIMEOUT)

    @classmethod
    def from_fmu(cls, path: str | Path, **fields: Fields | float) -> Plant:
        """Make a plant of an FMU for co-simulation, of FMI 2 or 3. It advances by one `time.step` at a time.

        Its parameters, inputs and outputs become names, with ``_`` for what a name cannot hold. It is not run here.

        Parameters
        ----------
        path : str or path
            The FMU. It is read now, and a changed file is a changed study.
        **fields
            Those of `Plant`, to add to it: other values of ``parameters``, the limits of ``inputs``, the references of
            ``outputs``. Once some outputs are listed, the FMU's others are sensors.

        Returns
        -------
        Plant
            With all the FMU's names.

        Raises
        ------
        StudyError
            If FMPy is not installed, or the FMU is for model exchange only or has no binary for this platform.

        Examples
        --------
        >>> import robust
        >>> robust.Plant.from_fmu("tank.fmu", outputs={"level": {"reference": 1}})
        Traceback (most recent call last):
        robust.errors.StudyError: fmu: cannot read tank.fmu: No such file or directory. ...
        """
        return shown(bound_plant(cls._read({"fmu": path, **fields}), Path()))

"""The public classes that a plant is written with. A study file's [plant] is read through them too."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from robust.language.external.binding import UNSTATED, bound_plant, read_code, read_initial, read_timeout
from robust.language.part import Expression, Part, shown
from robust.language.readers import read_expression, read_flag, read_text
from robust.language.records import checked, entries
from robust.model.code import TIMEOUT, Code
from robust.model.plant import EventSpec, InputSpec, OutputSpec, ParameterSpec, PlantSpec, SensorSpec, StateSpec

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from robust.language.tracing.systems import DynamicSystem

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
    period : float, optional
        The control period that its `next` values are written for. A study with another one is refused.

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
    period: Expression | None = checked(read_expression, None)

    @classmethod
    def from_function(
        cls,
        rates: Callable[..., ArrayLike],
        *,
        states: Mapping[str, Expression | Fields] | Sequence[str],
        inputs: Mapping[str, Input | Fields] | Sequence[str] = (),
        parameters: Mapping[str, Parameter | Expression | Fields | ArrayLike] | None = None,
        outputs: Mapping[str, Output | Fields] | Sequence[str] = (),
        sensors: Mapping[str, Sensor | Fields] | Sequence[str] = (),
        output: Callable[..., ArrayLike] | None = None,
        constants: Mapping[str, object] | None = None,
        dt: float | bool = 0,
    ) -> Plant:
        """Make a plant of a NumPy function. It is traced into equations, which are checked against it.

        Parameters
        ----------
        rates : callable
            ``rates(t, x, u, params)`` gives the derivative of ``x``, as in python-control.
        states : dict or sequence of str
            The entries of ``x``, in order. Each has its initial value, or a dict of the fields of a `State`.
        inputs : dict of Input, or sequence of str
            The entries of ``u``, in order.
        parameters : dict of Parameter, float or array, optional
            What is in ``params``. The entries of an array ``k`` become ``k0``, ``k1`` and so on. The default in
            ``params.get(name, default)`` becomes a parameter too.
        outputs, sensors : dict of Output or Sensor, or sequence of str
            What is measured. With neither, each state is an output. With no `sensors` and no `output`, the states
            that `outputs` does not list are sensors.
        output : callable, optional
            ``output(t, x, u, params)`` gives those outputs, and then those sensors, that have no ``value``.
        constants : dict, optional
            More entries of ``params``, which stay as they are and cannot be varied: a count, a text or a function.
        dt : float or True
            Above 0, `rates` gives the next state, and a study must have this control period. True allows any.

        Returns
        -------
        Plant
            Ordinary equations, which no longer need the function.

        Raises
        ------
        StudyError
            If the function cannot be traced, with its file and line; or if it has hidden state or is random.

        Examples
        --------
        >>> import numpy as np
        >>> import robust
        >>> def pendulum(t, x, u, params):
        ...     angle, speed = x
        ...     return [speed, u[0] - params.get("g", 9.81) * np.sin(angle)]
        >>> plant = robust.Plant.from_function(pendulum, states={"angle": 1, "speed": 0}, inputs=["torque"])
        >>> list(plant.parameters), plant.states["speed"].rate
        (['g'], -g*sin(angle) + torque)
        """
        from robust.language.tracing import plants

        signals = {"states": states, "inputs": inputs, "outputs": outputs, "sensors": sensors}
        return cls(**plants.of_functions(rates, output, signals, parameters, constants or {}, dt))

    @classmethod
    def from_control(
        cls,
        system: DynamicSystem,
        initial: ArrayLike | Mapping[str, Expression | Fields] = 0,
        *,
        inputs: Mapping[str, Input | Fields] | None = None,
        outputs: Mapping[str, Output | Fields] | Sequence[str] = (),
        parameters: Mapping[str, Parameter | Expression | Fields | ArrayLike] | None = None,
        constants: Mapping[str, object] | None = None,
    ) -> Plant:
        """Make a plant of a python-control or SciPy system. Its signals keep their labels, with ``y[0]`` as ``y0``.

        Parameters
        ----------
        system : StateSpace, TransferFunction, nlsys, interconnect, or an LTI object of scipy.signal
            Its ``params`` become parameters. If it is discrete, a study must have its ``dt`` as the control period.
        initial : float, sequence or dict
            One value for all states, or one for each. A dict has some by name, each as a value or a State's fields.
        inputs : dict of Input, optional
            The limits and actuators of some inputs.
        outputs : dict of Output, or sequence of str
            The references and sensors of some outputs. Once some are listed, the others are sensors.
        parameters : dict of Parameter, float or array, optional
            Other values for its ``params``. An input that is named here, such as a disturbance, becomes a parameter.
        constants : dict, optional
            Entries of ``params`` that stay as they are and cannot be varied, such as a count.

        Returns
        -------
        Plant
            Ordinary equations, which no longer need the system.

        Raises
        ------
        StudyError
            If one of its functions cannot be traced, with the file and line; or if it has an algebraic loop.

        Examples
        --------
        >>> import control
        >>> import robust
        >>> lag = control.ss([[-2]], [[1]], [[3]], [[0]])
        >>> plant = robust.Plant.from_control(lag, initial=[1], outputs={"y0": {"reference": 2}})
        >>> list(plant.inputs), plant.outputs["y0"].value
        (['u0'], 3*x0)
        """
        from robust.language.tracing import plants

        signals = {"inputs": inputs, "outputs": outputs}
        return cls(**plants.of_system(system, initial, signals, parameters, constants or {}))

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

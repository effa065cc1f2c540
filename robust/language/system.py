"""The public classes for controllers and for whole systems. A study file's tables are read through them too."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from robust.engine import INTEGRATORS, METRIC_KEYS
from robust.errors import StudyError, located, quoted
from robust.language.descriptions import system_html
from robust.language.external.binding import read_code, read_timeout
from robust.language.part import Expression, Part, spec_of
from robust.language.plant import Event, Fields, Parameter, Plant, State
from robust.language.readers import (
    controller_name,
    metric_name,
    read_choice,
    read_dotted,
    read_expression,
    read_expressions,
    read_flag,
    read_inputs,
    read_keys,
    read_names,
    read_text,
)
from robust.language.records import checked, entries, table
from robust.model.code import TIMEOUT, Code
from robust.model.system import ControllerSpec, MetricSpec, SystemSpec, TimeSpec

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from robust.language.tracing.systems import DynamicSystem

Law: TypeAlias = Callable[..., object]  # law(t, y) gives the commands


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
    python : str, optional
        External code, as ``"file.py:make"``; see `external`.
    fmu : str or path, optional
        An FMU as external code. At each control instant it gets `reads` as its inputs, advances by a control period,
        and gives `drives` from its outputs. Its parameters join the controller's.
    reads, drives : sequence of str
        What external code gets, and the inputs that it commands.
    batch : bool
        Whether external code takes many scenarios at once.
    timeout : float
        The seconds that one call of external code may take.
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
    python: str | Callable[..., Law] | Code | None = checked(read_code, None)
    fmu: str | Path | Code | None = checked(read_code, None)
    reads: Sequence[Expression] = checked(read_expressions, ())
    drives: Sequence[str] = checked(read_inputs, ())
    batch: bool = checked(read_flag, False)
    timeout: float = checked(read_timeout, TIMEOUT)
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

    @classmethod
    def from_function(
        cls,
        law: Callable[..., ArrayLike],
        *,
        reads: Sequence[Expression],
        drives: Sequence[str],
        parameters: Mapping[str, Parameter | Expression | Fields | ArrayLike] | None = None,
        states: Mapping[str, Expression | Fields] | Sequence[str] = (),
        rates: Callable[..., ArrayLike] | None = None,
        constants: Mapping[str, object] | None = None,
        dt: float | bool = 0,
    ) -> Controller:
        """Make a controller of a NumPy function. It is traced into equations, which are checked against it.

        Parameters
        ----------
        law : callable
            ``law(t, y, params)`` gives the commands. With `states` it is ``law(t, x, y, params)``.
        reads : sequence of str
            The expressions whose values are the array ``y``, such as ``["x.error", "v"]``.
        drives : sequence of str
            The plant's inputs that the commands go to.
        parameters : dict of Parameter, float or array, optional
            What is in ``params``. The entries of an array ``k`` become ``k0``, ``k1`` and so on. The default in
            ``params.get(name, default)`` becomes a parameter too.
        states : dict or sequence of str
            The entries of ``x``, in order. Each has its initial value, or a dict of the fields of a `State`.
        rates : callable, optional
            ``rates(t, x, y, params)`` gives the derivative of ``x``, which is integrated with the plant.
        constants : dict, optional
            More entries of ``params``, which stay as they are and cannot be varied: a count, a text or a function.
        dt : float or True
            Above 0, `rates` gives the next state, and a study must have this control period. True allows any.

        Returns
        -------
        Controller
            Ordinary equations, which no longer need the function.

        Raises
        ------
        StudyError
            If a function cannot be traced, with its file and line. `external` runs such code as it is.

        Examples
        --------
        >>> import robust
        >>> def law(t, y, params):
        ...     return params["k"] * y[0] if y[0] > 0 else 0
        >>> heater = robust.Controller.from_function(law, reads=["T.error"], drives=["heat"], parameters={"k": 2})
        >>> list(heater.parameters), list(heater.commands)
        (['k'], ['heat'])
        """
        from robust.language.tracing import controllers

        wiring = controllers.Wiring(reads, drives)
        return cls(**controllers.of_functions(law, rates, wiring, states, parameters, constants or {}, dt))

    @classmethod
    def from_control(
        cls,
        system: DynamicSystem,
        *,
        reads: Sequence[Expression] | None = None,
        drives: Sequence[str] | None = None,
        initial: ArrayLike | Mapping[str, Expression | Fields] = 0,
        parameters: Mapping[str, Parameter | Expression | Fields | ArrayLike] | None = None,
        constants: Mapping[str, object] | None = None,
    ) -> Controller:
        """Make a controller of a python-control or SciPy system.

        The states of a continuous one are integrated with the plant. Its commands are held between control instants,
        unless the study has ``control_period = 0``.

        Parameters
        ----------
        system : StateSpace, TransferFunction, nlsys, interconnect, or an LTI object of scipy.signal
            Its ``params`` become parameters. If it is discrete, a study must have its ``dt`` as the control period.
        reads : sequence of str, optional
            An expression for each of its inputs, such as ``["y0.error"]``. By default their labels.
        drives : sequence of str, optional
            The plant's input for each of its outputs. By default their labels.
        initial : float, sequence or dict
            One value for all states, or one for each. A dict has some by name, each as a value or a State's fields.
        parameters : dict of Parameter, float or array, optional
            Other values for its ``params``, and more that `reads` may use.
        constants : dict, optional
            Entries of ``params`` that stay as they are and cannot be varied, such as a count.

        Returns
        -------
        Controller
            Ordinary equations, which no longer need the system.

        Raises
        ------
        StudyError
            If one of its functions cannot be traced, with the file and line; or if it has an algebraic loop.

        Examples
        --------
        >>> import control
        >>> import robust
        >>> study = robust.Study(
        ...     plant=robust.Plant.from_control(control.tf(1, [1, 1]), outputs={"y0": {"reference": 1}}),
        ...     controller={
        ...         "pi": robust.Controller.from_control(control.tf([1, 1], [1, 0]), reads=["y0.error"], drives=["u0"])
        ...     },
        ...     time={"duration": 1, "step": 0.01, "control_period": 0},
        ... )
        >>> round(float(robust.replay(study).y0[-1]), 6)  # 1 - exp(-1)
        0.632121
        """
        from robust.language.tracing import controllers

        return cls(**controllers.of_system(system, reads, drives, initial, parameters, constants or {}))

    @classmethod
    def external(
        cls,
        make: Callable[..., Law],
        *,
        reads: Sequence[Expression],
        drives: Sequence[str],
        parameters: Mapping[str, Parameter | Expression | Fields] | None = None,
        batch: bool = False,
        timeout: float = TIMEOUT,
    ) -> Controller:
        """Make a controller of code that cannot be traced, such as an MPC. The loop calls it at each control instant.

        It runs in a process of its own. An exception, a NaN, a crash or a hang marks just that scenario as diverged.

        Parameters
        ----------
        make : callable
            ``make(params)`` is called for each scenario, with a dict of the parameters' values. It returns
            ``law(t, y)``, which returns the commands. It is copied now, with all the values that it names.
        reads : sequence of str
            The expressions whose values are the array ``y``, such as ``["x", "v", "x.reference"]``.
        drives : sequence of str
            The plant's inputs that the commands go to.
        parameters : dict of Parameter or float, optional
            What a study can set, sweep, sample and tune.
        batch : bool
            Whether `make` is called once for many scenarios. Each parameter, ``y`` and the commands then have a last
            axis of scenarios.
        timeout : float
            The seconds that one call of `make` or of the law may take.

        Returns
        -------
        Controller
            A store keeps only the name and a hash of its code.

        Examples
        --------
        >>> import robust
        >>> def make(params):
        ...     return lambda t, y: -params["k"] * y[0]
        >>> study = robust.Study(
        ...     plant={"inputs": {"u": {}}, "states": {"x": {"initial": 1, "rate": "u"}}, "outputs": {"x": {}}},
        ...     controller={"p": robust.Controller.external(make, reads=["x"], drives=["u"], parameters={"k": 1})},
        ...     time={"duration": 1, "step": 0.5},
        ... )
        >>> robust.replay(study).x.values.tolist()
        [1.0, 0.5, 0.25]
        """
        if not callable(make):
            raise StudyError(f"expected a function make(params) that returns the law, got {quoted(make)}.")
        return cls(python=make, reads=reads, drives=drives, parameters=parameters or {}, batch=batch, timeout=timeout)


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
    at: Expression | None = checked(read_expression, None)

    @classmethod
    def _read(cls, value: Any) -> MetricSpec:
        if isinstance(value, MetricSpec | cls):
            return super()._read(value)
        keys = [*METRIC_KEYS, "when", "to", "band", "at", "unit", "meaning"]
        given = read_keys(value, keys) if isinstance(value, Mapping) else {}
        reducers = [key for key in given if key in METRIC_KEYS]
        if len(reducers) != 1:
            raise StudyError(
                f'a metric needs one reducer, as in {{ max = "abs(x)" }}. They are: {", ".join(METRIC_KEYS)}.'
            )
        with located(reducers[0]):
            written = given.pop(reducers[0])
            if reducers == ["growth_rate"] and written is not True:
                raise StudyError("the growth rate is that of the whole loop. Write growth_rate = true.")
            signal = read_expression(1 if reducers == ["growth_rate"] else written)
        for key in ("when", "to", "band", "at"):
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

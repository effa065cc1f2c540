"""The metrics that every loop has, and a study's own: their values, meanings and units."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.builder import Builder
from robust.engine.loop.conditions import holds, unknown
from robust.engine.loop.function import FUNCTIONS
from robust.engine.loop.linear.metrics import LINEAR_METRICS
from robust.engine.loop.reducers import REDUCERS, Window
from robust.engine.loop.scope import Scope
from robust.engine.loop.scopes import MetricScope
from robust.engine.loop.step_metrics import STEP_METRICS, Response
from robust.engine.loop.time import SLACK
from robust.engine.loop.wiring import Wiring
from robust.errors import StudyError, quoted, suggestion
from robust.model import printer
from robust.model.expression import ONE, Call, Expr, Number, names_in
from robust.model.names import derived_unit, signal_unit
from robust.model.system import MetricSpec, SystemSpec

# Attribute: (meaning, unit from the unit x of the signal and the unit t of time)
OUTPUT_METRICS = {
    "iae": ("integral of the absolute error", "{x} {t}"),
    "ise": ("integral of the squared error", "{x}^2 {t}"),
    "itae": ("integral of time times the absolute error", "{x} {t}^2"),
    "rmse": ("RMS error", "{x}"),
    "variance": ("variance of the error", "{x}^2"),
    "peak": ("largest absolute error", "{x}"),
}
INPUT_METRICS = {
    "chatter": ("chattering amplitude", "{x}"),
    "tv": ("total variation per unit time", "{x} {t}^-1"),
    "effort": ("RMS command", "{x}"),
    "saturation": ("share of time on a limit", "1"),
}
# What a study's own metric may be, and the keys that it may then have beside its labels
METRIC_KEYS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(REDUCERS, ("when",)),
    "overshoot": ("when", "to"),
    "rise": ("when", "to"),
    "settling": ("when", "to", "band"),
    **dict.fromkeys(LINEAR_METRICS, ("at",)),
    "value": (),
}
_BAND = Number(0.02)


def standard_metrics(wiring: Wiring, scope: MetricScope) -> Iterator[tuple[str, Node]]:
    builder = wiring.builder
    start, duration = scope.name("metrics.start"), scope.name("time.duration")
    if start.stage != Stage.CONSTANT:
        raise StudyError("metrics.start cannot change during a run. Give it a number.", ("metrics", "start"))
    problem = "metrics.start is {}, but must be from 0 to before time.duration, {}. Lower it."
    builder.demand("metrics.start", (start >= 0.0) & (start < duration), problem, start, duration)
    first_step = -(SLACK - start / builder.step).apply("floor")
    counting = builder.graph.node(True) if start.known == 0 else (builder.n >= first_step).named("counting")
    for y in builder.plant.outputs:
        window = Window(builder, counting, y)
        error = scope.name(f"{y}.error")
        for side in (y, f"{y}.reference"):
            if scope.name(side).op != "register":
                builder.watched[side] = scope.name(side)
        squares = window.sum_of_products(error, error)
        yield f"{y}.iae", window.integral(abs(error))
        yield f"{y}.ise", squares * builder.step
        yield f"{y}.itae", window.sum_of_products(abs(error), builder.t) * builder.step
        yield f"{y}.rmse", (squares / window.count).apply("sqrt")
        yield f"{y}.variance", window.variance(error)
        yield f"{y}.peak", window.peak(abs(error))
    for u in builder.plant.inputs:
        window = Window(builder, counting, u)
        command = scope.name(u)
        pressing = (command <= scope.name(f"{u}.min")) | (command >= scope.name(f"{u}.max"))
        yield f"{u}.chatter", window.chatter(command)
        if wiring.has_moving_limits(u) or builder.is_continuous:
            mean = window.mean
            changing = None
        else:
            mean = partial(window.mean_of_held, first_step=first_step)
            changing = builder.controlling
        yield f"{u}.tv", window.tv(command, changing)
        yield f"{u}.effort", mean(command * command).apply("sqrt")
        yield f"{u}.saturation", mean(pressing.select(1.0, 0.0))
    for x in builder.loop.system.plant.states:
        yield f"{x}.final", scope.name(x)


def own_metrics(
    builder: Builder, scope: MetricScope, standard: Mapping[str, Node]
) -> tuple[dict[str, Node], dict[str, Node]]:
    """Those that the run gives; and those made of margins, which read each metric as the varied name `known_as` it."""
    specs = builder.loop.metrics
    late = {name for name, metric in specs.items() if metric.reducer in LINEAR_METRICS}
    values = {name: set(names_in(metric.of)) for name, metric in specs.items() if metric.reducer == "value"}
    reduced = {name: _reduced(scope, name, specs[name]) for name in specs if name not in late and name not in values}
    while fresh := {name for name, read in values.items() if name not in late and read & late}:
        late |= fresh
    results = _Results(scope, specs, {**standard, **reduced})
    own = {name: results.name(name) for name in specs if name not in late}
    derived = [name for name in values if name in late]
    given = [name for name in (*standard, *specs) if name not in derived] if derived else []
    results = _Results(scope, specs, {name: builder.graph.varied(known_as(name)) for name in given})
    return own, {name: results.name(name) for name in derived}


def known_as(metric: str) -> str:
    return f"metric {metric}"


def _reduced(scope: MetricScope, name: str, metric: MetricSpec) -> Node:
    builder = scope.builder
    when = scope.define(f"metrics.{name}.when", metric.when, ("metrics", name, "when"))
    signal = scope.define(f"metrics.{name}", metric.of, ("metrics", name, metric.reducer))
    if metric.reducer in STEP_METRICS:
        value = _of_step(scope, name, metric, Response(builder, holds(when), signal, _goal(scope, name, metric)))
    else:
        value = getattr(Window(builder, holds(when), name), metric.reducer)(signal)
    if metric.reducer in ("final", *STEP_METRICS):  # which also count the end of the run
        value = unknown(when).select(math.nan, value)
    return Window(builder, builder.graph.node(True), name).unless(unknown(when), value)


def _goal(scope: MetricScope, name: str, metric: MetricSpec) -> Node:
    key = ("metrics", name, "to")
    if metric.to is not None:
        return scope.define(f"metrics.{name}.to", metric.to, key)
    signal = printer.text(metric.of).removesuffix(".measured")
    if signal not in scope.plant.outputs:
        raise StudyError(
            f"{quoted(signal)} is no output, and so has no reference. Say where it goes, as in to = 1.", key[:2]
        )
    return scope.name(f"{signal}.reference")


def _of_step(scope: MetricScope, name: str, metric: MetricSpec, response: Response) -> Node:
    if metric.reducer != "settling":
        return getattr(response, metric.reducer)()
    key = ("metrics", name, "band")
    band = scope.define(f"metrics.{name}.band", metric.band or _BAND, key)
    problem = "the band is {}. It is a share of the step, between 0 and 1; 0.02 is 2%."
    scope.builder.require((band > 0.0) & (band < 1.0), problem, band, key=key)
    return response.settling(band)


class _Results(Scope):
    """What a `value` metric sees: the other metrics, and constants."""

    def __init__(self, scope: MetricScope, specs: Mapping[str, MetricSpec], known: dict[str, Node]) -> None:
        super().__init__(scope.graph)
        self.scope = scope
        self.specs = specs
        self.known = known
        self.builder = scope.builder

    def _call(self, name: str, arguments: tuple[Expr, ...]) -> Node:
        if name == "lookup":
            return FUNCTIONS[name].build(self, *arguments)
        if name == "nominal" and (value := self.scope.lower(Call(name, arguments))).stage == Stage.CONSTANT:
            return value
        return super()._call(name, arguments)

    def name(self, name: str) -> Node:
        builder = self.scope.builder
        if name in self.specs and name not in self.known:
            with builder.defining(self, name, ("metrics", name, "value")):
                self.known[name] = self.lower(self.specs[name].of)
        if name in self.known:
            return self.known[name]
        try:
            value = self.scope.name(name)
        except StudyError:
            hint = suggestion(name, [*self.known, *self.specs, *builder.definitions], "Define it under [metrics].")
            raise StudyError(f'"{name}" is not a metric or a constant. {hint}') from None
        if value.stage != Stage.CONSTANT:
            raise StudyError(f'"{name}" changes during a run. Use a metric of it, such as {{ final = "{name}" }}.')
        return value


def metric_labels(system: SystemSpec) -> dict[str, dict[str, str]]:
    """The `units` and `long_name` of each metric, in the cube's order."""
    plant = system.plant
    time_unit = system.time.unit
    labels = {}
    final = {"final": ("final value", "{x}")}
    for things, metrics in ((plant.outputs, OUTPUT_METRICS), (plant.inputs, INPUT_METRICS), (plant.states, final)):
        for name in things:
            for attribute, (meaning, pattern) in metrics.items():
                unit = derived_unit(pattern, signal_unit(system, name), time_unit)
                labels[f"{name}.{attribute}"] = {"units": unit, "long_name": f"{meaning} of {name}"}
    for name, metric in system.metrics.items():
        signal = printer.text(metric.of)
        if metric.reducer in LINEAR_METRICS:
            meaning, pattern = LINEAR_METRICS[metric.reducer]
            unit = derived_unit(pattern, "", time_unit) if "{t}" in pattern else pattern
            labels[name] = {"units": metric.unit or unit, "long_name": metric.meaning or meaning.format(signal)}
            continue
        pattern = {**REDUCERS, **STEP_METRICS, "value": "1"}[metric.reducer]
        bare = signal.removeprefix("abs(").removesuffix(")").removesuffix(".error")
        unit = signal_unit(system, bare)
        unit = derived_unit(pattern, unit, time_unit) if unit or pattern == "{t}" else "1"
        unit = "%" if pattern == "%" else unit
        when = "" if metric.when == ONE else f" when {printer.text(metric.when)}"
        labels[name] = {"units": metric.unit or unit, "long_name": metric.meaning or f"{metric.reducer} {signal}{when}"}
    return labels

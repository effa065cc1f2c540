"""The metrics that every loop has, and a study's own: their values, meanings and units."""

import math
from collections.abc import Iterator
from functools import partial

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.builder import Builder
from robust.engine.loop.conditions import holds, unknown
from robust.engine.loop.reducers import REDUCERS, Window
from robust.engine.loop.scopes import MetricScope
from robust.engine.loop.time import SLACK
from robust.engine.loop.wiring import Wiring
from robust.errors import StudyError
from robust.model import printer
from robust.model.expression import ONE
from robust.model.names import derived_unit, signal_unit
from robust.model.system import SystemSpec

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
        if wiring.has_moving_limits(u):
            mean = window.mean
            changing = None
        else:
            mean = partial(window.mean_of_held, first_step=first_step)
            changing = builder.controlling
        yield f"{u}.tv", window.tv(command, changing)
        yield f"{u}.effort", mean(command * command).apply("sqrt")
        yield f"{u}.saturation", mean(pressing.select(1.0, 0.0))
    for x in builder.plant.states:
        yield f"{x}.final", scope.name(x)


def own_metrics(builder: Builder, scope: MetricScope) -> Iterator[tuple[str, Node]]:
    for name, metric in {**builder.loop.system.metrics, **builder.loop.extra_metrics}.items():
        when = scope.define(f"metrics.{name}.when", metric.when, ("metrics", name, "when"))
        signal = scope.define(f"metrics.{name}", metric.of, ("metrics", name, metric.reducer))
        value = getattr(Window(builder, holds(when), name), metric.reducer)(signal)
        if metric.reducer == "final":  # which also counts the end of the run
            value = unknown(when).select(math.nan, value)
        yield name, Window(builder, builder.graph.node(True), name).unless(unknown(when), value)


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
        pattern = REDUCERS[metric.reducer]
        bare = signal.removeprefix("abs(").removesuffix(")").removesuffix(".error")
        unit = signal_unit(system, bare)
        unit = derived_unit(pattern, unit, time_unit) if unit or pattern == "{t}" else "1"
        when = "" if metric.when == ONE else f" when {printer.text(metric.when)}"
        labels[name] = {"units": metric.unit or unit, "long_name": metric.meaning or f"{metric.reducer} {signal}{when}"}
    return labels

"""The metrics of the linearised loop. A kernel notes the slopes, and these are worked out after it."""

from collections.abc import Mapping

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop.linear.snapshot import Linearisation, Snapshot, Wanted
from robust.engine.loop.scopes import MetricScope
from robust.engine.loop.wiring import Wiring
from robust.errors import StudyError, quoted, suggestion
from robust.model import printer
from robust.model.system import MetricSpec

# Each one's meaning, and its unit
LINEAR_METRICS = {
    "gain_margin": ("gain margin at {}", "1"),
    "phase_margin": ("phase margin at {}", "deg"),
    "delay_margin": ("delay margin at {}", "{t}"),
    "peak_sensitivity": ("peak sensitivity at {}", "1"),
    "growth_rate": ("largest real part of a pole", "{t}^-1"),
}


def linear_metrics(
    wiring: Wiring, scope: MetricScope, specs: Mapping[str, MetricSpec]
) -> tuple[dict[str, Wanted], list[Snapshot]]:
    """What those among `specs` ask for, and a snapshot for each time that they name."""
    builder = wiring.builder
    wanted = {}
    times: dict[Node, int] = {}
    snapshots = []
    for name, metric in specs.items():
        if metric.reducer not in LINEAR_METRICS:
            continue
        time = _time(scope, name, metric)
        with builder.defining(scope, f"metrics.{name}", ("metrics", name)):
            if time not in times:
                times[time] = len(times)
                linearisation = builder.once("linearisation", lambda: Linearisation(wiring))
                snapshots.append(linearisation.snapshot(time, f"slope {times[time]}"))
            wanted[name] = Wanted(metric.reducer, _input(wiring, metric), times[time])
    return wanted, snapshots


def _input(wiring: Wiring, metric: MetricSpec) -> str | None:
    if metric.reducer == "growth_rate":
        return None
    name, inputs = printer.text(metric.of), wiring.builder.plant.inputs
    if name not in inputs:
        raise StudyError(f"a loop is broken at an input, and {quoted(name)} is none. {suggestion(name, inputs)}")
    return name


def _time(scope: MetricScope, name: str, metric: MetricSpec) -> Node:
    duration = scope.name("time.duration")
    if metric.at is None:
        return duration + scope.builder.step  # a duration that is no whole number of steps may be rounded up
    key = ("metrics", name, "at")
    time = scope.define(f"metrics.{name}.at", metric.at, key)
    if time.stage != Stage.CONSTANT:
        raise StudyError("`at` is a time, and cannot change during a run. Give it a number.", key)
    problem = "`at` is {}, but must be from 0 to time.duration, {}."
    scope.builder.require((time >= 0.0) & (time <= duration), problem, time, duration, key=key)
    return time

"""Every number of a system that can be set, swept, sampled or tuned; and every metric that a run of it gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from robust.model.expression import ZERO, Expr, Name, Number, apply
from robust.model.plant import PlantSpec
from robust.model.system import ControllerSpec, SystemSpec

# Attribute: (meaning, unit from the unit x of the thing and the unit t of time)
STATE = {
    "initial": ("initial value", "{x}"),
    "min": ("lower bound", "{x}"),
    "max": ("upper bound", "{x}"),
    "order": ("Caputo order", "1"),
    "blowup": ("divergence threshold", "{x}"),
}
INPUT = {
    "min": ("lower limit", "{x}"),
    "max": ("upper limit", "{x}"),
    "delay": ("actuator dead time", "{t}"),
    "rate_limit": ("fastest change", "{x} {t}^-1"),
    "dead_zone": ("dead zone", "{x}"),
    "gain": ("actuator gain", "1"),
    "lag": ("actuator time constant", "{t}"),
    "initial": ("command before the start", "{x}"),
}
SENSOR = {"delay": ("sensor dead time", "{t}"), "noise": ("sensor noise", "{x}"), "quantum": ("resolution", "{x}")}
OUTPUT = {"reference": ("set point", "{x}"), **SENSOR}
CLOCK = ("time.duration", "time.step", "time.control_period")


@dataclass(frozen=True)
class Definition:
    """What a name stands for. `key` is where that was written, and `owner` the controller that it belongs to."""

    value: Expr | None
    key: tuple[str, ...]
    unit: str = ""
    meaning: str = ""
    owner: str | None = None


def definitions(system: SystemSpec) -> dict[str, Definition]:
    """The system's names, with its `set` applied. Names that only `set` introduces are included."""
    table = declared(system)
    for name, value in system.set.items():
        key = ("metrics", "start") if name == "metrics.start" else ("set", name)
        table[name] = replace(table.get(name, Definition(None, ())), value=value, key=key)
    return table


def declared(system: SystemSpec) -> dict[str, Definition]:
    plant = system.plant
    time_unit = system.time.unit
    table = {
        name: Definition(p.value, ("plant", "parameters", name), p.unit, p.meaning)
        for name, p in plant.parameters.items()
    }
    for kind, attributes in (("states", STATE), ("inputs", INPUT), ("outputs", OUTPUT), ("sensors", SENSOR)):
        table.update(_attributes(system, getattr(plant, kind), attributes, ("plant", kind)))
    for owner, law in system.laws.items():
        for name, p in law.parameters.items():
            key = ("controller", owner, "parameters", name)
            table[f"{owner}.{name}"] = Definition(p.value, key, p.unit, p.meaning, owner)
        table.update(_attributes(system, law.states, STATE, ("controller", owner, "states"), owner))
    for name, default, meaning in (
        ("duration", None, "length of a run"),
        ("step", None, "integration step"),
        ("control_period", Name("time.step"), "time between control instants; 0 for a continuous controller"),
        (
            "chatter_period",
            apply("*", Number(20.0), Name("time.control_period")),
            "anything faster than this period counts as chatter",
        ),
    ):
        value = getattr(system.time, name) or default
        table[f"time.{name}"] = Definition(value, ("time", name), time_unit, meaning)
    table["metrics.start"] = Definition(ZERO, ("metrics", "start"), time_unit, "metrics count from here")
    return table


def _attributes(
    system: SystemSpec,
    things: Mapping[str, Any],
    attributes: Mapping[str, tuple[str, str]],
    key: tuple[str, ...],
    owner: str | None = None,
) -> Iterator[tuple[str, Definition]]:
    for name, thing in things.items():
        for attribute, (meaning, pattern) in attributes.items():
            if attribute == "order" and thing.rate is None:
                continue
            unit = derived_unit(pattern, thing.unit if owner else signal_unit(system, name), system.time.unit)
            definition = Definition(
                getattr(thing, attribute), (*key, name, attribute), unit, f"{meaning} of {name}", owner
            )
            yield f"{owner}.{name}.{attribute}" if owner else f"{name}.{attribute}", definition


def equations(system: SystemSpec) -> Iterator[tuple[Expr, str | None]]:
    """Every expression of the system, with the controller in whose names it is written."""
    plant = system.plant
    sensors = [*plant.outputs.values(), *plant.sensors.values()]
    unowned = [*plant.let.values(), *_dynamics(plant), *(y.value for y in sensors)]
    unowned += [part for x in system.metrics.values() for part in (x.of, x.when, x.to, x.band, x.at)]
    found = [(x, None) for x in unowned] + [(d.value, d.owner) for d in definitions(system).values()]
    for owner, law in system.controllers.items():
        own = (*law.let.values(), *law.commands.values(), *law.assume.values(), *law.reads, *_dynamics(law))
        found += [(x, owner) for x in own]
    return ((x, owner) for x, owner in found if x is not None)


def _dynamics(part: PlantSpec | ControllerSpec) -> list[Expr]:
    """The expressions that change its states."""
    of_events = [x for event in part.events.values() for x in (event.when, *event.set.values())]
    return [*(state.equation for state in part.states.values()), *of_events]


def signal_unit(system: SystemSpec, name: str) -> str:
    """The unit of one of the plant's signals. An output and the state that it measures share theirs."""
    plant = system.plant
    tables = (plant.outputs, plant.sensors, plant.inputs, plant.states)
    return next((table[name].unit for table in tables if name in table and table[name].unit), "")


def derived_unit(pattern: str, signal: str, time: str) -> str:
    """A unit in the UDUNITS style; "1" if it has no dimension, or none was stated."""
    factors = []
    for factor in pattern.split():
        unit = signal if "{x}" in factor else time
        if unit not in ("", "1"):
            compound = not unit.isalpha() and ("^" in factor or ("/" in unit and " " in pattern))
            unit = f"({unit})" if compound else unit
            factors.append(factor.format(x=unit, t=unit))
    return " ".join(factors) or "1"

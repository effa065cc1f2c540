"""Merges what a study gives with the system that it starts from."""

import dataclasses
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from robust.errors import StudyError, located
from robust.language.part import spec_of
from robust.language.readers import (
    read_choice,
    read_names,
    read_text,
)
from robust.language.system import System
from robust.model.system import SystemSpec, TimeSpec
from robust.study.tune import Tune
from robust.systems import catalogue


def base_system(system: Any, given: Mapping[str, Any], directory: Path) -> SystemSpec:
    """The system that the study names, or one of just its own plant."""
    if (system is None) == ("plant" not in given):
        raise StudyError('a study needs either a system, such as system = "bioreactor", or its own [plant]; not both.')
    if system is None:
        return SystemSpec(plant=given["plant"])
    with located("system"):
        return spec_of(system if isinstance(system, System) else catalogue.find(read_text(system), directory))


def merged_system(base: SystemSpec, given: Mapping[str, Any]) -> SystemSpec:
    """`base` with the study's controllers, time, settings and metrics over its own."""
    own = given.get("controller", {})
    controllers = {**base.controllers, **own}
    compare = _compared(given, controllers) or list(own) or base.compare or list(controllers) or ["open"]
    metrics = dict(given.get("metrics", {}))
    start = {"metrics.start": metrics.pop("start")} if "start" in metrics else {}
    time = {name: value for name, value in vars(given.get("time", TimeSpec())).items() if value not in (None, "")}
    replaced = {f"time.{name}" for name in time}
    inherited = {name: value for name, value in base.set.items() if name not in replaced}
    return dataclasses.replace(
        base,
        controllers=controllers,
        compare=read_names(compare),
        time=dataclasses.replace(base.time, **time),
        set={**inherited, **start, **given.get("set", {})},
        metrics={**base.metrics, **metrics},
    )


def _compared(given: Mapping[str, Any], controllers: Collection[str]) -> list[str]:
    """The controllers that the study's `compare` names, if it has one."""
    with located("compare"):
        if given.get("compare") == ():
            raise StudyError("the list is empty. Name a controller, or leave `compare` out.")
        return [read_choice(name, [*controllers, "open"], "a controller") for name in given.get("compare", ())]


def merged_tune(tune: Tune, system: SystemSpec) -> Tune:
    """[tune] with its controller named, and its gains under their full names."""
    with located("tune", "controller"):
        controller = read_choice(tune.controller or system.compare[0], list(system.laws), "a controller")
    own = system.laws[controller]
    gains = {}
    for name, span in tune.gains.items():
        is_own = name in own.parameters or name.split(".")[0] in own.states
        gains[f"{controller}.{name}" if is_own else name] = span
    if not gains or len(gains) < len(tune.gains):
        raise StudyError("name each gain once, as in gains.k = { loguniform = [0.1, 10] }.", ("tune", "gains"))
    return dataclasses.replace(tune, controller=controller, gains=gains)

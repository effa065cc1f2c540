"""Finds the loops in which a command comes straight back to its own law."""

import math

from robust.engine.graph.nodes import Node, reachable
from robust.engine.loop.wiring import Wiring


def direct_loops(wiring: Wiring) -> dict[str, Node]:
    """Each such loop as a path of names, with the mask of the scenarios in which no device on it has any memory."""
    builder = wiring.builder
    plant = wiring.builder.plant
    links: dict[str, list[tuple[str, str]]] = {name: [] for name in plant.inputs}  # input: (sensor, input it drives)
    laws = {name: set(reachable([wiring.new_command(name)])) for name in plant.inputs}
    for sensor in (*plant.outputs, *plant.sensors):
        value = builder.setting(sensor)
        sources = set(reachable([value]))
        fed = [name for name in plant.inputs if wiring.delivered[name] in sources]
        for source in fed:
            reading = wiring.sampling.measured(sensor)
            links[source] += [(sensor, name) for name in plant.inputs if reading in laws[name]]

    loops = {}
    for start in plant.inputs:
        path = _path_back(links, start)
        if path and start == min(path[::2]):  # once for each loop
            masks = [builder.setting(f"{name}.delay").equals(0.0) for name in path]
            masks += [builder.setting(f"{name}.lag").equals(0.0) for name in path[::2]]
            masks += [builder.setting(f"{name}.rate_limit").equals(math.inf) for name in path[::2]]
            loops[" -> ".join([*path, start])] = builder.graph.all(masks)
    return loops


def _path_back(links: dict[str, list[tuple[str, str]]], start: str) -> list[str] | None:
    """The shortest list of inputs and sensors, in turn, that leads from `start` to itself."""
    paths = [[start]]
    seen = {start}
    for path in paths:
        for sensor, driven in links[path[-1]]:
            if driven == start:
                return [*path, sensor]
            if driven not in seen:
                seen.add(driven)
                paths.append([*path, sensor, driven])
    return None

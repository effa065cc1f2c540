"""A plant of three states and one input, traced from a function."""

import robust

STATES = {"a": 0.5, "b": -0.2, "c": 1}


def plant_of(function, **options):
    return robust.Plant.from_function(function, **{"states": STATES, "inputs": ["u"], **options})

"""Measurements that need a fresh process: `python _waits.py NAME ARGUMENTS` prints one as JSON."""

import json
import resource
import sys
import time
from typing import Any

import numpy as np

import robust
from robust.engine.kernel import Kernel


def second_run(study: str) -> float:
    """The best of several later runs, each with another number in the study."""
    seconds = []
    for number in range(5):
        start = time.perf_counter()
        robust.run(robust.load(study, set={"K": 0.1 + number / 1000}), overwrite=True, progress=False)
        seconds.append(time.perf_counter() - start)
    return min(seconds[1:])


def _first_call(program: Any, scenarios: dict[str, np.ndarray]) -> float:
    """How much longer the first call takes than the second."""
    start = time.perf_counter()
    kernel = Kernel(program)
    kernel(scenarios)
    middle = time.perf_counter()
    kernel(scenarios)
    return 2 * middle - start - time.perf_counter()


def built_in(system: str, controller: str) -> dict[str, float]:
    """Its first compile, and then its nanoseconds for each scenario and step."""
    study = robust.Study(system)
    clock = study._plan.system.time
    program, steps = study._plan.program(controller), float(clock.duration / clock.step)
    compile_time = _first_call(program, {"sample": np.arange(1)})
    kernel, count, seconds = Kernel(program), 32 * max(int(1e5 / steps), 1), []
    for _ in range(15):
        start = time.perf_counter()
        kernel({"sample": np.arange(count)})
        seconds.append(time.perf_counter() - start)
    return {"compile": compile_time, "ns": min(seconds) / count / steps * 1e9}


def large_plant(states: str) -> dict[str, float]:
    """A chain of nonlinear cells under RK4, from its text to its machine code."""
    names = ["u", *(f"x{number}" for number in range(int(states))), "0"]
    rates = {
        x: {"rate": f"k*({left} - 2*{x} + {right}) - a*{x}^3 + 0.1*tanh({x})"}
        for left, x, right in zip(names, names[1:], names[2:], strict=False)
    }
    plant = {"parameters": {"k": 1, "a": 0.5}, "inputs": {"u": {}}, "states": rates, "outputs": {"x0": {}}}
    law = {"p": {"commands": {"u": "2*(1 - x0)"}}}
    make = robust.Study
    start = time.perf_counter()
    study = make(plant=plant, controller=law, time={"duration": 1, "step": 0.01}, sweep={"k": [0.5, 1]})
    seconds = time.perf_counter() - start
    seconds += _first_call(study._plan.program("p"), {"sample": np.zeros(2), "k": np.array([0.5, 1])})
    return {"compile": seconds, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))

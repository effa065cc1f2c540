"""Measurements that need a fresh process: `python _waits.py NAME ARGUMENTS` prints one as JSON."""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import robust
from robust.execution.tasks import simulate


def second_run(study: str) -> float:
    """The best of several later runs, each with another number in the study."""
    seconds = []
    for number in range(5):
        start = time.perf_counter()
        robust.run(robust.load(study, set={"K": 0.1 + number / 1000}), overwrite=True, progress=False)
        seconds.append(time.perf_counter() - start)
    return min(seconds[1:])


def _first_call(run: Callable[[], object]) -> float:
    """How much longer the first call takes than the second."""
    start = time.perf_counter()
    run()
    middle = time.perf_counter()
    run()
    return 2 * middle - start - time.perf_counter()


def built_in(system: str, controller: str) -> dict[str, float]:
    """Its first compile, and then its nanoseconds for each scenario and step."""
    run = partial(simulate, robust.Study(system, compare=[controller])._plan, controller)
    compile_time = _first_call(partial(run, {"sample": np.arange(1)}))
    clock = robust.systems()[system].time
    steps = float(clock.duration / clock.step)
    count, seconds = 32 * max(int(1e5 / steps), 2), []
    for _ in range(15):
        start = time.perf_counter()
        run({"sample": np.arange(count)})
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
    seconds += _first_call(partial(simulate, study._plan, "p", {"sample": np.zeros(2), "k": np.array([0.5, 1])}))
    return {"compile": seconds, "MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))

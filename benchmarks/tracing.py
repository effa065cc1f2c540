"""A traced two-link arm, against the same equations as text, and against python-control on the same function."""

from functools import partial
from typing import Any

import control
import numpy as np

import robust
from benchmarks._timing import race, show, timed, use_cores
from robust.study.loops import compiled

DURATION = 5.0
ACCURACY = 1e-6  # of the first angle at the end, in radians
LOADS = np.linspace(0.5, 1.5, 4096)
FEW = slice(None, None, 1365)  # the scenarios that python-control runs
STATES = ["q1", "q2", "w1", "w2"]

TEXT = {
    "parameters": {"load": 1},
    "inputs": {"t1": {}, "t2": {}},
    "let": {
        "coupling": "0.5*load*cos(q2)",
        "twist": "0.5*load*sin(q2)",
        "outer": "0.5*load*cos(q1 + q2)",
        "m11": "1.5 + 1.25*load + 2*coupling",
        "m12": "0.25*load + coupling",
        "m22": "0.25*load",
        "f1": "t1 + twist*w2*w1 + twist*(w1 + w2)*w2 - 9.81*((1 + load)*cos(q1) + outer) - 2*w1",
        "f2": "t2 - twist*w1*w1 - 9.81*outer - 0.5*w2",
        "det": "m11*m22 - m12*m12",
    },
    "states": {
        "q1": {"rate": "w1"},
        "q2": {"rate": "w2"},
        "w1": {"rate": "(m22*f1 - m12*f2)/det"},
        "w2": {"rate": "(m11*f2 - m12*f1)/det"},
    },
    "outputs": {"q1": {}},
}


def arm(t: float, x: np.ndarray, u: np.ndarray, params: dict[str, Any]) -> np.ndarray:
    angles, speeds = x[:2], x[2:]
    load = params["load"]
    coupling = 0.5 * load * np.cos(angles[1])
    shared = 0.25 * load + coupling
    mass = np.array([[1.5 + 1.25 * load + 2 * coupling, shared], [shared, 0.25 * load]])
    twist = 0.5 * load * np.sin(angles[1])
    coriolis = twist * np.array([[-speeds[1], -speeds.sum()], [speeds[0], 0]])
    outer = 0.5 * load * np.cos(angles.sum())
    gravity = 9.81 * np.array([(1 + load) * np.cos(angles[0]) + outer, outer])
    friction = np.array([2, 0.5]) * speeds
    return np.concatenate([speeds, np.linalg.solve(mass, u - coriolis @ speeds - gravity - friction)])


def ours(plant: Any, steps: int) -> Any:
    """Metrics do not see the end of the last step, so the run has one more."""
    step = DURATION / steps
    study = robust.Study(
        plant=plant,
        time={"duration": DURATION + step, "step": step},
        sweep={"load": LOADS.tolist()},
        metrics={"last": {"max": "q1", "when": f"t > {DURATION - step / 2}"}},
    )
    loop = compiled(study._plan, "open")
    scenarios = study._plan.scenarios()
    return lambda: loop.results(scenarios)["last"]


def theirs(method: str, tolerance: float) -> np.ndarray:
    system = control.nlsys(arm, None, states=STATES, inputs=2)
    options = {"solve_ivp_method": method, "solve_ivp_kwargs": {"rtol": tolerance, "atol": tolerance}}
    respond = partial(control.input_output_response, system, [0, DURATION], 0, 0, **options)
    return np.array([respond(params={"load": load}).states[0, -1] for load in LOADS[FEW]])


def compare() -> None:
    """Each side gets the cheapest setting that reaches ACCURACY."""
    trace = partial(robust.Plant.from_function, arm, states=STATES, inputs=["t1", "t2"], parameters={"load": 1})
    traced = trace(outputs=["q1"])
    exact = theirs("DOP853", 1e-13)

    def is_accurate(found: np.ndarray) -> bool:
        return bool(np.abs(found - exact).max() <= ACCURACY)

    steps = next(n for n in range(50, 5000, 25) if is_accurate(ours(traced, n)()[FEW]))
    runners = {"traced": ours(traced, steps), "text": ours(TEXT, steps)}
    for method in ("RK45", "DOP853", "LSODA"):
        tolerance = next(x for x in np.logspace(-3, -12, 19) if is_accurate(theirs(method, x)))
        runners[method] = partial(theirs, method, tolerance)
    results = race(runners, 9)
    np.testing.assert_allclose(results["traced"][1], results["text"][1], atol=1e-10)
    each = {name: seconds / len(found) for name, (seconds, found) in results.items()}

    print(f"\nA two-link arm over {DURATION:g} s, to {ACCURACY:g} rad: {steps} steps of RK4")
    show("tracing it and checking the trace", timed(trace), "s")
    show("a run of the traced plant", 1e6 * each["traced"], "us")
    show("    over that of the same equations as text", each["traced"] / each["text"], "x", "at most 1.1")
    for method in ("RK45", "DOP853", "LSODA"):
        show(f"python-control with {method}, over the traced plant", each[method] / each["traced"], "x", "1,000")


if __name__ == "__main__":
    use_cores(1)
    compare()

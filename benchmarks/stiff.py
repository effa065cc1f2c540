"""A stiff loop on one core, beside adaptive stiff solvers at equal error.

The error is the largest in any final state of any scenario. Each contestant gets the loosest setting that meets it, in
each of its forms, and its fastest form counts.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import diffrax
import jax
import numpy as np
import sympy
from scipy.integrate import odeint, solve_ivp

import robust
from benchmarks._timing import race, show, use_cores
from robust.study.loops import compiled

use_cores(1)
jax.config.update("jax_enable_x64", True)
DURATION, ERROR = 20.0, 1e-4
WEIGHTS = np.linspace(0.7, 1.3, 1024)
FEW = WEIGHTS[::93]  # for the solvers that take one scenario at a time
STATES = ("x", "v", "i", "z")
Runner = Callable[[], np.ndarray]


def arm(t: Any, x: Any, v: Any, i: Any, z: Any, weight: Any, library: Any) -> list[Any]:
    """A pendulum follows a sine under a PID law. Its motor's current is 10,000 times as fast as it is."""
    error = library.sin(t) - x
    volts = 3 * library.tanh((8 * error + 4 * z - 3 * v) / 3)
    return [v, i - weight * library.sin(x) - 0.2 * v, 1e4 * (volts - i - 0.1 * v), error]


SYMBOLS = sympy.symbols(["t", *STATES, "weight"])
RATES = sympy.Matrix(arm(*SYMBOLS, sympy))
ARGUMENTS = [SYMBOLS[0], SYMBOLS[1:-1], SYMBOLS[-1]]
SLOPES = sympy.lambdify(ARGUMENTS, list(RATES), "math")
JACOBIAN = sympy.lambdify(ARGUMENTS, RATES.jacobian(SYMBOLS[1:-1]).tolist(), "math")


def scipy_form(method: str, tolerance: float, weights: np.ndarray = FEW) -> Runner:
    def final(weight: float) -> np.ndarray:
        options = {"args": (weight,), "rtol": tolerance, "atol": tolerance}
        if method == "odeint":
            return odeint(SLOPES, np.zeros(4), [0, DURATION], Dfun=JACOBIAN, tfirst=True, mxstep=10**6, **options)[-1]
        return solve_ivp(SLOPES, (0, DURATION), np.zeros(4), method, jac=JACOBIAN, **options).y[:, -1]

    return lambda: np.transpose([final(weight) for weight in weights.tolist()])


def ours(step: float) -> Runner:
    plant = {"parameters": {"weight": 1}, "states": {x: {"rate": rate} for x, rate in zip(STATES, RATES, strict=True)}}
    time = {"duration": DURATION, "step": DURATION / round(DURATION / step), "method": "implicit"}
    loop = compiled(robust.Study(plant=plant, time=time)._plan, "open", ["weight"])
    names = [f"{name}.final" for name in STATES]

    def run() -> np.ndarray:
        results = loop.results({"weight": WEIGHTS, "sample": np.arange(len(WEIGHTS))}, names)
        return np.array([results[name] for name in names])

    return run


def diffrax_form(solver: Any) -> Callable[[float], Runner]:
    term = diffrax.ODETerm(lambda t, y, weight: jax.numpy.stack(arm(t, *y, weight, jax.numpy)))

    def solve(tolerance: float, weight: Any) -> Any:
        control = diffrax.PIDController(tolerance, tolerance)
        options = {"args": weight, "stepsize_controller": control, "adjoint": diffrax.ForwardMode(), "throw": False}
        start = jax.numpy.zeros(4)
        return diffrax.diffeqsolve(term, solver, 0.0, DURATION, None, start, max_steps=None, **options).ys[0]

    batch = jax.jit(jax.vmap(solve, (None, 0)))
    return lambda tolerance: lambda: np.array(batch(tolerance, WEIGHTS)).T


def loosest(form: Callable[[float], Runner], settings: Iterator[float], truth: np.ndarray) -> Runner:
    return next(run for run in map(form, settings) if np.abs(run() - truth).max() <= ERROR)


def tolerances() -> Iterator[float]:
    return (1e-2 * 1.5**-n for n in range(60))


def stiff_loop() -> None:
    truth = scipy_form("odeint", 1e-11, WEIGHTS)()
    runners = {"robust": loosest(ours, (1.05**-n for n in range(200)), truth)}
    for method in ("odeint", "LSODA", "BDF", "Radau"):
        runners[f"SciPy's {method}"] = loosest(partial(scipy_form, method), tolerances(), truth[:, ::93])
    for solver in (diffrax.Kvaerno3, diffrax.Kvaerno4, diffrax.Kvaerno5):
        runners[f"diffrax's {solver.__name__}"] = loosest(diffrax_form(solver()), tolerances(), truth)
    each = {name: best / finals.shape[1] for name, (best, finals) in race(runners, rounds=3).items()}
    print(f"\nA stiff loop over {DURATION:g} s, to an error of {ERROR:g}; per scenario")
    ours_each = each.pop("robust")
    show("robust, implicit", ours_each * 1e6, "µs")
    for name, seconds in each.items():
        target = "100" if name.startswith("SciPy") else "3"
        show(f"{name}: {seconds * 1e6:,.0f} µs; robust is faster by", seconds / ours_each, "x", target)


if __name__ == "__main__":
    stiff_loop()

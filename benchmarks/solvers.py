"""Smooth nonlinear loops on one core, beside adaptive solvers of high order, at equal error.

The error is the largest in any final state of any scenario. Each contestant gets the loosest setting that meets it, in
each of its forms, and its fastest form counts.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any

import diffrax
import heyoka
import jax
import numpy as np
import sympy
from scipy.integrate import solve_ivp

import robust
from benchmarks._timing import race, show, use_cores
from robust.study.loops import compiled

use_cores(1)
jax.config.update("jax_enable_x64", True)
DURATION, COUNT = 20.0, 1024
WEIGHTS = np.linspace(0.7, 1.3, COUNT)
STATES = ("x", "v", "z")
Loop = Callable[..., list[Any]]
Runner = Callable[[], np.ndarray]
Form = Callable[[float], Runner]  # takes a setting, which is smaller for a smaller error


def pendulum(t: Any, x: Any, v: Any, z: Any, weight: Any, library: Any) -> list[Any]:
    """Follows a sine, under a PID law that saturates smoothly."""
    error = library.sin(t) - x
    return [v, 3 * library.tanh((8 * error + 4 * z - 3 * v) / 3) - weight * library.sin(x) - 0.2 * v, error]


def oscillator(t: Any, x: Any, v: Any, z: Any, weight: Any, library: Any) -> list[Any]:
    """Van der Pol's, made to follow a sine by the same law with no limit."""
    error = library.sin(t) - x
    return [v, weight * (1 - x * x) * v - x + 8 * error + 4 * z - 3 * v, error]


def reactor(t: Any, x: Any, v: Any, z: Any, weight: Any, library: Any) -> list[Any]:
    """An exothermic one, with the conversion x. A PI law makes its temperature v follow a sine."""
    error, reaction = 2 + library.sin(t) - v, 0.072 * weight * (1 - x) * library.exp(v / (1 + v / 20))
    return [reaction - x, 8 * reaction - 1.3 * v + 4 * error + 2 * z, error]


def exact(loop: Loop) -> np.ndarray:
    def slopes(t: float, y: np.ndarray) -> np.ndarray:
        return np.ravel(loop(t, *y.reshape(3, -1), WEIGHTS, np))

    solution = solve_ivp(slopes, (0, DURATION), np.zeros(3 * COUNT), "DOP853", rtol=1e-13, atol=1e-14)
    return solution.y[:, -1].reshape(3, -1)


def ours(loop: Loop, step: float) -> Runner:
    rates = loop(*sympy.symbols(["t", *STATES, "weight"]), sympy)
    plant = {"parameters": {"weight": 1}, "states": {x: {"rate": rate} for x, rate in zip(STATES, rates, strict=True)}}
    study = robust.Study(plant=plant, time={"duration": DURATION, "step": DURATION / round(DURATION / step)})
    names = [f"{name}.final" for name in STATES]
    simulator = compiled(study._plan, "open", ["weight"])

    def run() -> np.ndarray:
        results = simulator.results({"weight": WEIGHTS, "sample": np.arange(COUNT)}, names)
        return np.array([results[name] for name in names])

    return run


def heyoka_batches(loop: Loop, size: int, tolerance: float) -> Runner:
    states = heyoka.make_vars(*STATES)
    system = list(zip(states, loop(heyoka.time, *states, heyoka.par[0], heyoka), strict=True))
    solver = heyoka.taylor_adaptive_batch(
        system, np.zeros((3, size)), tol=tolerance, fast_math=True, force_avx512=True, slp_vectorize=True
    )

    def run() -> np.ndarray:
        finals = np.empty((3, COUNT))
        for first in range(0, COUNT, size):
            solver.set_time(0.0)
            solver.state[:] = 0
            solver.pars[0] = WEIGHTS[first : first + size]
            solver.propagate_until(DURATION)
            finals[:, first : first + size] = solver.state
        return finals

    return run


def diffrax_form(loop: Loop, solver: Any, adaptive: bool) -> Form:
    """The batch is one system with one step for all, which is faster than `vmap`. Settings do not recompile."""
    term = diffrax.ODETerm(lambda t, y, weights: tuple(loop(t, *y, weights, jax.numpy)))

    @jax.jit
    def solve(setting: float, weights: Any) -> Any:
        control = diffrax.PIDController(setting, setting) if adaptive else diffrax.ConstantStepSize()
        start, first_step = (0 * weights,) * 3, None if adaptive else setting
        options = {"args": weights, "stepsize_controller": control, "adjoint": diffrax.ForwardMode(), "throw": False}
        return diffrax.diffeqsolve(term, solver, 0.0, DURATION, first_step, start, max_steps=None, **options).ys

    return lambda setting: lambda: np.array(solve(setting, WEIGHTS))[:, 0]


def loosest(form: Form, settings: Iterator[float], truth: np.ndarray, error: float) -> Runner:
    runners = (form(setting) for setting in settings)
    return next(run for run in runners if np.abs(run() - truth).max() <= error)


def steps() -> Iterator[float]:
    return (1.05**-n for n in range(200))


def tolerances() -> Iterator[float]:
    return (1e-3 * 1.5**-n for n in range(80))


def compare(loop: Loop, error: float, target: str, diffrax_forms: list[tuple[Form, bool]]) -> None:
    truth = exact(loop)
    runners = {"robust": loosest(partial(ours, loop), steps(), truth, error)}
    for size in (8, 16, 32):
        runners[f"heyoka {size}"] = loosest(partial(heyoka_batches, loop, size), tolerances(), truth, error)
    for number, (form, adaptive) in enumerate(diffrax_forms):
        runners[f"diffrax {number}"] = loosest(form, tolerances() if adaptive else steps(), truth, error)
    seconds = {name: best for name, (best, _) in race(runners, rounds=9).items()}
    print(f"\nThe {loop.__name__} over {DURATION:g} s, to an error of {error:g}; per scenario")
    show("robust, RK4", seconds["robust"] / COUNT * 1e6, "µs")
    for peer in ("heyoka", "diffrax"):
        best = min(time for name, time in seconds.items() if name.startswith(peer))
        show(f"{peer}: {best / COUNT * 1e6:.1f} µs; robust is faster by", best / seconds["robust"], "x", target)


if __name__ == "__main__":
    for each in (oscillator, reactor, pendulum):
        choices = product((diffrax.Tsit5, diffrax.Dopri8), (True, False))
        forms = [(diffrax_form(each, solver(), adaptive), adaptive) for solver, adaptive in choices]
        compare(each, 1e-6, "2", forms)
        compare(each, 2e-9, "", forms)

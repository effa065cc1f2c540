"""The bioreactor's loop on one core, beside other ways to simulate it. All return c1.ise for a range of smc.delta."""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import control
import jax
import numba
import numpy as np
from scipy.integrate import solve_ivp

import robust
from benchmarks._bioreactor import HOLD, START, STEP, equations, signals
from benchmarks._timing import race, show, use_cores
from robust.study.loops import compiled

use_cores(1)
jax.config.update("jax_enable_x64", True)
STEPS = 6000
SIGNALS = signals(STEPS + 1)
DISTURBANCE = 0.05
Runner = Callable[[], np.ndarray]


def deltas(count: int) -> np.ndarray:
    """Every batch is the start of a larger one, so that answers can be compared."""
    return 0.04 + 0.04 * (np.arange(count) * 0.618 % 1)


def ours(count: int, noisy: bool, metrics: list[str] | None) -> Runner:
    disturbance = f"uniform(-{DISTURBANCE}, {DISTURBANCE})" if noisy else 0
    quiet = {"sd_meas": 0, "sd_flow": 0, "d1": disturbance, "d2": disturbance}
    study = robust.Study("bioreactor", time={"duration": STEPS * STEP}, set=quiet)
    loop = compiled(study._plan, "smc", ["smc.delta"])
    scenarios = {"smc.delta": deltas(count), "sample": np.arange(count)}
    return lambda: loop.results(scenarios, metrics)["c1.ise"]


def stepping(law: Any, rates: Any, advance: Any) -> Any:
    def simulate(delta: Any, rows: Any) -> Any:
        x, total, w, wc = (START[0] + 0 * delta, START[1] + 0 * delta, START[2] + 0 * delta), 0 * delta, delta, delta
        for first in range(0, STEPS, HOLD):
            w, wc = law(x[2], x[1], delta, rows[first])
            for n in range(first, first + HOLD):
                row = rows[n]
                total += (row[0] - x[0]) ** 2
                x = advance(x, rates(x, x[0], x[1], w, wc, 0.0, row))
        return total * STEP

    return simulate


def numpy_batch(count: int) -> Runner:
    simulate, rows = stepping(*equations(np.exp, np.maximum, np.minimum)), SIGNALS.tolist()
    return lambda: simulate(deltas(count), rows)


def scalar_numba(count: int) -> Runner:
    jit = numba.njit(fastmath=True, error_model="numpy", forceinline=True)
    simulate = jit(stepping(*equations(math.exp, max, min, jit)))
    return lambda: np.array([simulate(delta, SIGNALS) for delta in deltas(count)])


def c_by_hand(count: int, ways: int) -> Runner:
    """`ways` is how many registers of scenarios advance side by side."""
    source = Path(__file__).with_name("bioreactor.c")
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-shared", "-fPIC", f"-DWAYS={ways}"]
        subprocess.run(["cc", *flags, source, "-o", f"{folder}/loop.so"], check=True)
        simulate = ctypes.CDLL(f"{folder}/loop.so").simulate
    array, whole = np.ctypeslib.ndpointer(float, flags="C"), ctypes.c_long
    simulate.argtypes = [array, whole, whole, ctypes.c_double, array, array, whole]

    def run() -> np.ndarray:
        ise = np.empty(count)
        simulate(SIGNALS, STEPS, HOLD, STEP, deltas(count), ise, count)
        return ise

    return run


def jax_scan(count: int, generator: str | None, unroll: int) -> Runner:
    law, rates, advance = equations(jax.numpy.exp, jax.numpy.maximum, jax.numpy.minimum)

    def simulate(delta: Any, key: Any) -> Any:
        def hold(carry: Any, given: Any) -> Any:
            rows, number = given
            w, wc = law(carry[0][2], carry[0][1], delta, rows[0])

            def step(carry: Any, given: Any) -> Any:
                (x, total), (row, d) = carry, given
                slopes = rates(x, x[0], x[1], w, wc, 0.0, row)
                slopes = (slopes[0] + d[0], slopes[1] + d[1], slopes[2]) if generator else slopes
                return (advance(x, slopes), total + (row[0] - x[0]) ** 2), None

            span = {"minval": -DISTURBANCE, "maxval": DISTURBANCE}
            draws = jax.random.uniform(jax.random.fold_in(key, number), (HOLD, 2), **span) if generator else None
            return jax.lax.scan(step, carry, (rows, draws), unroll=unroll)

        holds = SIGNALS[:STEPS].reshape(-1, HOLD, 7)
        return jax.lax.scan(hold, (START, 0.0), (holds, np.arange(len(holds))))[0][1] * STEP

    batch, keys = jax.jit(jax.vmap(simulate)), jax.random.split(jax.random.key(0, impl=generator), count)
    return lambda: np.asarray(batch(deltas(count), keys))


def python_control(count: int) -> Runner:
    (law, rates, advance), rows = equations(math.exp, max, min), SIGNALS.tolist()

    def update(t: float, state: np.ndarray, _: Any, parameters: dict[str, float]) -> list[float]:
        n, (*x, w, wc) = round(t / STEP), state.tolist()
        if n % HOLD == 0:
            w, wc = law(x[2], x[1], parameters["delta"], rows[n])
        return [*advance(x, rates(x, x[0], x[1], w, wc, 0.0, rows[n])), w, wc]

    loop, times = control.nlsys(update, None, states=5, inputs=0, dt=STEP), np.arange(STEPS) * STEP

    def simulate(delta: float) -> float:
        c1 = control.input_output_response(loop, times, 0, [*START, 0, 0], params={"delta": delta}).states[0]
        return ((SIGNALS[:STEPS, 0] - c1) ** 2).sum() * STEP

    return lambda: np.array([simulate(delta) for delta in deltas(count).tolist()])


def scipy_per_hold(count: int) -> Runner:
    """RK45 at its default tolerances, which takes far fewer steps than the others."""
    (law, rates, _), rows = equations(math.exp, max, min), SIGNALS.tolist()

    def slopes(t: float, state: np.ndarray, w: float, wc: float) -> list[float]:
        x, row = state.tolist()[:3], rows[round(t / STEP)]
        return [*rates(x, x[0], x[1], w, wc, 0.0, row), (row[0] - x[0]) ** 2]

    def simulate(delta: float) -> float:
        state = np.array([*START, 0])
        for n in range(0, STEPS, HOLD):
            state = solve_ivp(
                slopes, (n * STEP, (n + HOLD) * STEP), state, args=law(state[2], state[1], delta, rows[n])
            ).y[:, -1]
        return state[3]

    return lambda: np.array([simulate(delta) for delta in deltas(count).tolist()])


def compare(noisy: bool, peers: dict[str, tuple[list[Runner], float, str]]) -> None:
    """Each peer has its forms, of which the fastest counts; how closely it must agree; and our target."""
    runners = {"one": ours(4096, noisy, ["c1.ise"]), "all": ours(4096, noisy, None)}
    runners |= {f"{name} {i}": form for name, (forms, *_) in peers.items() for i, form in enumerate(forms)}
    results = race(runners)
    cost = {name: seconds / len(answer) / STEPS * 1e9 for name, (seconds, answer) in results.items()}
    print(f"\nBioreactor loop, {'two uniform draws a step' if noisy else 'no noise'}; per scenario and step")
    show("robust, the same one metric", cost["one"], "ns")
    show("robust, all 24 metrics", cost["all"], "ns")
    for name, (forms, tolerance, target) in peers.items():
        for i in range(len(forms)):
            theirs = results[f"{name} {i}"][1]
            mine = results["one"][1][: len(theirs)]
            np.testing.assert_allclose(*((theirs.mean(), mine.mean()) if noisy else (theirs, mine)), rtol=tolerance)
        best = min(cost[f"{name} {i}"] for i in range(len(forms)))
        show(
            f"{name}: {best:,.1f} ns; {best / cost['all']:,.1f}x all metrics; the same work",
            best / cost["one"],
            "x",
            target,
        )


if __name__ == "__main__":
    compare(
        False,
        {
            "python-control": ([python_control(2)], 1e-9, "3,000"),
            "SciPy solve_ivp": ([scipy_per_hold(8)], 2e-2, "700"),
            "NumPy": ([numpy_batch(count) for count in (1024, 4096)], 1e-9, ""),
            "scalar Numba": ([scalar_numba(512)], 1e-9, "7"),
            "JAX": (
                [jax_scan(count, None, unroll) for count in (256, 1024, 4096) for unroll in (1, 2, 4)],
                1e-9,
                "1.2",
            ),
            "C": ([c_by_hand(3840, ways) for ways in (2, 3, 4, 6, 8)], 1e-9, "0.83"),
        },
    )
    forms = [
        jax_scan(count, generator, 1) for count in (256, 1024) for generator in ("threefry2x32", "rbg", "unsafe_rbg")
    ]
    compare(True, {"JAX": (forms, 3e-2, "4")})

"""Every built-in loop beside itself on one lane; and fractional memory beside solvers that keep the whole past."""

import math
from functools import partial

import numpy as np
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode.caputo import ForwardEuler
from pycaputo.stepping import evolve

import robust
from benchmarks._timing import race, show, timed, use_cores
from robust.engine.kernel import Kernel
from robust.engine.loop.program import build
from robust.study.loops import compiled

ORDERS, START, STEP = (0.7, 0.8, 0.5, 0.4), np.array([0.7, 1.2, 2.0, 0.7]), 0.001
STATES = ("X.final", "S.final", "DO.final", "Xr.final")


def ours(study: robust.Study, controller: str, count: int, lanes: int | None = None) -> partial[dict[str, np.ndarray]]:
    return partial(Kernel(build(compiled(study._plan, controller).loop), lanes=lanes), {"sample": np.arange(count)})


def vectorisation() -> None:
    print("\nEach built-in loop with all its metrics, per scenario and step; and beside the same kernel on one lane")
    for name, system in robust.systems().items():
        study, steps = robust.Study(name), float(system.time.duration / system.time.step)
        for controller in system.controllers:
            times = race({"wide": ours(study, controller, 64), "narrow": ours(study, controller, 8, lanes=1)})
            (wide, answer), (narrow, same) = times["wide"], times["narrow"]
            np.testing.assert_array_equal([x[:8] for x in answer.values()], list(same.values()))
            show(f"{name}, {controller}: {wide / 64 / steps * 1e9:.1f} ns", narrow * 8 / wide, "x", "4")


def sludge_rates(t: float, x: np.ndarray, dilution: float, aeration: float) -> np.ndarray:
    biomass, substrate, oxygen, recycled = x.tolist()
    growth = (0.11 * substrate / (substrate + 0.18) * oxygen / (oxygen + 0.2) - 0.02) * biomass
    supply = (2 - 2 * oxygen) * dilution + 0.198 * (8 - oxygen) * aeration + 0.1 * math.sin(2 * math.pi * t)
    return np.array(
        [
            growth - 2 * dilution * biomass + dilution * recycled,
            -growth / 0.67 + (1.2 - 2 * substrate) * dilution + 0.01 * math.cos(math.pi * t),
            supply - 1000 * 0.33 / 0.67 * growth,
            (0.034 * biomass - 0.03 * recycled) * dilution,
        ]
    )


def full_memory(steps: int) -> np.ndarray:
    """The `smc` loop, with a BLAS dot product over the past of each of its six integrals. All its steps are explicit,
    which is cheaper than ours and is stable on the nominal plant.
    """
    orders = (*ORDERS, 0.2, 0.5)
    weights = np.array([np.diff(np.arange(steps + 1.0) ** a)[::-1] * STEP**a / math.gamma(a + 1) for a in orders])
    samples, x, integral, limit = np.zeros((6, steps)), START, np.zeros(2), np.array([0.02, 2])
    for n in range(steps):
        error = x[1:3] - (0.1, 2)
        samples[4:, n] = error * (n > 0)
        integral += STEP * samples[4:, n]
        raw = np.array([weights[i, steps - n - 1 :] @ samples[i, : n + 1] for i in (4, 5)]) + integral
        surface = np.minimum(np.maximum(raw, -limit), limit)
        integral += surface - raw
        growth = (0.11 * x[1] / (x[1] + 0.18) * x[2] / (x[2] + 0.2) - 0.02) * x[0]
        v1 = -growth / 0.67 + error[0] + min(max(surface[0] / 0.01, -1), 1)
        v2 = -1000 * 0.33 / 0.67 * growth + error[1] + 100 * surface[1]
        dilution = min(max(-v1 / max(1.2 - 2 * x[1], 0.2), 0), 0.5)
        aeration = min(max(-(v2 + (2 - 2 * x[2]) * dilution) / (0.198 * (8 - x[2])), 0), 300)
        samples[:4, n] = sludge_rates(n * STEP, x, dilution, aeration)
        x = START + [weights[i, steps - n - 1 :] @ samples[i, : n + 1] for i in range(4)]
    return x


def with_pycaputo(steps: int) -> np.ndarray:
    """The open loop, by the same rule and step as ours, and so as accurate."""
    method = ForwardEuler(
        ds=tuple(map(CaputoDerivative, ORDERS)),
        control=make_fixed_controller(STEP, tstart=0.0, nsteps=steps + 1),
        source=lambda t, x: sludge_rates(t, x, 0.02, 20),
        y0=(START,),
    )
    return [event.y for event in evolve(method, dtinit=STEP) if isinstance(event, StepCompleted)][steps]


def fractional() -> None:
    print("\nThe sludge reactor, per run")
    closed, longer = (ours(robust.Study("sludge", time={"duration": hours}), "smc", 64) for hours in (60, 600))
    times = race({"ours": closed, "longer": longer, "numpy": lambda: full_memory(60_000)}, rounds=2)
    (seconds, answer), (theirs, states) = times["ours"], times["numpy"]
    np.testing.assert_allclose([answer[name][0] for name in STATES], states, atol=1e-4)
    show(
        f"60,000 steps: {seconds / 64 * 1e3:.2f} ms, beside full-memory NumPy's {theirs:.1f} s",
        theirs * 64 / seconds,
        "x",
        "300",
    )
    show("ten times the steps take", times["longer"][0] / seconds, "x", "13 at most")

    study = robust.Study("sludge", compare=["open"], time={"duration": 10}, set={"open.D": 0.02, "open.W": 20})
    (seconds, answer), found = race({"ours": ours(study, "open", 64)})["ours"], []
    theirs = timed(lambda: found.append(with_pycaputo(10_000)))
    np.testing.assert_allclose([answer[name][0] for name in STATES], found[0], atol=2e-4)
    show(
        f"open loop, 10,000 steps: {seconds / 64 * 1e3:.2f} ms, beside pycaputo's {theirs:.1f} s",
        theirs * 64 / seconds,
        "x",
    )


if __name__ == "__main__":
    use_cores(1)
    vectorisation()
    fractional()

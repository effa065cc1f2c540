"""External code on one core: a batched network beside a plain loop, and an FMU beside FMPy's own simulation."""

import os
import tempfile
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import fmpy
import numpy as np

import robust
from benchmarks._timing import race, show, use_cores
from robust.study.loops import compiled
from tests.external import fmus, laws

STEPS = 1000


def cart(batch: bool) -> robust.Study:
    reads = ["x", "v", "x.error", "u"]
    law = robust.Controller.external(laws.network, reads=reads, drives=["u"], parameters={"weight": 0.05}, batch=batch)
    plant = robust.Plant(
        parameters={"mass": 1},
        inputs={"u": {"min": -1, "max": 1}},
        states={"x": {"initial": 1, "rate": "v"}, "v": {"rate": "u/mass"}},
        outputs={"x": {}},
        sensors={"v": {}},
    )
    return robust.Study(plant=plant, controller={"c": law}, time={"duration": STEPS * laws.PERIOD, "step": laws.PERIOD})


def network() -> None:
    masses = np.linspace(0.8, 1.5, 512)
    batched, single = (compiled(cart(batch)._plan, "c", ["mass"]) for batch in (True, False))
    runners = {
        "batched": lambda: batched.results({"mass": masses, "sample": 0 * masses})["x.final"],
        "single": lambda: single.results({"mass": masses[:16], "sample": 0 * masses[:16]})["x.final"],
        "plain": lambda: np.array([laws.plain_loop(laws.network, 0.05, mass, STEPS) for mass in masses[:16]]),
    }
    law, inputs = laws.network({"weight": np.full(128, 0.05)}), np.ones((4, 128))
    found = race(runners | {"law": lambda: [law(0, inputs) for _ in range(STEPS)][-1]})
    alone = found.pop("law")[0] / 128 / STEPS
    for _, finals in found.values():
        np.testing.assert_allclose(finals[:16], found["plain"][1], atol=1e-12)
    each = {name: best / len(finals) / STEPS for name, (best, finals) in found.items()}
    print(f"\nA 4-128-128-1 network on a cart; a plain Python loop takes {each['plain'] * 1e6:.1f} µs a step")
    show(f"batched: {each['batched'] * 1e6:.2f} µs; faster by", each["plain"] / each["batched"], "x", "20")
    show("    of which the network itself takes", 100 * alone / each["batched"], "%")
    show(f"one at a time: {each['single'] * 1e6:.1f} µs; faster by", each["plain"] / each["single"], "x")


def fmu(path: Path, version: int) -> None:
    """FMPy gets the FMU unpacked and described already, records just the output, and has no input to follow."""
    fmus.tank(path, version)
    rates = np.linspace(0.2, 1, 16)
    time = {"duration": 10, "step": 10 / STEPS}
    study = robust.Study(plant=robust.Plant.from_fmu(path), time=time, metrics={"end": {"final": "level"}})
    loop = compiled(study._plan, "open", ["valve_k"])
    folder = fmpy.extract(path, path.with_suffix(""))
    options = {"model_description": fmpy.read_model_description(path), "stop_time": 10, "output_interval": time["step"]}

    def theirs() -> np.ndarray:
        runs = [fmpy.simulate_fmu(str(folder), start_values={"valve.k": k}, **options) for k in rates]
        return np.array([run["level"][-1] for run in runs])

    found = race({"ours": lambda: loop.results({"valve_k": rates, "sample": 0 * rates})["end"], "FMPy": theirs})
    np.testing.assert_allclose(found["ours"][1], found["FMPy"][1], rtol=1e-9)
    ours, other = (best / len(rates) / STEPS * 1e6 for best, _ in found.values())
    show(f"FMI {version}: {ours:.1f} µs a step, beside FMPy's {other:.1f}; faster by", other / ours, "x", "1")


if __name__ == "__main__":
    use_cores(1)
    network()
    print("\nAn FMU of a tank, in C")
    with tempfile.TemporaryDirectory() as scratch:
        for each_version in (2, 3):
            fmu(Path(scratch, f"tank{each_version}.fmu"), each_version)

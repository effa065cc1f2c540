"""What a lookup adds to the motor example: a loss that comes from a map, beside one that is a product."""

import tempfile
from pathlib import Path

import numpy as np

import robust
from benchmarks._timing import race, show, use_cores
from robust.engine.kernel import Kernel
from robust.engine.loop.program import build
from robust.engine.machine.lowering import machine_code
from robust.study.loops import compiled

SIZES = (32, 512)


def write_map(path: Path, size: int) -> None:
    axis = np.linspace(-100, 100, size)
    cells = np.block([[np.zeros((1, 1)), axis], [axis[:, None], 1e-5 * np.outer(axis, axis)]])
    np.savetxt(path, cells, delimiter=",")


def compare(folder: Path) -> None:
    motor = robust.new("motor", folder / "motor.toml")
    losses = {"none": "1e-5*w*i"}
    for size in SIZES:
        write_map(folder / f"{size}.csv", size)
        losses[f"{size} x {size}"] = f'lookup("{size}.csv", w, i)'
    plans = {name: robust.load(motor, set={"load": loss})._plan for name, loss in losses.items()}
    loops = {name: compiled(plan, "pid") for name, plan in plans.items()}
    scenarios = plans["none"].scenarios()
    compiling = race({name: lambda x=x: machine_code(Kernel(build(x.loop)).source) for name, x in loops.items()}, 40)
    running = race({name: lambda x=x: x.results(scenarios) for name, x in loops.items()})
    print(f"\nThe motor example compiles in {compiling['none'][0]:.2f} s")
    for name in list(losses)[1:]:
        np.testing.assert_allclose(running[name][1]["w.iae"], running["none"][1]["w.iae"], rtol=1e-4)
        added = 100 * (compiling[name][0] / compiling["none"][0] - 1)
        show(f"a {name} lookup adds to that", added, "%", "under 10")
        show("    and a run takes", running[name][0] / running["none"][0], "x")


if __name__ == "__main__":
    use_cores(1)
    with tempfile.TemporaryDirectory() as scratch:
        compare(Path(scratch))

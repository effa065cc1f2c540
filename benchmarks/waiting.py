"""What a user waits for: commands on a small study, and the compiler.

`python -m benchmarks.waiting FOLDER` also sets each figure against the checkout in that folder.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import robust
from benchmarks._timing import race, show

OURS = Path(__file__).parent.parent


class Checkout:
    def __init__(self, source: Path, folder: Path) -> None:
        self.source, self.folder = source.resolve(), folder
        folder.mkdir()
        robust.new("motor", folder / "motor.toml")
        self.python("-m", "compileall", "-q", str(self.source / "robust"))

    def python(self, *arguments: str, cache: Path | None = None) -> str:
        variables = {"PYTHONPATH": str(self.source), "ROBUST_CACHE_DIR": str(cache or self.folder / "cache")}
        line = [sys.executable, "-P", *arguments]
        return subprocess.check_output(
            line, cwd=self.folder, env=os.environ | variables, text=True, stderr=subprocess.DEVNULL
        )

    def measured(self, *arguments: str) -> Any:
        """With an empty cache."""
        with tempfile.TemporaryDirectory() as cache:
            return json.loads(self.python(str(OURS / "benchmarks/_waits.py"), *arguments, cache=Path(cache)))


def show_all(what: str, figures: list[float], unit: str, target: str = "") -> None:
    show(what, figures[0], unit, target)
    for other in figures[1:]:
        show(f"    as a share of the other checkout's {other:.3g}", figures[0] / other, "")


def commands(checkouts: list[Checkout]) -> None:
    print("\nThe motor example, compiled already")
    imports = {"imports": partial(checkouts[0].python, "-c", "import numpy, xarray, zarr")}
    for line, target in (
        ("run motor.toml --overwrite", "2.5"),
        ("report results/motor.zarr", "6"),
        ("tune motor.toml --overwrite", ""),
    ):
        runners = {str(x.folder): partial(x.python, "-m", "robust", *line.split()) for x in checkouts}
        base, *seconds = [best for best, _ in race(imports | runners, rounds=3).values()]
        what = f"robust {line.split()[0]}: {seconds[0]:.2f} s, beside imports of {base:.2f} s"
        show_all(what, [x / base for x in seconds], "x", target)
    show_all(
        "a second robust.run, with a number changed", [x.measured("second_run", "motor.toml") for x in checkouts], "s"
    )


def built_in_loops(checkouts: list[Checkout]) -> None:
    print("\nThe built-in loops")
    for name, system in robust.systems().items():
        for controller in system.controllers:
            rounds = [[x.measured("built_in", name, controller) for x in checkouts] for _ in range(2)]
            for key, what, unit in (("compile", "first compile", "s"), ("ns", "a scenario's step", "ns")):
                best = [min(x[key] for x in found) for found in zip(*rounds, strict=True)]
                show_all(f"{name}, {controller}: {what}", best, unit)


def large_plants(checkouts: list[Checkout]) -> None:
    print("\nA nonlinear plant under RK4, from its text to its machine code")
    found = [x.measured("large_plant", "200") for x in checkouts]
    show_all("200 states", [x["compile"] for x in found], "s")
    show_all("200 states, memory", [x["MB"] for x in found], "MB", "500")
    larger = checkouts[0].measured("large_plant", "2000")
    what = f"2,000 states: {larger['compile']:.1f} s and {larger['MB']:.0f} MB; beside 200"
    show(what, larger["compile"] / found[0]["compile"], "x", "12 at most")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sources = [OURS, *map(Path, sys.argv[1:])]
        contestants = [Checkout(source, Path(scratch, str(number))) for number, source in enumerate(sources)]
        show("robust --help", race({"": partial(contestants[0].python, "-m", "robust", "--help")})[""][0], "s", "0.5")
        commands(contestants)
        built_in_loops(contestants)
        large_plants(contestants)

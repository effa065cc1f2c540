"""Draws the figures of the README and the manual into docs/figures; or, with a folder and a suffix, there."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import Any

import robust
from robust import plot
from robust.report.rules import rule_bars

ROOT = Path(__file__).resolve().parent.parent
RIVALS = {"bioreactor": ("smc", "flc"), "coupled_tanks": ("sosmc", "fosmc"), "warm_water": ("fsmc", "pi")}


def of_motor() -> Iterator[tuple[str, Any]]:
    path = robust.new("motor")
    cube = robust.run(path)
    yield "rules", rule_bars(robust.explain(cube))
    yield "boundary", plot.heatmap(robust.boundary(path))
    many = robust.load(path, set={"J": 0.005, "v.delay": 0.03, "sampling.samples": 512})
    yield "envelope", plot.envelope(robust.envelope(many))
    yield "heatmap", plot.heatmap(cube, "late_error")
    yield "profile", plot.profile(cube, x="v.delay")
    yield "distribution", plot.distribution(cube, "late_error")
    yield "tradeoff", plot.tradeoff(cube)
    yield "trajectory", plot.trajectory(robust.replay(cube, {"J": 0.002, "v.delay": 0.03, "sample": 0}))
    calm = robust.load(path, set={"J": 0.01, "v.delay": 0.02})
    yield "sensitivity", plot.sensitivity(robust.sensitivity(calm, "v.chatter", noise=True))


def of_tutorial() -> Iterator[tuple[str, Any]]:
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    path = Path("oven.toml")
    path.write_text(page.split("```toml\n")[1].split("```")[0], encoding="utf-8")
    yield "oven_map", plot.heatmap(robust.boundary(path))
    for name, study in (("oven_before", path), ("oven_after", robust.tune(path).study_file)):
        yield name, plot.envelope(robust.envelope(robust.load(study, set={"tau": 30, "T.delay": 7})))


def of_rivals() -> Iterator[tuple[str, Any]]:
    for system, (own, rival) in RIVALS.items():
        files = {own: f"{system}_tune.toml", rival: f"{system}_tune_{rival}.toml"}
        yield f"{system}_fronts", plot.front({name: robust.tune(ROOT / "studies" / x) for name, x in files.items()})


def of_bioreactor() -> Iterator[tuple[str, Any]]:
    study = robust.load(ROOT / "studies/bioreactor_drift.toml", set={"sampling.samples": 4})
    yield "drift", plot.heatmap(robust.boundary(study))


if __name__ == "__main__":
    folder, suffix = (Path(sys.argv[1]).resolve(), sys.argv[2]) if sys.argv[1:] else (ROOT / "docs/figures", "png")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for figures in (of_motor, of_tutorial, of_rivals, of_bioreactor):
            for name, figure in figures():
                print(plot.save(figure, folder / f"{name}.{suffix}"))

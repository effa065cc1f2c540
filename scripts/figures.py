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


def of_bioreactor() -> Iterator[tuple[str, Any]]:
    study = robust.load(ROOT / "studies/bioreactor_drift.toml", set={"sampling.samples": 4})
    yield "drift", plot.heatmap(robust.boundary(study))


if __name__ == "__main__":
    folder, suffix = (Path(sys.argv[1]).resolve(), sys.argv[2]) if sys.argv[1:] else (ROOT / "docs/figures", "png")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for figures in (of_motor, of_bioreactor):
            for name, figure in figures():
                print(plot.save(figure, folder / f"{name}.{suffix}"))

"""Loading a study with a log of a million rows, against pandas reading the same file."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import robust
from benchmarks._timing import race, show, use_cores
from robust.study.identity import identity_of
from robust.study.plan_text import plan_text, restore

ROWS = 1_000_000
STUDY = """
time = { duration = 999, step = 0.01, unit = "s" }
plant.states.x.rate = 'table("log.csv", "flow")'
"""
FORMS = {"plain": {}, "decimal commas": {"sep": ";", "decimal": ","}}


def stored(path: Path) -> list[float]:
    """All that a run does with a log before it simulates: reads, hashes, writes and restores it."""
    plan = robust.load(path)._plan
    identity_of(plan)
    restore.cache_clear()
    return restore(plan_text(plan)).tables["log.csv", "flow"][1]


def measure(name: str, form: dict[str, str], folder: Path) -> None:
    log, study = folder / "log.csv", folder / "study.toml"
    flow, level = np.random.default_rng(0).normal(5, 1, (2, ROWS)).round(6)
    pd.DataFrame({"t": np.arange(ROWS) / 1000, "flow": flow, "level": level}).to_csv(log, index=False, **form)
    study.write_text(STUDY)
    results = race(
        {
            "pandas": lambda: pd.read_csv(log, **form)["flow"],
            "load": lambda: robust.load(study).sizes,
            "stored": lambda: stored(study),
        },
        rounds=3,
    )
    assert np.array_equal(results["stored"][1], flow)
    peer = results["pandas"][0]
    show(f"A million rows, {name}: robust.load", results["load"][0], "s")
    show("  over pandas.read_csv", results["load"][0] / peer, "times")
    show("  with the identity, the stored text and restoring it", results["stored"][0] / peer, "times")


if __name__ == "__main__":
    use_cores(1)
    with tempfile.TemporaryDirectory() as folder:
        for name, form in FORMS.items():
            measure(name, form, Path(folder))

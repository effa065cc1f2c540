"""Prints a hash of the draws and of all results of some scenarios of each system, to compare between machines."""

import hashlib
import platform
import sys
from pathlib import Path

import numpy as np

import robust
from robust.execution.tasks import simulate

ROOT = Path(__file__).parent.parent
STUDIES = [
    *(ROOT / f"studies/{name}_tune.toml" for name in ("bioreactor", "coupled_tanks", "mixing", "sludge", "warm_water")),
    ROOT / "robust/study/examples/motor.toml",
]
SCENARIOS = 4


def digest(arrays: dict[str, np.ndarray]) -> str:
    """A NaN's sign differs between CPUs, and means nothing."""
    numbers = np.array([arrays[name] for name in sorted(arrays)], dtype=float)
    return hashlib.sha256(np.where(np.isnan(numbers), np.nan, numbers).tobytes()).hexdigest()[:16]


if __name__ == "__main__":
    print(f"On {platform.machine()}", file=sys.stderr)
    for path in STUDIES:
        plan = robust.load(path)._plan
        every = plan.scenarios()
        scenarios = {name: values[:SCENARIOS] for name, values in every.items()}
        for controller in plan.controllers:
            print(path.stem, controller, digest(every), digest(simulate(plan, controller, scenarios)), flush=True)

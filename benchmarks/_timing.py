"""What all benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

STUDIES = Path(__file__).parent.parent / "studies"
COMMAND = str(Path(sys.executable).with_name("robust"))


def use_cores(count: int) -> None:
    """For every thread of this process, and its children."""
    cores = sorted(os.sched_getaffinity(0))[-count:]
    for thread in os.listdir("/proc/self/task"):
        os.sched_setaffinity(int(thread), cores)


def race(runners: Mapping[str, Callable[[], Any]], rounds: int = 5) -> dict[str, tuple[float, Any]]:
    """Each one's best time and its answer. They take turns, so a busy spell hits all alike; a first call warms up."""
    answers = {name: run() for name, run in runners.items()}
    best = dict.fromkeys(runners, float("inf"))
    for _ in range(rounds):
        for name, run in runners.items():
            best[name] = min(best[name], timed(run))
    return {name: (best[name], answers[name]) for name in runners}


def timed(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def command(*arguments: object) -> float:
    """The wall time of `robust`, from start to exit."""
    line = [COMMAND, *map(str, arguments)]
    return timed(lambda: subprocess.run(line, check=True, capture_output=True))


def show(what: str, figure: float, unit: str, target: str = "") -> None:
    number = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
    print(f"{what:<68}{number:>10} {unit:<10}{target and f'(target {target})'}".rstrip(), flush=True)


def waited(seconds: float) -> float:
    """A task that only waits. It gives the time of its end."""
    time.sleep(seconds)
    return time.time()

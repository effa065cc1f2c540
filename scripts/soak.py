"""Kills one study again and again at random, then checks that it ends with the bits of an undisturbed run.

It takes some minutes, so it is not among the tests: `make soak`.
"""

import argparse
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

import robust

STUDY = """
system = "bioreactor"
time.duration = 800
uncertain.gamma_slow = { uniform = [0, 1] }
sampling.samples = %d
require.free = "trapped < 10"
"""


def finished(store: Path) -> int:
    return sum(path.suffix != ".partial" for path in store.glob("status/c.*"))


def strike(line: list[str], store: Path, rng: random.Random) -> str | None:
    """Starts the run and kills some part of it. Returns which, or None if it had finished by then."""
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, start_new_session=True)
    before, at_work = finished(store), rng.random() < 0.7  # the other kills fall into start-up and store creation
    while at_work and finished(store) == before and process.poll() is None:
        time.sleep(0.002)
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(rng.uniform(0, 1) ** 3 if at_work else rng.uniform(0.5, 2.5))
        return None
    victim = rng.choice(["driver", "everything", "worker"])
    workers = [x for x in psutil.Process(process.pid).children() if "spawn_main" in " ".join(x.cmdline())]
    if victim == "worker" and workers:
        rng.choice(workers).kill()
        time.sleep(rng.uniform(0, 0.5))
    # A worker that outlives its driver is left alone: it may still be writing when the next run starts.
    with contextlib.suppress(ProcessLookupError):
        (os.killpg if victim == "everything" else os.kill)(process.pid, signal.SIGKILL)
    process.wait()
    return "a worker, then the driver" if victim == "worker" and workers else victim.replace("worker", "driver")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    os.environ["ROBUST_SMALL_WORK"] = "0"  # so that there are workers to kill up to the end
    rng, victims = random.Random(options.seed), Counter[str]()
    with tempfile.TemporaryDirectory() as directory:
        study, store = Path(directory, "study.toml"), Path(directory, "killed.zarr")
        study.write_text(STUDY % (1536 * options.kills))
        line = [sys.executable, "-m", "robust", "run", str(study), "-o", str(store), "--workers", "2"]
        while victims.total() < options.kills and (victim := strike(line, store, rng)):
            victims[victim] += 1
        counts = robust.status(store)
        print(f"Killed: {dict(victims)}. By then {counts['done']:,} of {counts['total']:,} were done.", flush=True)
        if not counts["done"]:
            sys.exit("FAILED. No kill met a run at work.")
        subprocess.run(line, check=True, capture_output=True)
        killed, undisturbed = robust.open(store), robust.run(study, Path(directory, "undisturbed.zarr"), progress=False)
        different = [
            name for name in undisturbed if killed[name].values.tobytes() != undisturbed[name].values.tobytes()
        ]
    if different or victims.total() < options.kills:
        sys.exit(f"FAILED. Different: {different}. Kills: {victims.total()} of {options.kills}.")
    print(f"After {victims.total()} kills, all {len(undisturbed)} variables are identical to the bit.")


if __name__ == "__main__":
    main()

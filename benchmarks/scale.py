"""Up to ten million short scenarios: time, memory and files; then a summary and a heatmap of them all."""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import psutil

from benchmarks._timing import COMMAND, show, use_cores

STUDY = """
system = "bioreactor"
time.duration = 6
sampling.samples = %d
uncertain = { gamma = { uniform = [0.4, 0.56] }, mu = { uniform = [1.5, 2.5] }, beta = { uniform = [0.01, 0.04] } }
require.near = "abs(c2.final - 0.43) < 0.06"
"""
ANALYSIS = """
import sys, holoviews, robust
summary = robust.summary(sys.argv[1]).compute()
holoviews.render(robust.plot.heatmap(sys.argv[1]))
assert summary.done.sum() == 10_000_000
"""


def watched(*line: object) -> tuple[float, float, float]:
    """Wall time; and the peak resident memory in MB of the process, and of the largest of its children."""
    start, peaks = time.perf_counter(), defaultdict[int, float](float)
    process = psutil.Popen(list(map(str, line)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error, OSError, IndexError):
            for member in [process, *process.children()]:
                peaks[member.pid] = (
                    int(Path(f"/proc/{member.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
                )
        time.sleep(0.1)
    assert process.returncode == 0
    return time.perf_counter() - start, peaks.pop(process.pid), max(peaks.values(), default=0)


if __name__ == "__main__":
    use_cores(2)
    print("\n`robust run` of 600-step bioreactor scenarios on 2 workers")
    with tempfile.TemporaryDirectory() as directory:
        study = Path(directory, "study.toml")
        study.write_text(STUDY % 64)
        watched(COMMAND, "run", study, "-o", Path(directory, "compile.zarr"))
        for scenarios in (100_000, 1_000_000, 10_000_000):
            store = Path(directory, f"{scenarios}.zarr")
            study.write_text(STUDY % (scenarios // 2))
            seconds, driver, worker = watched(COMMAND, "run", study, "-o", store)
            sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
            show(
                f"{scenarios:,}: driver {driver:.0f} MB, worker {worker:.0f} MB, "
                f"{len(sizes):,} files, {sum(sizes) / 1e6:.0f} MB",
                seconds,
                "s",
            )
        seconds, memory, _ = watched(sys.executable, "-c", ANALYSIS, store)
        show("a summary of every metric and a heatmap, imports included", seconds, "s", "30")
        show("their peak memory", memory, "MB", "1,000")

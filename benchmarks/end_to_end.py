"""The whole command, start-up included: beside a plain simulator, and beside bare kernels."""

import math
import multiprocessing
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from scipy import signal

import robust
from benchmarks._bioreactor import HOLD, START, STEP, equations, signals
from benchmarks._timing import command, race, show, use_cores
from robust.study.loops import compiled

STEPS = 320_000
SIGNALS, TIMES = signals(STEPS), np.arange(STEPS) * STEP
R1, R2 = SIGNALS[:, 0].copy(), SIGNALS[:, 2].copy()
NOISE, RECORD = np.empty((6, STEPS)), np.empty((4, STEPS))  # reused, as fresh memory would cost the peer page faults
jit = numba.njit(fastmath=True, error_model="numpy", forceinline=True)
law, rates, advance = equations(math.exp, max, min, jit)


@jit
def plain_loop(rows: np.ndarray, noise: np.ndarray, record: np.ndarray) -> np.ndarray:
    x, w, wc = START, 0.0, 0.0
    for n in range(STEPS):
        y1, y2 = x[0] + noise[0, n], min(max(x[1] + noise[1, n], 0.0), 1.0)
        if n % HOLD == 0:
            w, wc = law(x[2], y2, 0.05, rows[n])
        record[0, n], record[1, n], record[2, n], record[3, n] = x[0], x[1], w, wc
        slopes = rates(x, y1, y2, w, wc, noise[2, n] + noise[3, n], rows[n])
        x = advance(x, (slopes[0] + noise[4, n], slopes[1] + noise[5, n], slopes[2]))
    return record


def plain_simulator(seed: int) -> dict[str, float]:
    """NumPy's noise, a compiled scalar loop, and NumPy's metrics."""
    noise = np.random.default_rng(seed).standard_normal(out=NOISE)
    for pair, sd, bound in zip(noise.reshape(3, -1), (0.00316, 0.004, 0.0316), (0.0156, 0.02, 0.15), strict=True):
        pair *= sd
        np.clip(pair, -bound, bound, out=pair)
    (c1, c2, w, wc), metrics = plain_loop(SIGNALS, noise, RECORD), {}
    for name, reference, value in (("c1", R1, c1), ("c2", R2, c2)):
        error = np.subtract(reference, value, out=NOISE[0])
        size, square = np.abs(error, out=NOISE[1]), np.einsum("i,i", error, error) / STEPS
        itae, variance = np.einsum("i,i", size, TIMES) * STEP, square - error.mean() ** 2
        values = (size.sum() * STEP, square * 3200, itae, math.sqrt(square), variance, size.max())
        metrics |= {
            f"{name}.{m}": x for m, x in zip(("iae", "ise", "itae", "rmse", "variance", "peak"), values, strict=True)
        }
    for name, u in (("w", w[::HOLD]), ("wc", wc[::HOLD])):
        fast = signal.lfilter(*signal.butter(2, 0.1, "highpass"), u - u[0])
        values = (
            np.sqrt(np.mean(fast**2)),
            abs(np.diff(u)).sum() / 3200,
            np.sqrt(np.mean(u**2)),
            np.mean((u <= 0) | (u >= 2)),
        )
        metrics |= {f"{name}.{m}": x for m, x in zip(("chatter", "tv", "effort", "saturation"), values, strict=True)}
    for name, during in (("trapped", c2 > 0.95), ("washed_out", c1 < 0.005)):
        edges = np.flatnonzero(np.diff(during, prepend=False, append=False))
        metrics[name] = (edges[1::2] - edges[::2]).max(initial=0) * STEP
    return metrics


def run_study(directory: Path, samples: int, workers: int) -> float:
    study = directory / "study.toml"
    study.write_text(f'system = "bioreactor"\ncompare = ["smc"]\nsampling.samples = {samples}\n')
    return command("run", study, "-o", directory / "cube.zarr", "--overwrite", "--workers", workers)


def bare_rate(seconds: float) -> float:
    """Scenarios a second, from a process that does nothing but call the kernel."""
    plan, batch, count = robust.Study("bioreactor")._plan, {"sample": np.arange(128)}, 0
    kernel = compiled(plan, "smc").results
    kernel(batch)
    start = time.perf_counter()
    while time.perf_counter() - start < seconds:
        count += len(kernel(batch)["diverged_at"])
    return count / (time.perf_counter() - start)


def scaling(directory: Path) -> None:
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        before = sum(pool.map(bare_rate, [15, 15], chunksize=1))
        samples = int(before * 57) // 32 * 32
        seconds = run_study(directory, samples, workers=2)
        bare = (before + sum(pool.map(bare_rate, [15, 15], chunksize=1))) / 2
    show(
        f"{samples:,} scenarios on 2 workers in {seconds:.0f} s, of two bare kernels' rate",
        100 * samples / seconds / bare,
        "%",
        "90",
    )


def against_plain(directory: Path, samples: int = 16_384) -> None:
    peer = {"plain": lambda: [plain_simulator(seed) for seed in range(50)]}
    before, theirs = race(peer, rounds=2)["plain"]
    ours = run_study(directory, samples, workers=1) / samples
    plain = (before + race(peer, rounds=2)["plain"][0]) / 2 / len(theirs)
    cube = robust.open(directory / "cube.zarr")
    for name in ("c1.rmse", "c2.iae", "c2.variance", "w.tv", "wc.chatter", "w.effort"):
        np.testing.assert_allclose(cube[name].mean(), np.mean([run[name] for run in theirs]), rtol=0.02)
    show(f"`robust run`, {samples:,} noisy 3200 s scenarios on one core", ours / STEPS * 1e9, "ns a step")
    show(f"beside a plain Numba simulator's {plain / STEPS * 1e9:.0f} ns", plain / ours, "x", "10")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\nThe command, from start to exit")
        use_cores(2)
        scaling(Path(scratch))
        use_cores(1)
        against_plain(Path(scratch))

"""Which of Optuna's samplers gives the better front in the same time."""

import tempfile
import time

import numpy as np

import robust
from benchmarks._timing import STUDIES, use_cores
from robust.execution.local_cluster import local_client


def hypervolume(tuning: object) -> float:
    """Of the feasible trials, as multiples of the default gains' objectives, up to twice those."""
    trials = tuning.trials[tuning.trials["outcome"]["feasible"]]["objectives"] / list(
        tuning.baseline.objectives.values()
    )
    x, y = np.minimum(trials.sort_values(trials.columns[0]).to_numpy().T, 2)
    return float(np.diff(np.r_[x, 2]) @ (2 - np.minimum.accumulate(y)))


def tuned(client: object, name: str, sampler: str, trials: int, seed: int) -> tuple[float, float]:
    """Seconds and hypervolume."""
    settings = {"tune.sampler": sampler, "tune.trials": trials, "tune.validation": 1, "sampling.seed": seed}
    study = robust.load(STUDIES / f"{name}_tune.toml", set=settings)
    with tempfile.TemporaryDirectory() as directory:
        start = time.perf_counter()
        tuning = robust.tune(study, directory, client=client, progress=False)
        return time.perf_counter() - start, hypervolume(tuning)


def compare(client: object, name: str, trials: int, seeds: int = 2) -> None:
    """TPE gets `trials`, and NSGA-II as many as it can do in that time."""

    def mean(sampler: str, count: int) -> np.ndarray:
        seconds, volume = np.mean([tuned(client, name, sampler, count, seed) for seed in range(seeds)], axis=0)
        print(f"{name:<16}{sampler:<7}{count:>6} trials{seconds:>6.1f} s   hypervolume {volume:.3f}", flush=True)
        return seconds

    tuned(client, name, "nsga2", 32, 0)  # compiles
    seconds, rate = mean("tpe", trials), 192 / tuned(client, name, "nsga2", 192, 0)[0]
    mean("nsga2", round(seconds * rate / 32) * 32)


if __name__ == "__main__":
    use_cores(2)
    print("\nSamplers: the mean of two seeds")
    with local_client(2) as client:
        for name in ("bioreactor", "coupled_tanks", "mixing"):
            for trials in (192, 640):
                compare(client, name, trials)

"""How much of the best front a tuning finds, beside pymoo; whether `confidence` holds; and the driver's own work."""

import argparse
import tempfile
import time
from collections.abc import Callable

import numpy as np

import robust
from benchmarks._fronts import DISTANCES, algorithms, hypervolume, of_ours, of_pymoo, twelve_gains
from benchmarks._timing import STUDIES, show
from robust.tuning.front import undominated
from robust.tuning.judge import Judge

SEEDS = range(10)
Found = dict[str, list[np.ndarray]]


def searched(study: robust.Study) -> Found:
    """The feasible trials of each algorithm, for each seed."""
    peers = {name: [of_pymoo(study, name, seed) for seed in SEEDS] for name in algorithms()}
    return {"ours": [of_ours(study, seed) for seed in SEEDS], **peers}


def compare(what: str, found: Found, share: Callable[[np.ndarray], float], target: int) -> None:
    medians = {name: 100 * float(np.median([share(values) for values in runs])) for name, runs in found.items()}
    ours = medians.pop("ours")
    best = max(medians, key=medians.__getitem__)
    show(f"{what} (pymoo's {best}: {medians[best]:.1f}%)", ours, "%", f"{target}, and pymoo's")


def known_fronts() -> None:
    for name, distance in DISTANCES.items():
        found = searched(twelve_gains(distance, 0))
        compare(f"12 gains, {name}", found, lambda values: hypervolume(values, np.ones(2)) * 3 / 2, 90)


def shipped(name: str, thin: int) -> None:
    """The best known front is that of all forty searches. The area ends a tenth of its extent beyond its ends."""
    path = STUDIES / f"{name}.toml"
    samples = robust.load(path)._plan.sampling.samples
    found = searched(robust.load(path, set={"sampling.samples": max(samples // thin, 1)}))
    every = np.concatenate([values for runs in found.values() for values in runs])
    front = every[undominated(every)]
    reference = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    compare(name, found, lambda values: hypervolume(values, reference) / hypervolume(front, reference), 95)


def threshold(seed: int, **tune: object) -> robust.Study:
    """The gain a passes where p < a, so that it is its own true pass rate. The search pushes it down."""
    return robust.Study(
        plant={"parameters": {"p": 0.5}, "states": {"x": {"rate": 0}}},
        controller={"c": {"parameters": {"a": 0.99}}},
        time={"duration": 1, "step": 1, "method": "euler"},
        uncertain={"p": {"uniform": [0, 1]}},
        sampling={"samples": 32, "seed": seed, "method": "random"},
        metrics={"f": {"max": "a"}},
        require={"holds": "f > p"},
        tune={"trials": 64, "minimize": {"f": "mean(f)"}, "gains": {"a": {"uniform": [0, 1]}}, **tune},
    )


def guarantee(repeats: int = 200) -> None:
    with tempfile.TemporaryDirectory() as directory:
        for tune in ({"confidence": 0.95}, {}):
            studies = (threshold(seed, pass_rate=0.8, **tune) for seed in range(repeats))
            points = [robust.tune(x, directory, overwrite=True, progress=False).recommended for x in studies]
            rates = np.array([point.gains["c.a"] for point in points if point])
            what = f"Of {len(rates)} recommended gains, those that pass 80%, with {tune or 'no confidence'}"
            show(what, 100 * float(np.mean(rates >= 0.8)), "%", "93" if tune else "")


def own_work(trials: int = 1024) -> None:
    """The search's time outside the judge, and the driver's processor time inside it, with the trials on a worker."""
    from robust.execution.local_cluster import local_client
    from robust.tuning.search import Search

    clocks = {"search": 0.0, "judge": 0.0, "sending": 0.0}
    search, judge = Search.trials, Judge.__call__

    def timed_search(*arguments: object) -> object:
        start = time.perf_counter()
        tried = search(*arguments)
        clocks["search"] += time.perf_counter() - start
        return tried

    def timed_judge(*arguments: object, **keywords: object) -> object:
        start, own = time.perf_counter(), time.thread_time()
        scores = judge(*arguments, **keywords)
        clocks["judge"] += time.perf_counter() - start
        clocks["sending"] += time.thread_time() - own
        return scores

    Search.trials, Judge.__call__ = timed_search, timed_judge
    settings = {"tune.batch": 512, "tune.trials": trials, "sampling.samples": 28, "tune.validation": 8}
    with local_client(1) as client, tempfile.TemporaryDirectory() as directory:
        study = robust.load(STUDIES / "bioreactor_tune.toml", set=settings)
        robust.tune(study, directory, client=client, progress=False)
    Search.trials, Judge.__call__ = search, judge
    own = clocks["search"] - clocks["judge"] + clocks["sending"]
    show(
        f"The driver's own work, in trials of {clocks['judge'] / trials:.2g} s with batch = 512",
        1e3 * own / trials,
        "ms",
    )
    show("as a share of a trial of 0.1 s", 100 * own / trials / 0.1, "%", "under 2")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tuning")
    names = sorted(path.stem for path in STUDIES.glob("*_tune*.toml"))
    parts = {"driver": own_work, "confidence": guarantee, "twelve": known_fronts}
    parser.add_argument("parts", nargs="*", help=f"by default all of: {', '.join([*parts, *names])}")
    parser.add_argument("--thin", type=int, default=8, help="divides each study's samples; 1 takes hours")
    options = parser.parse_args()
    print("\nTuning: shares of a front are medians of ten seeds")
    for part in options.parts or [*parts, *names]:
        if part in parts:
            parts[part]()
        else:
            shipped(part, options.thin)

"""Margins against python-control, an envelope against a run, a boundary against its grid, and a risk of noise alone."""

import dataclasses
import tempfile
from functools import partial

import control
import numpy as np

import robust
from benchmarks._timing import STUDIES, race, show, use_cores
from robust.execution.tasks import simulate
from tests.analysis.test_noise_risk import chance_of_exceeding, series

PLANTS = 10_000
NAMES = ("gain_margin", "phase_margin", "delay_margin", "peak_sensitivity")


def run(study: robust.Study) -> object:
    with tempfile.TemporaryDirectory() as folder:
        return robust.run(study, f"{folder}/cube.zarr", workers=1, progress=False).load()


def margins() -> None:
    study = robust.Study(
        plant={"inputs": {"u": {}}, "outputs": {"y": {"value": "tf(u, k/((s + a)*(s + b)*(s + 3)))", "reference": 1}}},
        controller={"pi": {"commands": {"u": "pid(y.error, 10, 6)"}}},
        time={"duration": 10, "step": 0.02, "control_period": 0},
        uncertain={"k": {"uniform": [0.5, 1.5]}, "a": {"uniform": [0.7, 1.3]}, "b": {"uniform": [1.5, 2.5]}},
        sampling={"samples": PLANTS},
        metrics={name: {name: "u"} for name in NAMES},
    )
    plants = study._plan.scenarios()

    def theirs() -> np.ndarray:
        law = control.tf([10, 6], [1, 0])
        values = zip(plants["k"], plants["a"], plants["b"], strict=True)
        return np.array([control.stability_margins(law * control.tf(k, np.poly([-a, -b, -3]))) for k, a, b in values])

    results = race({"ours": partial(run, study), "theirs": theirs}, 1)
    cube, (gain, phase, distance, *_) = results["ours"][1].squeeze(), results["theirs"][1].T
    ratios = [cube.gain_margin / gain, cube.phase_margin / phase, cube.peak_sensitivity * distance]
    print(f"\nThe margins of {PLANTS:,} plants, with their simulation and their store")
    show("a plant", 1e6 * results["ours"][0] / PLANTS, "us")
    show("a loop over python-control, over ours", results["theirs"][0] / results["ours"][0], "x", "30")
    show("the largest difference", 100 * np.abs(np.array(ratios) - 1).max(), "%", "0.5")


def envelopes() -> None:
    print("\nAn envelope over a run of the same study")
    with tempfile.TemporaryDirectory() as folder:
        motor = robust.new("motor", f"{folder}/motor.toml")
        studies = {
            "motor, 169 cells of 64 samples": robust.load(motor, set={"sampling.samples": 64}),
            "motor, 20,000 samples": robust.load(motor, set={"J": 0.01, "v.delay": 0.02, "sampling.samples": 20_000}),
            "bioreactor_drift": robust.load(STUDIES / "bioreactor_drift.toml", set={"sampling.samples": 2}),
        }
    for name, study in studies.items():
        band = partial(robust.envelope, study, workers=1, progress=False)
        results = race({"run": partial(run, study), "envelope": band}, 2)
        show(name, results["envelope"][0] / results["run"][0], "x", "at most 2")


def boundaries() -> None:
    print("\nA boundary with refine = 16, against its whole grid")
    with tempfile.TemporaryDirectory() as folder:
        studies = {"motor": robust.load(robust.new("motor", f"{folder}/motor.toml"))}
    studies["bioreactor_drift"] = robust.load(STUDIES / "bioreactor_drift.toml", set={"sampling.samples": 1})
    for name, study in studies.items():
        found = robust.boundary(study, workers=1, progress=False)
        plan = dataclasses.replace(study._plan, sweep={x: tuple(found[x].values) for x in study._plan.sweep})
        whole = [simulate(plan, controller, plan.scenarios(), ())["passed"] for controller in plan.controllers]
        rates = np.reshape(whole, list(plan.sizes.values())).mean(axis=-1)
        show(f"{name}: cells that agree", 100 * np.mean(rates == found.pass_rate.values), "%", "99.5")
        show(f"{name}: its share of the runs", 100 * float(found.runs.sum()) / plan.total, "%", "under 15")


def noise() -> None:
    exact = chance_of_exceeding(6.1, 400, 0.95)
    found = [robust.risk(series(6.1), runs=2_000_000, seed=seed, workers=1, progress=False) for seed in range(10)]
    probability, low, high = (np.ravel([x[name] for x in found]) / exact for name in ("probability", "low", "high"))
    print(f"\nThe peak of 400 steps of coloured noise, whose risk is {exact:.3g}: 10 seeds of 2,000,000 runs")
    show("the worst estimate is off by", np.maximum(probability, 1 / probability).max(), "x", "at most 2")
    show("intervals that cover", np.sum((low < 1) & (high > 1)), "of 10")


if __name__ == "__main__":
    use_cores(1)
    for part in (margins, envelopes, boundaries, noise):
        part()

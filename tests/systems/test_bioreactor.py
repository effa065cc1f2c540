import dataclasses

import numpy as np
import pytest

import robust
from tests.helpers import ROOT, metrics, reference

DATA = reference("bioreactor")
QUIET = {"sd_meas": 0, "sd_flow": 0, "sd_dist": 0}
SHARED = {"hold": "time.control_period", "t_end": "time.duration", "x1_0": "c1.initial", "x2_0": "c2.initial"}
SHARED |= {"r1_const": "c1.reference", "r2_const": "c2.reference"}
SHARED |= {name: name for name in (*QUIET, "drift", "gamma_slow")}
STEPS = {1900: (0.12, 0.02), 2200: (0.02, 0.12), 2500: (0.12, 0.18), 2800: (0.18, 0.12)}
OURS = {
    "var_e1": "c1.variance",
    "var_e2": "c2.variance",
    "rms_e1": "c1.rmse",
    "rms_e2": "c2.rmse",
    "tv_w": "w.tv",
    "tv_wc": "wc.tv",
}
OURS |= {"sat_w": "w.saturation", "sat_wc": "wc.saturation", "trap_s": "trapped", "washout_s": "washed_out"}
EXTRA = {
    "var_e1_late": {"variance": "c1.error", "when": "t >= 5"},
    "var_e2_late": {"variance": "c2.error", "when": "t >= 50"},
    "t_hit1": {"first": "c1.error >= 0"},
    "t_hit2": {"first": "c2.error >= 0"},
}
for start, (before, after) in STEPS.items():
    window = f"{start} <= t < {start + 30}"
    EXTRA[f"overshoot_{start}"] = {"max": f"100 * (c1 - {after}) / ({after} - {before})", "when": window}
    EXTRA |= {f"e2_{end}_{start}": {end: "c2.error", "when": window} for end in ("min", "max")}


def closed_loop(overrides, **tables):
    controller = overrides.get("controller", "smc")
    values = {SHARED.get(name, f"{controller}.{name}"): x for name, x in overrides.items() if name != "controller"}
    return robust.Study("bioreactor", compare=[controller], set=values | tables.pop("set", {}), metrics=EXTRA, **tables)


def value(results, name):
    if name.startswith("e2_peak"):
        low, high = (results[name.replace("peak", end)] for end in ("min", "max"))
        return np.where(-low > high, low, high)
    return results[OURS.get(name, name)]


def open_loop(case, method, duration, **tables):
    values = {"open.w": case["w"], "open.wc": case["wc"], "c1.initial": case["x0"][0], "c2.initial": case["x0"][1]}
    time = (
        {"duration": duration, "method": "euler"}
        if method == "euler"
        else {"duration": duration, "method": "rk4", "step": 0.001}
    )
    return robust.Study("bioreactor", compare=["open"], set={**QUIET, "drift": 0, **values}, time=time, **tables)


@pytest.mark.parametrize("method", ["euler", "ode"])
def test_open_loop_trajectories(method):
    data = DATA["open_loop_trajectories"]
    for case in (case for case in data["cases"] if method in case):
        results = metrics(open_loop(case, method, 1, sweep={"time.duration": case["t"]}))
        np.testing.assert_allclose(
            np.column_stack([results["c1.final"], results["c2.final"]]),
            case[method],
            rtol=0,
            atol=data[f"tol_{method}"],
        )


@pytest.mark.parametrize("case", DATA["limit_cycles"])
@pytest.mark.slow
def test_limit_cycles(case):
    start, end = case["window_s"]
    ranges = {f"{x}_{side}": {side: x, "when": f"t >= {start}"} for x in ("c1", "c2") for side in ("min", "max")}
    results = metrics(open_loop(case, case["method"], end, metrics=ranges))
    assert [results[name] for name in ranges] == pytest.approx(case["c1_range"] + case["c2_range"], abs=case["tol"])


def test_steady_states_stay_put():
    facts = DATA["open_loop_facts"]
    for case in [facts["hopf"], facts["equilibrium_w_0p829"], *(x for x in facts["steady_states"] if x["admissible"])]:
        results = metrics(open_loop({**case, "x0": case["state"]}, "euler", 1))
        assert [results["c1.final"], results["c2.final"]] == pytest.approx(case["state"], abs=facts["tol"])


@pytest.mark.parametrize("method", ["euler", "ode"])
@pytest.mark.parametrize("case", DATA["closed_loop_noise_free"]["cases"], ids=lambda case: case["name"])
@pytest.mark.slow
def test_noise_free_closed_loop(case, method):
    data, overrides = DATA["closed_loop_noise_free"], case["overrides"]
    duration = overrides.get("t_end", 3200)
    time = {"method": "euler" if method == "euler" else "rk4"}
    run = robust.replay(closed_loop(overrides, time=time, set={"time.duration": duration + 0.01}))
    names = {"x1": "c1", "x2": "c2", "c1_hat": f"{overrides.get('controller', 'smc')}.c1_hat", "w": "w", "wc": "wc"}
    for theirs in case[method].keys() - {"metrics"}:
        np.testing.assert_allclose(
            run[names[theirs]].sel(t=case["t"]), case[method][theirs], rtol=0, atol=data[f"tol_{method}"]
        )
    for name, expected in case[method]["metrics"].items():
        stretch = (duration + 0.01) / duration if name.startswith("tv") else 1  # one more sample, over the same time
        assert value(run.attrs["metrics"], name) * stretch == pytest.approx(
            expected, rel=data[f"tol_{method}_metrics_rel"]
        ), name


@pytest.mark.parametrize("case", DATA["closed_loop_failures"]["cases"], ids=lambda case: case["name"])
@pytest.mark.slow
def test_failures_trap(case):
    overrides = dict(case["overrides"])
    if overrides.pop("controller", None) == "smc_printed":
        overrides |= {"zeta1": -0.06, "eta1": -0.01, "zeta2": -0.1, "eta2": -0.1}
    assert metrics(closed_loop(overrides))["trapped"] > case["expect"]["trap_s_above"]


@pytest.mark.parametrize("name", DATA["closed_loop_noisy"]["cases"])
@pytest.mark.slow
def test_noisy_statistics(name):
    """The reference's means are of 100 runs with other noise. Of 54 fair differences, all are within 3.5 standard
    errors 39 times in 40.
    """
    case = DATA["closed_loop_noisy"]["cases"][name]
    results = metrics(closed_loop(case["overrides"], sampling={"samples": 96}))
    assert np.mean(results["trapped"] > 10) == case["trapped_share"]
    assert np.mean(results["washed_out"] > 5) == case["washout_share"]
    for metric, expected in case["metrics"].items():
        if not metric.startswith("jump"):
            standard_error = expected["sd"] * np.sqrt(1 / 100 + 1 / 96)
            assert value(results, metric).mean() == pytest.approx(expected["mean"], abs=3.5 * standard_error), metric


@pytest.mark.slow
def test_a_users_controller_runs_against_the_built_in_plant():
    copy = dataclasses.replace(robust.systems()["bioreactor"].controllers["flc"], meaning="mine")
    study = robust.Study("bioreactor", controller={"mine": copy}, time={"duration": 30})
    assert study.sizes["controller"] == 1
    assert metrics(study, "mine")["c1.iae"] == metrics(study, "flc")["c1.iae"]


@pytest.mark.slow
def test_the_drift_study_traps_both_controllers_when_drift_is_large_and_slow():
    study = robust.load(ROOT / "studies/bioreactor_drift.toml", set={"sampling.samples": 1})
    for controller in ("smc", "flc"):
        passed = metrics(study, controller)["passed"]
        assert passed[:3].all()
        assert not passed[12:, 6].any()

import dataclasses
import functools
import tomllib

import numpy as np
import pytest

import robust
from robust.systems.sludge import system
from tests.helpers import ROOT, metrics, reference

pytestmark = pytest.mark.slow

DATA = reference("sludge")
TABLE1 = DATA["table1"]
PLANTS = dict(zip(TABLE1["sample_columns"], np.transpose(TABLE1["samples"]), strict=True))
NOMINAL = {name: [value] for name, value in DATA["closed_loop"][0]["theta"].items()}
STATES = ("X", "S", "DO", "Xr")
CONTROLLERS = ["smc", "smc_sign", "qc"]
OURS = {"settle_S": "settled", "iae_S": "S.iae", "iae_DO": "DO.iae", "min_DO": "lowest_DO"}
OURS |= {"X_end": "X.final", "Xr_end": "Xr.final", "tail_err_S": "tail_S", "tail_err_DO": "tail_DO"}
EXTRA = {f"S_at_{t}": {"final": "S", "when": f"t <= {t}"} for t in (10, 20, 40)}
EXTRA |= {f"tail_{how}_{u}": {how: u, "when": "t >= 50"} for how in ("mean", "tv", "chatter") for u in ("D", "W")}
EXTRA |= {f"tail_{how}_{s}": {how: s, "when": "t >= 50"} for how in ("min", "max") for s in ("s1", "s2")}


def explicit():
    """The system with DO neither stiff nor bounded."""
    oxygen = dataclasses.replace(system.plant.states["DO"], stiff=False, min=-np.inf)
    plant = dataclasses.replace(system.plant, states={**system.plant.states, "DO": oxygen})
    return dataclasses.replace(system, plant=plant)


def columns(cases):
    return {name: [case["theta"][name] for case in cases] for name in PLANTS}


@functools.cache
def table1(controller, step=0.001):
    """sludge_table1.toml with more metrics. All steps and plants share a kernel."""
    tables = tomllib.loads((ROOT / "studies/sludge_table1.toml").read_text())
    tables |= {"compare": [controller], "time": {"step": step}, "metrics": tables["metrics"] | EXTRA}
    return robust.Study(**tables)


def printed(controller, plants, **values):
    values = {f"time.{name}": value for name, value in values.items()}
    return metrics(robust.load(ROOT / "studies/sludge_printed.toml", set=values), controller, **plants)


def value(results, name):
    if name.startswith("tail_pp"):
        return results[name.replace("pp", "max")] - results[name.replace("pp", "min")]
    return results[OURS.get(name, name)]


def open_loop_errors(step):
    """For each state, each case's largest error."""
    cases, times = DATA["open_loop"]["cases"], DATA["open_loop"]["times"]
    readings = {f"{x}_{t:.0f}": {"final": x, "when": f"t <= {t}"} for x in STATES for t in times}
    study = robust.Study("sludge", compare=["open"], time={"duration": times[-1], "step": step}, metrics=readings)
    inputs = {f"open.{u}": [case[u] for case in cases] for u in ("D", "W")}
    sigma = [{"corrected": 1, "printed": -1}[case["model"]] for case in cases]
    results = metrics(study, sigma=sigma, **inputs, **columns(cases))
    ours = {x: np.column_stack([results[f"{x}_{t:.0f}"] for t in times]) for x in STATES}
    return {x: np.abs(ours[x] - [case[x] for case in cases]).max(axis=1) for x in STATES}


@pytest.mark.parametrize(
    ("step", "tolerance"),
    [(0.001, "first_order_dt_0_001_implicit_DO"), (1e-5, "converged_solver")],
)
def test_open_loop_trajectories(step, tolerance):
    for x, errors in open_loop_errors(step).items():
        assert errors.max() <= DATA["open_loop"]["abs_tolerance"][tolerance][x], x


def test_the_defaults_are_the_nominal_plant_and_smc_sign_has_the_gains_of_smc():
    assert {name: [float(system.plant.parameters[name].value)] for name in NOMINAL} == NOMINAL
    sign, smooth = (system.controllers[name].parameters for name in ("smc_sign", "smc"))
    assert sign.keys() == smooth.keys()
    assert [sign[name].value for name in ("k1", "k2", "phi1", "phi2")] == [1, 1, 0, 0]


@pytest.mark.parametrize("step", [0.001, 0.002, 0.0005, 0.00025])
@pytest.mark.parametrize("controller", CONTROLLERS)
def test_closed_loop(controller, step):
    cases = [case for case in DATA["closed_loop"] if case["scenario"] == controller]
    results = metrics(table1(controller, step), **columns(cases))
    assert list(results["passed"]) == [case["success"] for case in cases]
    for i, case in enumerate(cases):
        for name, expected in case["expected"].items() if step <= 0.001 else ():
            assert value(results, name)[i] == pytest.approx(expected["value"], abs=expected["abs_tol"]), (i, name)
        for name, expected in case.get("expected_at_dt_0_001_only", {}).items():
            target = expected["value"] if step == 0.001 else expected["by_dt"][str(step)]
            assert value(results, name)[i] == pytest.approx(target, rel=expected["rel_tol"]), (i, name)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_the_100_verdicts_of_table_1(controller):
    expected, results = TABLE1["results"][controller], metrics(table1(controller), **PLANTS)
    passed = results["passed"].astype(bool)
    assert passed.sum() == expected["successes"]
    assert not passed[TABLE1["nonpositive_growth_at_setpoint"]].any()
    assert results["lowest_DO"].min() > 0  # so the bound at 0 is never what holds it
    assert float(f"{np.median(results['lowest_DO']):.2g}") == expected["median_min_DO"]
    if controller != "smc_sign":
        assert list(np.flatnonzero(~passed)) == expected["failed"]
        settling = expected["median_settle_S_of_successes"]
        assert np.median(results["settled"][passed]) == pytest.approx(settling["value"], abs=settling["abs_tol"])


@pytest.mark.parametrize("step", [0.005, 0.0005])
@pytest.mark.parametrize("controller", CONTROLLERS)
def test_table_1_at_other_steps(controller, step):
    passed = metrics(table1(controller, step), **PLANTS)["passed"]
    assert passed.sum() == TABLE1["results"][controller]["successes_by_dt"][str(step)]


@pytest.mark.parametrize("step", [0.005, 0.001])
def test_the_pure_sign_on_the_plants_that_come_nearest_to_passing(step):
    """It passes on one plant or none, which says little. How far it misses says more.

    The tolerance is a thousandth, as a last bit can move a switch of the sign by a step.
    """
    expected = TABLE1["results"]["smc_sign"]["nearest"]
    results = metrics(table1("smc_sign", step), **PLANTS)
    for name in ("tail_err_S", "tail_err_DO"):
        assert value(results, name)[expected["plants"]] == pytest.approx(expected[name][str(step)], rel=1e-3)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_without_stiff_oxygen_goes_negative_on_most_plants_of_table_1(controller):
    tables = tomllib.loads((ROOT / "studies/sludge_table1.toml").read_text())
    tables |= {"system": explicit(), "compare": [controller]}
    # A run that diverges has no metrics, so its oxygen is read from a shorter one.
    early, results = (metrics(robust.Study(**tables, time={"duration": t}), **PLANTS) for t in (15, 60))
    expected = TABLE1["results"][controller]["fully_explicit"]
    assert np.sum(np.fmin(early["lowest_DO"], results["lowest_DO"]) < 0) == expected["negative_DO"]
    assert results["passed"].sum() == expected["successes"]


def test_the_printed_first_order_law_diverges_within_an_hour():
    expected = DATA["as_printed"]["printed_smc"]
    first, results = expected["first_step"], printed("printed_smc", NOMINAL, duration=0.001)
    assert [results[name][0] for name in ("D.effort", "X.final", "S.final")] == pytest.approx(
        [first["D"], first["X_after"], first["S_after"]], rel=first["rel_tol"]
    )
    for step, last_finite in expected["diverged_at_by_dt"].items():
        diverged = printed("printed_smc", NOMINAL, step=float(step))["diverged_at"][0]
        assert diverged == pytest.approx(last_finite + float(step), abs=0.001), step  # given to three decimals


def test_the_printed_second_order_law_makes_the_flow_and_then_oxygen_negative():
    time = DATA["as_printed"]["printed_qc"]["first_negative_DO_time"]
    before, after = (printed("printed_qc", NOMINAL, duration=t) for t in (time - 0.001, time))
    assert before["DO.final"] > 0 > after["DO.final"]
    assert printed("printed_qc", NOMINAL, duration=0.005)["lowest"] < 0


@pytest.mark.parametrize("controller", ["printed_smc", "printed_qc"])
def test_the_printed_laws_fail_on_every_plant_of_table_1(controller):
    """Which runs pass 1e6 hangs on round-off, in the reference too. So its count must be among those of 8 roundings."""
    plants = {name: np.tile(values, 8) for name, values in PLANTS.items()}
    plants["Y"] *= 1 + 1e-13 * np.repeat(np.arange(8), 100)
    results, expected = printed(controller, plants), TABLE1["results"][controller]
    assert results["passed"].sum() == expected["successes"]
    counts = np.isfinite(results["diverged_at"]).reshape(8, 100).sum(axis=1)
    assert counts.min() <= expected["diverged"] <= counts.max()


def test_chatter_ranks_the_boundary_layer_below_second_order_below_the_pure_sign():
    results = [metrics(table1(controller), **NOMINAL) for controller in ("smc", "qc", "smc_sign")]
    for u in ("D", "W"):
        smooth, second, sign = (x[f"tail_chatter_{u}"] for x in results)
        assert smooth < second < sign


def test_the_chattering_map_passes_the_pure_sign_at_the_papers_period_but_not_at_ten_times_it():
    study = robust.load(ROOT / "studies/sludge_chattering.toml")
    cells = {"time.control_period": [0.001, 0.01], "mu_max": [0.11, 0.11]}
    assert list(metrics(study, "smc_sign", **cells)["passed"]) == [True, False]

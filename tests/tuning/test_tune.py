import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import optuna
import pytest

import robust
from robust.study.tune import Objective
from robust.tuning.front import recommend
from robust.tuning.objectives import statistic
from robust.tuning.result import Point
from tests.helpers import ROOT, TANK, command, free_port, is_listening, metrics, one_state, started, wait_until

TUNED_TANK = TANK.replace("relay.gain = [0.1, 0.5, 1]", "").replace("gain = 1.0", "gain = 1.0, width = 0.001")
TUNED_TANK = TUNED_TANK.replace("sign(s)", "s/(abs(s) + width)").replace("samples = 64", "samples = 16")
TUNED_TANK += (
    "\n[tune]\ntrials = 96\ngains.gain = { loguniform = [0.05, 2] }\ngains.width = { loguniform = [0.001, 1] }\n"
)


@pytest.fixture
def study(tank):
    tank.write_text(TUNED_TANK)
    return tank


def formulas(let, tune, defaults=None, **tables):
    """A tuning in which each metric is a formula of the gains, which run from 0 to 1."""
    defaults = defaults or {"a": 0.9, "b": 0.9, "c": 0.9}
    return one_state(
        tables.pop("rate", "0"),
        step=1,
        method="euler",
        controller={"k": {"parameters": defaults}},
        metrics={name: {"max": text} for name, text in let.items()},
        tune={"gains": {name: {"uniform": [0, 1]} for name in defaults}, **tune},
        **tables,
    )


ZDT1 = {"f": "a", "g": "(1 + 4.5*(b + c)) * (1 - sqrt(a/(1 + 4.5*(b + c))))"}
BOTH = {"minimize": {"f": "mean(f)", "g": "mean(g)"}}


@pytest.mark.parametrize(
    ("sampler", "trials"), [("guided", 256), ("nsga2", 960), pytest.param("tpe", 480, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_the_front_has_nine_tenths_of_the_true_hypervolume(sampler, trials, tmp_path, client):
    """The front of ZDT1 is g = 1 - sqrt(f), which dominates 2/3 of the unit square."""
    found = robust.tune(formulas(ZDT1, {**BOTH, "sampler": sampler, "trials": trials}), tmp_path, client=client)
    f, g = np.array([list(point.objectives.values()) for point in found.front]).T
    assert (np.diff(f) > 0).all()
    assert (np.diff(g) < 0).all()
    assert 0.9 * 2 / 3 <= np.diff(np.r_[f, 1]) @ np.maximum(1 - g, 0) <= 2 / 3
    assert found.trials["gains"].iloc[0].tolist() == [0.9, 0.9, 0.9]
    ratios = [max(p.validated[name] / found.baseline.validated[name] for name in "fg") for p in found.front]
    assert found.recommended == found.front[np.argmin(ratios)]


def test_each_statistic_has_its_closed_form():
    values = np.arange(1.0, 11)
    expected = {
        "mean(x)": 5.5,
        "max(x)": 10,
        "min(x)": 1,
        "quantile(x, 0.75)": 7.75,
        "cvar(x, 0.8)": 9.5,
        "cvar(x, 0.75)": 9.2,
    }
    expected |= {"cvar(x, 0)": 5.5, "cvar(x, 1)": 10}
    assert {text: statistic(Objective.read(text), values[::-1], values > 0) for text in expected} == pytest.approx(
        expected
    )


@pytest.mark.parametrize("missing", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("text", "if_failed", "if_passed"),
    [
        ("mean(x)", 3, np.inf),
        ("max(x)", 4, np.inf),
        ("cvar(x, 0.5)", 4, np.inf),
        ("quantile(x, 0.6)", 4, np.inf),
        ("quantile(x, 0.5)", 4, 4),
        ("min(x)", 1, 1),
    ],
)
def test_a_scenario_with_no_value_never_lowers_an_objective(text, if_failed, if_passed, missing):
    objective, values = Objective.read(text), np.array([1, missing, 4])
    assert statistic(objective, values, np.array([True, False, True])) == if_failed
    assert statistic(objective, values, np.array([True, True, True])) == if_passed


@pytest.mark.slow
def test_gains_that_leave_a_scenario_with_no_value_are_not_recommended(tmp_path, client):
    """The root has no value where a < p. With those scenarios left out, the mean would be least just above 0.2."""
    tune = {"minimize": {"f": "mean(f)"}, "trials": 160}
    study = formulas({"f": "a + 0*sqrt(a - p)"}, tune, {"a": 0.3}, sweep={"p": [0.2, 0.6]})
    found = robust.tune(study, tmp_path, client=client)
    assert 0.6 <= found.recommended.gains["k.a"] < 0.62
    assert "default gains leave an objective with no value" in found.verdict


def test_a_point_with_no_value_on_fresh_scenarios_is_not_recommended():
    baseline = Point({"k": 0}, {"f": 1, "g": 1}, 1, {}, {"f": 1, "g": np.inf}, 1)
    lacking = Point({"k": 1}, {"f": 0.1, "g": 0.9}, 1, {}, {"f": 0.1, "g": np.inf}, 1)
    sound = Point({"k": 2}, {"f": 2, "g": 0.5}, 1, {}, {"f": 2, "g": 0.5}, 1)
    assert recommend([lacking, sound], baseline, 1)[0] == sound
    assert "no point has a value" in recommend([lacking], baseline, 1)[1]


def test_failing_and_diverging_gains_never_reach_the_front(tmp_path, client):
    """Both objectives fall with a. Below 0.4 some plants break the requirement, and below 0.2 all runs diverge."""
    tables = {
        "uncertain": {"p": {"uniform": [0, 0.4]}},
        "sampling": {"samples": 64},
        "require": {"r": "f > p"},
        "rate": "u",
    }
    law = {"parameters": {"a": 0.1}, "commands": {"u": "0*sqrt(a - 0.2)"}}
    tune = {"minimize": {"f": "mean(f)"}, "pass_rate": 0.75, "trials": 160, "gains": {"a": {"uniform": [0, 1]}}}
    study = one_state(
        plant={"inputs": {"u": {}}}, controller={"k": law}, metrics={"f": {"max": "a"}}, tune=tune, **tables
    )
    found = robust.tune(study, tmp_path, client=client)
    assert (found.baseline.pass_rate, found.baseline.failing) == (0, {"diverged": 64})
    assert found.front == [found.recommended]
    assert found.recommended.gains["k.a"] == pytest.approx(0.3, abs=0.01)
    assert found.recommended.pass_rate >= 0.75
    assert "default gains do not pass" in found.verdict


@pytest.mark.slow
def test_with_infeasible_defaults_the_knee_is_recommended(tmp_path, client):
    study = formulas(
        {"f": "a^2", "g": "100*(1 - a)^2", "h": "b"},
        {**BOTH, "trials": 320},
        {"a": 0.9, "b": 0.9},
        require={"r": "h < 0.5"},
    )
    found = robust.tune(study, tmp_path, client=client)
    assert "knee" in found.verdict
    assert found.recommended.gains["k.a"] == pytest.approx(0.5, abs=0.05)


@pytest.mark.slow
def test_if_nothing_is_feasible_it_says_so_and_shows_the_nearest_miss(tmp_path, client):
    study = formulas(ZDT1, {**BOTH, "trials": 192}, require={"easy": "g < 99", "impossible": "f > 2"})
    found = robust.tune(study, tmp_path, client=client)
    assert (found.front, found.recommended, found.study_file) == ([], None, None)
    assert found.nearest_miss.gains["k.a"] > 0.99
    assert 'break "impossible"' in found.verdict
    assert "easy" not in found.verdict
    assert "No trial is feasible" in robust.report(found).read_text()


def test_default_objectives_validation_and_the_tuned_study(study, tmp_path, client):
    found = robust.tune(study, tmp_path / "out", client=client)
    assert found.baseline.objectives == pytest.approx({"chatter": 1, "error": 1})
    assert found.recommended.validated != found.recommended.objectives
    assert max(found.recommended.validated.values()) < 0.9

    default, tuned = metrics(robust.load(study)), metrics(robust.load(found.study_file))
    assert tuned["u.chatter"].mean() / default["u.chatter"].mean() == pytest.approx(
        found.recommended.objectives["chatter"], rel=1e-12
    )
    fresh = metrics(robust.load(found.study_file, set={"sampling.seed": 2**62, "sampling.samples": 64}))
    assert fresh["x.rmse"].mean() / default["x.rmse"].mean() == pytest.approx(
        found.recommended.validated["error"], rel=1e-12
    )


def test_the_tuned_study_still_finds_its_files(tmp_path, client):
    (tmp_path / "log.csv").write_text("t,v\n0,0.25\n")
    study = formulas(
        {"f": 'abs(a - table("log.csv", "v"))'},
        {"minimize": {"f": "max(f)"}, "trials": 32},
        {"a": 0.9},
        directory=tmp_path,
    )
    found = robust.tune(study, tmp_path / "deep/down", client=client)
    assert metrics(robust.load(found.study_file))["f"] == found.recommended.objectives["f"]


@pytest.mark.parametrize("sampler", ["guided", "nsga2", "tpe", "random"])
@pytest.mark.slow
def test_more_trials_go_on_as_if_asked_for_from_the_start(sampler, study, tmp_path, client):
    def tuned(directory, trials):
        return robust.tune(
            robust.load(study, set={"tune.trials": trials, "tune.sampler": sampler}),
            tmp_path / directory,
            client=client,
        )

    tuned("steps", 75)
    journal = tmp_path / "steps/journal.log"
    before = journal.read_bytes()
    journal.write_bytes(before + b'{"op_code":4,"worker')  # what a kill leaves: half a line, and Optuna's lock
    Path(f"{journal}.lock").symlink_to(journal)
    assert tuned("steps", 140).trials.equals(tuned("once", 140).trials)
    assert journal.read_bytes().startswith(before)


@pytest.mark.slow
def test_a_changed_study_is_refused_with_the_difference(study, tmp_path, client):
    robust.tune(study, tmp_path / "out", client=client)
    for change, difference in [
        ({"u.max": 1}, "u.max"),
        ({"tune.pass_rate": 0.5}, "pass_rate was 1.0"),
        ({"sampling.samples": 8}, "samples was 16"),
    ]:
        with pytest.raises(robust.StudyError, match=difference):
            robust.tune(robust.load(study, set=change), tmp_path / "out")
    changed = robust.load(study, set={"u.max": 1.5, "tune.trials": 5})
    assert len(robust.tune(changed, tmp_path / "out", overwrite=True, client=client).trials) == 5


@pytest.mark.slow
def test_any_optuna_storage_will_do(study, tmp_path, client):
    study.write_text(TUNED_TANK.replace("trials = 96", "trials = 24\nbatch = 8"))
    url = f"sqlite:///{tmp_path}/trials.db"
    robust.tune(robust.load(study, set={"tune.trials": 12}), tmp_path / "a", storage=url, client=client)
    found = robust.tune(study, tmp_path / "a", storage=url, client=client)
    assert found.front == robust.tune(study, tmp_path / "b", client=client).front
    assert len(optuna.load_study(study_name="tank", storage=url).best_trials) == len(found.front)


@pytest.mark.slow
def test_a_killed_tuning_ends_with_the_same_front_and_the_dashboard_opens_it(study, tmp_path, client):
    study.write_text(TUNED_TANK.replace("trials = 96", "trials = 320"))
    journal = tmp_path / "results/tank.tuning/journal.log"
    process = started("tune", study, cwd=tmp_path)
    wait_until(lambda: journal.exists() and journal.read_bytes().count(b"\n") > 80)
    with pytest.raises(robust.RunError, match="another tuning is running"):
        robust.tune(study, journal.parent)
    process.kill()
    process.communicate()
    assert journal.read_bytes().count(b"\n") < 320
    resumed = json.loads(command("tune", study, "--json", cwd=tmp_path).stdout)
    undisturbed = robust.tune(study, tmp_path / "undisturbed", client=client)
    assert [(x["gains"], x["objectives"], x["validated"]) for x in resumed["front"]] == [
        (x.gains, x.objectives, x.validated) for x in undisturbed.front
    ]
    assert resumed["recommended"]["gains"] == undisturbed.recommended.gains

    port = free_port()
    with subprocess.Popen(
        [Path(sys.executable).with_name("optuna-dashboard"), journal, "--host", "127.0.0.1", "--port", str(port)]
    ) as dashboard:
        try:
            wait_until(lambda: is_listening(port))
            assert len(json.load(urllib.request.urlopen(f"http://127.0.0.1:{port}/api/studies/0"))["trials"]) == 320
        finally:
            dashboard.terminate()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gains.gain", "gains.gian", 'Did you mean "relay.gain"'),
        ("trials = 96", "minimize.e = 'x.rmse'", "is not an objective"),
        ("trials = 96", "minimize.e = 'mean(x.rsme)'", 'Did you mean "x.rmse"'),
        ("trials = 96", "pass_rate = 95", "pass_rate: this must be above 0 and at most 1"),
        ("trials = 96", "controller = 'rely'", 'Did you mean "relay"'),
        ("loguniform = [0.05, 2]", "normal = [1, 2]", "uniform, loguniform or choice"),
        ("gains.gain", "gains.k", r"also in \[uncertain\]"),
    ],
)
def test_a_mistake_in_the_table_is_refused(old, new, message, study):
    study.write_text(TUNED_TANK.replace(old, new))
    with pytest.raises(robust.StudyError, match=message):
        robust.load(study)


def shipped(name, tmp_path, client, **values):
    return robust.tune(robust.load(ROOT / f"studies/{name}.toml", set=values), tmp_path, client=client)


@pytest.mark.slow
@pytest.mark.long
def test_the_bioreactor_beats_the_papers_gains_by_a_twentieth_on_fresh_noise(tmp_path, client):
    found = shipped("bioreactor_tune", tmp_path, client, **{"tune.trials": 256, "tune.validation": 16})
    assert all(found.recommended.validated[name] < 0.95 * value for name, value in found.baseline.validated.items())


@pytest.mark.slow
def test_the_bioreactor_gets_gains_that_survive_slow_drift(tmp_path, client):
    found = shipped("bioreactor_tune_drift", tmp_path, client, **{"tune.trials": 96, "tune.validation": 16})
    assert (found.baseline.validated_pass_rate, found.recommended.validated_pass_rate) == (0, 1)


@pytest.mark.slow
@pytest.mark.long
def test_the_sludge_reactor_gets_gains_that_pass_nine_in_ten_fresh_plants(tmp_path, client):
    found = shipped(
        "sludge_tune", tmp_path, client, **{"tune.trials": 96, "sampling.samples": 32, "tune.validation": 64}
    )
    assert found.baseline.validated_pass_rate < 0.03
    assert found.recommended.validated_pass_rate >= 0.9


@pytest.mark.slow
def test_an_actuators_delay_is_fitted_in_the_open_loop(tmp_path, client):
    """`open` has a parameter called u, but u.delay is the plant's. The reference is the step response, 2 late."""
    plant = {"inputs": {"u": {"delay": 0.5}}, "outputs": {"x": {"reference": "after(2) * (1 - exp(2 - t))"}}}
    tune = {"trials": 64, "minimize": {"fit": "mean(x.rmse)"}, "gains": {"u.delay": {"uniform": [0, 4]}}}
    study = one_state("u - x", duration=10, step=0.05, plant=plant, set={"open.u": 1}, tune=tune)
    assert robust.tune(study, tmp_path, client=client).recommended.gains["u.delay"] == pytest.approx(2, abs=0.05)

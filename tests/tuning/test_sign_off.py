"""Intervals and guarantees, worst cases, batches, and the comparison of controllers."""

import json
import os
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna_dashboard._serializer import serialize_frozen_trial
from scipy import stats

import robust
from robust.tuning.shares import interval_text, setting_text, share_text
from tests.helpers import command, one_state
from tests.tuning.test_tune import BOTH, TUNED_TANK, ZDT1, formulas


def threshold(seed=0, samples=32, sweep=None, **tune):
    """A gain a passes where p < a. So its true pass rate is a, and the search pushes it down."""
    return formulas(
        {"f": "a + 0*idle" if sweep else "a"},
        {"minimize": {"f": "mean(f)"}, "trials": 64, "pass_rate": 0.8, **tune},
        {"a": 0.99},
        uncertain={"p": {"uniform": [0, 1]}},
        sampling={"samples": samples, "seed": seed, "method": "random"},
        require={"r": "f > p"},
        sweep=sweep,
    )


def tuned(study, directory):
    return robust.tune(study, directory, progress=False, overwrite=True)


def test_the_interval_is_clopper_pearsons_and_a_sweep_does_not_narrow_it(tmp_path):
    point = tuned(threshold(validation=50), tmp_path).recommended
    exact = stats.binomtest(round(50 * point.validated_pass_rate), 50).proportion_ci()
    assert (point.samples, point.pass_low, point.pass_high) == pytest.approx((50, *exact))
    swept = tuned(threshold(validation=50, sweep={"idle": range(20)}), tmp_path).recommended
    assert swept.pass_high - swept.pass_low > 0.8 * (point.pass_high - point.pass_low)


@pytest.mark.slow
@pytest.mark.long
def test_the_figures_of_the_recommended_gains_are_not_flattered_by_their_choice(tmp_path):
    """Chosen on its 12 samples, a point would show a pass rate about 0.1 above its true one."""
    points = [tuned(threshold(seed, 4, validation=12, trials=32), tmp_path).recommended for seed in range(60)]
    excess = [point.validated_pass_rate - point.gains["k.a"] for point in points]
    assert abs(np.mean(excess)) < 3 * stats.sem(excess)


@pytest.mark.slow
def test_gains_that_are_recommended_with_confidence_meet_the_pass_rate(tmp_path):
    found = [tuned(threshold(seed, confidence=0.95), tmp_path) for seed in range(25)]
    rates = np.array([x.recommended.gains["k.a"] for x in found])
    assert (rates >= 0.8).mean() >= 0.93
    assert np.median(rates) < 0.87
    assert all(x.recommended.pass_low >= 0.8 and "95% confidence" in x.verdict for x in found)


def test_what_cannot_be_shown_is_not_recommended(tmp_path):
    """The one sample passes, but no gain in this range passes four in five."""
    found = tuned(threshold(0, 1, confidence=0.95, gains={"a": {"uniform": [0.5, 0.75]}}), tmp_path)
    assert found.trials["outcome"]["feasible"].any()
    assert (found.recommended, found.study_file) == (None, None)
    assert "No gains could be shown to pass 80%" in found.verdict


def corner(default=3, **tune):
    """The load is 1 but in one corner of six parameters, where it reaches 2."""
    names = {f"p{k}": {"uniform": [0, 1]} for k in range(6)}
    load = f"1 + max({' + '.join(names)} - 5.5, 0)*2"
    settings = {"minimize": {"f": "mean(f)"}, "trials": 160, "gains": {"a": {"uniform": [0, 3]}}, **tune}
    return formulas({"f": "a", "load": load}, settings, {"a": default}, uncertain=names, require={"holds": "f > load"})


@pytest.mark.slow
def test_plain_tuning_misses_a_corner_and_worst_case_does_not(tmp_path):
    assert tuned(corner(), tmp_path / "plain").recommended.gains["k.a"] == pytest.approx(1, abs=0.05)
    found = tuned(corner(worst_case=True), tmp_path / "whole")
    assert 2 < found.recommended.gains["k.a"] < 2.05
    assert {f"p{k}": 1.0 for k in range(6)} in found.cases
    assert (found.trials["gains"]["k.a"][found.trials["outcome"]["feasible"]] > 2).all()
    assert robust.worst(found.study_file, "load", progress=False).margin >= 1

    tuned(corner(worst_case=True, trials=100), tmp_path / "steps")
    again = robust.tune(corner(worst_case=True), tmp_path / "steps", progress=False)
    assert again.trials.equals(found.trials)
    assert (again.cases, again.recommended) == (found.cases, found.recommended)


@pytest.mark.slow
def test_the_result_depends_on_the_batch_and_not_on_the_workers(tank, tmp_path, client):
    tank.write_text(TUNED_TANK)

    def trials(batch, **where):
        study = robust.load(
            tank, set={"tune.batch": batch, "tune.trials": 60, "time.duration": 200, "sampling.samples": 32}
        )
        return robust.tune(study, tmp_path / "out", overwrite=True, progress=False, **where).trials

    alone = trials(5, workers=1)
    assert alone["outcome"]["dropped"].any()
    assert not (alone["outcome"]["dropped"] & alone["outcome"]["feasible"]).any()
    assert alone.equals(trials(5, client=client))
    assert alone.equals(trials(5, workers=8))  # too many for whole trials
    assert not alone.equals(trials(20, workers=1))


@pytest.mark.parametrize("sampler", ["guided", "nsga2"])
def test_the_first_batch_fills_the_space_and_the_second_is_bred_from_the_defaults(sampler, tmp_path):
    """Only gains near the default ones are feasible, and no other point of the first batch is."""
    defaults = dict.fromkeys("abcd", 0.9)
    let = {"f": "a", "far": "max(abs(a - 0.9), abs(b - 0.9), abs(c - 0.9), abs(d - 0.9))"}
    tune = {"minimize": {"f": "mean(f)"}, "trials": 64, "sampler": sampler}
    gains = tuned(formulas(let, tune, defaults, require={"near": "far < 0.05"}), tmp_path).trials["gains"].values
    assert all(len(set((32 * column).astype(int))) == 31 for column in gains[1:32].T)
    assert np.abs(gains[32:] - 0.9).mean() < 0.9 * np.abs(gains[1:32] - 0.9).mean()
    if sampler == "nsga2":
        journal = optuna.storages.JournalStorage(
            optuna.storages.journal.JournalFileBackend(str(tmp_path / "journal.log"))
        )
        notes = [trial.system_attrs for trial in optuna.load_study(study_name="robust", storage=journal).trials]
        assert [x for note in notes for key, x in note.items() if key.endswith("generation")] == [0] * 32 + [1] * 32


def test_a_step_makes_a_grid_and_a_gain_at_an_end_is_pointed_out(tmp_path):
    gains = {"a": {"uniform": [0.1, 0.75], "step": 0.1}, "b": {"uniform": [0.2, 1]}}
    tune = {"minimize": {"f": "mean(f)"}, "trials": 96, "gains": gains}
    found = tuned(formulas({"f": "(a - 0.32)^2 + b"}, tune, {"a": 0.9, "b": 0.9}), tmp_path)
    assert set(found.trials["gains"]["k.a"]) == {0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7}
    assert found.recommended.gains == {"k.a": 0.3, "k.b": 0.2}
    assert found.warnings == ["k.b = 0.2 sits at the lower end of its range. Better gains may lie beyond it."]


def test_the_dashboard_knows_what_is_feasible_and_no_symlink_is_made(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "symlink")
    found = tuned(threshold(), tmp_path)
    journal = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(tmp_path / "journal.log")))
    shown = [serialize_frozen_trial(0, x, {}) for x in optuna.load_study(study_name="robust", storage=journal).trials]
    assert [trial["constraints"][0] <= 0 for trial in shown] == found.trials["outcome"]["feasible"].tolist()
    assert 0 < found.trials["outcome"]["feasible"].mean() < 1


@pytest.mark.slow
def test_overlaid_fronts_are_on_one_scale(tmp_path):
    """Both laws are the same, but for defaults that are twice as high in one."""

    def law(default):
        return one_state(
            "u - x",
            plant={"inputs": {"u": {}}, "outputs": {"x": {"reference": 1, "noise": "normal(0.1)"}}},
            controller={"p": {"parameters": {"k": default}, "commands": {"u": "k*x.error"}}},
            tune={"trials": 4, "gains": {"k": {"choice": [2, 4]}}},
        )

    both = {"low": tuned(law(2), tmp_path / "a"), "high": tuned(law(4), tmp_path / "b")}
    low, _, _, high, *_ = robust.plot.front(both)
    np.testing.assert_allclose(low.array(), high.array(), rtol=1e-12)
    assert low.array()[0, 1] / low.array()[1, 1] == pytest.approx(2, rel=0.05)
    with pytest.raises(robust.StudyError, match="different objectives"):
        robust.plot.front(both | {"other": tuned(formulas(ZDT1, {**BOTH, "trials": 4}), tmp_path / "c")})


@pytest.mark.parametrize(
    ("tune", "message"),
    [
        ({"confidence": 95}, "to below 1"),
        ({"confidence": 0.95, "pass_rate": 1}, "no run of samples can show"),
        ({"batch": 0}, "from 1 to"),
        ({"worst_case": "yes"}, "true or false"),
        ({"gains": {"a": {"loguniform": [1, 2], "step": 0.5}}}, "goes with a uniform range"),
        ({"gains": {"a": {"uniform": [1, 2], "step": 3}}}, "gives 1 values"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(tune, message, tmp_path):
    with pytest.raises(robust.StudyError, match=message):
        tuned(threshold(**tune), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_first_example_gets_a_real_front_and_a_clear_gain(tmp_path):
    command("new", "motor", cwd=tmp_path)
    found = json.loads(command("tune", "motor.toml", "--json", cwd=tmp_path).stdout)
    best, default = found["recommended"], found["baseline"]
    assert len(found["front"]) >= 8
    assert best["pass_low"] >= 0.9 > default["pass_high"]
    assert all(best["validated"][name] < value for name, value in default["validated"].items())
    page = (tmp_path / Path(found["report"])).read_text()
    for heading in ("Where it passes, before and after", "All responses", "new gains rescue", "gains along the front"):
        assert heading in page


@pytest.mark.parametrize("tune", [{}, {"pass_rate": 0.95, "confidence": 0.95}])
@pytest.mark.slow
def test_default_gains_that_hold_are_not_replaced_by_worse_ones(tune, tmp_path):
    """Four samples let trials pass that fail on fresh ones. The default is the lowest gain that passes always."""
    settings = {"minimize": {"f": "mean(f)"}, "trials": 96, "gains": {"a": {"uniform": [0, 2]}}, **tune}
    tables = {"uncertain": {"p": {"uniform": [0, 1]}}, "sampling": {"samples": 4}, "require": {"r": "f > p"}}
    assert 0.95 <= tuned(formulas({"f": "a"}, settings, {"a": 1.0}, **tables), tmp_path).recommended.gains["k.a"] <= 1


@pytest.mark.slow
def test_the_verdict_says_that_the_defaults_fail_in_a_corner(tmp_path):
    assert "The default gains fail in a worst case" in tuned(corner(1.5, worst_case=True, trials=64), tmp_path).verdict


def test_figures_near_100_percent_keep_their_digits_and_bounds_are_rounded_outwards():
    assert interval_text(0.999617, 1) == "99.961% to 100.0%"
    assert interval_text(0.89996, 0.95001) == "89.9% to 95.1%"
    assert (share_text(0.99997), setting_text(0.9995)) == ("99.9970%", "99.95%")

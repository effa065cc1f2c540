"""tuned.toml loads, and gives the figures of the recommended point."""

import tomllib

import numpy as np
import pytest
import sympy
import tomli_w

import robust
from tests.helpers import metrics

pytestmark = pytest.mark.slow

PLANT = {
    "parameters": {"drift": 0.5},
    "inputs": {"u": {}},
    "states": {"x": {"initial": 1, "rate": "drift + u"}},
    "outputs": {"x": {}},
}
CONTROLLERS = {"p": {"parameters": {"k": 1}, "commands": {"u": "-k*x"}}}
TIME = {"duration": 2, "step": 0.1}
DRIFT = {"drift": {"uniform": [0, 1]}}
GAINS = {"k": {"loguniform": [0.1, 10]}}


def tables_with(cost="x.rmse + weight*u.effort", gains=GAINS, **tables):
    tune = {"trials": 8, "minimize": {"cost": f"mean({cost})"}, "gains": gains}
    return {"plant": PLANT, "controller": CONTROLLERS, "time": TIME, "tune": tune, **tables}


def as_file(tables, directory, **values):
    (directory / "study.toml").write_text(tomli_w.dumps(tables))
    return robust.load(directory / "study.toml", set=values)


def from_python(tables, directory):
    return robust.Study(**tables, directory=directory)


def assert_reproduced(study, directory, client, weight):
    found = robust.tune(study, directory / "deep/down", client=client)
    results = metrics(robust.load(found.study_file))
    cost = np.mean(results["x.rmse"] + weight * results["u.effort"])
    assert cost == pytest.approx(found.recommended.objectives["cost"], rel=1e-12)
    assert found.recommended.gains != found.baseline.gains
    return found


@pytest.mark.filterwarnings("ignore:.*is varied, but has no effect")
@pytest.mark.parametrize("made", [as_file, from_python])
@pytest.mark.parametrize(
    ("tables", "weight"),
    [
        ({"set": {"weight": "2*half", "half": 0.05}, "units": {"weight": "s"}}, 0.1),
        ({"sweep": {"weight": [0.1, 0.3]}}, np.array([0.1, 0.3])),
        # If this one were dropped, `drift` would be drawn differently.
        ({"uncertain": {"weight": {"choice": [0.2]}, **DRIFT}, "sampling": {"samples": 4}}, 0.2),
        ({"sampling": {"file": "weights.csv"}}, np.array([0.1, 0.4])),
    ],
    ids=["set", "sweep", "uncertain", "listed"],
)
def test_a_name_that_only_an_objective_uses(made, tables, weight, tmp_path, client):
    (tmp_path / "weights.csv").write_text("weight\n0.1\n0.4\n")
    assert_reproduced(made(tables_with(**tables), tmp_path), tmp_path, client, weight)


@pytest.mark.parametrize("made", [as_file, from_python])
def test_gains_that_are_not_the_controllers_and_a_log(made, tmp_path, client):
    (tmp_path / "log.csv").write_text("t,level\n0,0\n2,0.5\n")
    gains = {"u.lag": {"choice": [0, 0.1]}, "x.initial": {"uniform": [0, 1]}, "time.step": {"choice": [0.05, 0.1]}}
    tables = tables_with("x.rmse", gains, set={"x.reference": 'table("log.csv", "level")'})
    found = assert_reproduced(made(tables, tmp_path), tmp_path, client, 0)
    assert "tune" not in tomllib.loads(found.study_file.read_text())


@pytest.mark.filterwarnings("error:.*has no effect")
def test_a_gain_that_only_an_objective_uses(tmp_path, client):
    tables = tables_with("abs(guess - drift)", {"guess": {"choice": [0, 0.5, 1]}}, set={"guess": 0})
    found = robust.tune(as_file(tables, tmp_path), tmp_path / "out", client=client)
    assert robust.load(found.study_file)._plan.system.set["guess"].value == 0.5


def test_values_that_were_set_while_loading(tmp_path, client):
    """One of them fixes an uncertain name, which must leave the other's draws as they were in the tuning."""
    tables = tables_with("x.rmse", uncertain={"x.initial": {"uniform": [1, 2]}, **DRIFT})
    values = {"x.initial": np.int64(1), "x.reference": sympy.Rational(1, 4), "sampling.samples": 4}
    assert_reproduced(as_file(tables, tmp_path, **values), tmp_path, client, 0)


@pytest.mark.filterwarnings("ignore:.*spare")
def test_a_system_that_sets_a_name_which_nothing_uses(tmp_path, client):
    system = robust.System(plant=PLANT, controllers=CONTROLLERS, time=TIME, set={"spare": "spare2", "spare2": 1})
    assert_reproduced(robust.Study(system, tune=tables_with("x.rmse")["tune"]), tmp_path, client, 0)


def test_a_log_that_went_missing_gets_a_warning(tmp_path, client):
    (tmp_path / "log.csv").write_text("t,level\n0,0\n2,0.5\n")
    study = from_python(tables_with("x.rmse", set={"x.reference": 'table("log.csv", "level")'}), tmp_path)
    (tmp_path / "log.csv").unlink()
    with pytest.warns(UserWarning, match="needs an edit before it runs.*log.csv"):
        robust.tune(study, tmp_path / "out", client=client)

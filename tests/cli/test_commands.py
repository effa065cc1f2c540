import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import robust
from tests.helpers import TANK, command


@pytest.mark.slow
def test_a_study_from_run_to_replay_and_export(tank, tmp_path):
    done = command("run", "tank.toml", cwd=tmp_path)
    store = tmp_path / "results/tank.zarr"
    cube = robust.open(store)
    passed = int(cube.passed.sum())
    assert 0 < passed < 192
    assert f"{passed} ({passed / 192:.1%})".replace(".0%", "%") in done.stdout
    assert "192 of 192" in done.stderr

    again = json.loads(command("run", "tank.toml", "--json", "--strict", cwd=tmp_path, status=3).stdout)
    assert (again["passed"], again["controllers"][0]["failing"]) == (passed, {"tracks": 192 - passed})
    assert again["controllers"][0]["median"]["x.rmse"] == pytest.approx(float(cube["x.rmse"].median()))
    assert json.loads(command("status", store, "--json").stdout)["done"] == 192

    tank.unlink()
    at = ["--at", "relay.gain=0.5", "--at", "sample=7"]
    replayed = json.loads(command("replay", store, *at, "-o", tmp_path / "run.csv", "--json").stdout)
    assert replayed["metrics"]["u.tv"] == cube["u.tv"].sel({"relay.gain": 0.5, "sample": 7})
    command("replay", store, *at, "-o", tmp_path / "run.zarr")
    series = pd.read_csv(tmp_path / "run.csv")
    assert series.x.tolist() == xr.open_zarr(tmp_path / "run.zarr", consolidated=False).x.values.tolist()
    assert "left alone" in command("replay", store, *at, "-o", store, status=2).stderr

    command("export", store, "-o", tmp_path / "all.csv")
    assert len(pd.read_csv(tmp_path / "all.csv")) == 192


def test_a_mistake_exits_with_2_and_writes_nothing(tank, tmp_path):
    tank.write_text(TANK.replace("relay.gain = [", "relay.gian = ["))
    done = command("run", "tank.toml", cwd=tmp_path, status=2)
    assert done.stderr == 'tank.toml: [sweep] "relay.gian" is not a name in this study. Did you mean "relay.gain"?\n'
    assert done.stdout == ""
    assert list(tmp_path.iterdir()) == [tank]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "absent.toml: there is no such file"),
        (["run", "tank.toml", "--workers", "0"], "workers must be"),
        (["run", "tank.toml", "--set", "k"], "Write name=value"),
        (["run", "tank.toml", "--set", "kk=1"], 'Did you mean "k"'),
        (["run", "tank.toml", "--shard", "2/2"], "from 0 to N - 1"),
        (["status", "absent.zarr"], "there is no store"),
        (["export", ".", "-o", "out.csv"], "is not a store"),
        (["systems", "bio"], "is not a built-in system"),
    ],
)
def test_bad_arguments_exit_with_2_and_write_nothing(tank, tmp_path, arguments, message):
    assert message in command(*arguments, cwd=tmp_path, status=2).stderr
    assert list(tmp_path.iterdir()) == [tank]


@pytest.mark.slow
def test_systems_lists_every_name_with_its_default():
    assert "bioreactor" in command("systems").stdout
    names = json.loads(command("systems", "bioreactor", "--json").stdout)["names"]
    assert names["smc.delta"]["default"] == 0.05
    meaning = "time between control instants; 0 for a continuous controller"
    assert names["time.control_period"] == {
        "default": 0.6,
        "unit": "s",
        "meaning": meaning,
    }


def test_help_imports_no_heavy_library():
    script = "import sys, robust.cli.main; print({'numpy', 'sympy', 'dask', 'numba', 'xarray'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.slow
def test_new_writes_an_example_and_never_over_a_file(tmp_path):
    assert "motor" in json.loads(command("new", "--json").stdout)
    assert robust.load(robust.new("Motor", tmp_path / "mine.toml")).sizes["controller"] == 1
    (tmp_path / "motor.toml").write_text("mine")
    assert "left alone" in command("new", "motor", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "motor.toml").read_text() == "mine"


FORMULA = """
plant.states.x = { rate = "a + 2*b" }
time = { duration = 1, step = 1 }
uncertain = { a = { uniform = [-1, 1] }, b = { uniform = [-1, 1] } }
sweep.x.initial = [0, 1]
require.low = "x.final < 2.5"
"""


@pytest.mark.slow
def test_the_searches_print_a_row_for_each_cell_and_the_worst_case_replays(tmp_path):
    def printed(*arguments):
        return json.loads(command(*arguments, "--json", cwd=tmp_path).stdout)

    (tmp_path / "f.toml").write_text(FORMULA)
    assert printed("check", "f.toml")["runs"] == 512
    rows = printed("sensitivity", "f.toml", "--metric", "x.final", "--workers", 1)
    assert [(x["x.initial"], x["parameter"], round(x["first"], 2)) for x in rows] == [
        (0, "a", 0.2),
        (0, "b", 0.8),
        (1, "a", 0.2),
        (1, "b", 0.8),
    ]
    risks = printed("risk", "f.toml", "--workers", 1)
    assert [x["probability"] for x in risks] == pytest.approx([0.5**2 / 16, 1.5**2 / 16], rel=0.1)
    _, row = printed("worst", "f.toml", "--metric", "x.final", "--workers", 1, "--seed", 3)
    assert (row["value"], row["at"], row["margin"]) == (4, {"a": 1, "b": 1}, pytest.approx(0.5, rel=0.005))
    assert printed(*shlex.split(row["replay"])[1:-2])["metrics"]["x.final"] == row["value"]


@pytest.mark.slow
def test_run_and_the_report_say_why_a_scenario_diverged(tmp_path):
    study = "time = { duration = 1, step = 0.1 }\nsweep.a = [1, -4]\n[plant]\nparameters.a = 1\n"
    (tmp_path / "root.toml").write_text(study + 'states.x = { rate = "sqrt(a + 1)" }')
    cause = "diverged at t = 0: sqrt(a + 1) in x.rate has no value, with a + 1 = -3, a = -4."
    assert f"sample 0 with a = -4 {cause}" in command("run", "root.toml", cwd=tmp_path).stdout
    assert cause in robust.report(tmp_path / "results/root.zarr").read_text()

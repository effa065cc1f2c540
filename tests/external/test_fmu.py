"""FMUs as plants and controllers, against FMPy's own simulation and closed forms."""

import shutil
import sys

import fmpy
import numpy as np
import pytest

import robust
from tests.external import fmus
from tests.helpers import command, metrics

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")]

TIME = {"duration": 2, "step": 0.05}
END = {"end": {"final": "level"}}


@pytest.fixture(scope="module", params=[2, 3], ids=["FMI 2", "FMI 3"])
def tank(request, tmp_path_factory):
    return fmus.tank(tmp_path_factory.mktemp("fmu") / "tank.fmu", request.param)


def test_a_plant_follows_fmpys_own_simulation(tank):
    values = {"valve_k": 0.8, "level0": 2, "valves": 3, "open.inflow": "1 + sin(3*t)"}
    run = robust.replay(robust.Study(plant=robust.Plant.from_fmu(tank), time=TIME, set=values))
    inflow = np.array(
        list(zip(run.t.values, 1 + np.sin(3 * run.t.values), strict=True)), [("time", float), ("inflow", float)]
    )
    starts = {"valve.k": 0.8, "level0": 2, "valves": 3}
    exact = fmpy.simulate_fmu(str(tank), stop_time=2, output_interval=0.05, start_values=starts, input=inflow)
    np.testing.assert_allclose(run.level, exact["level"], rtol=1e-12)


def test_sensors_actuators_and_noise_work_as_with_equations(tank):
    devices = {
        "inputs": {"inflow": {"min": 0, "max": 3, "delay": 0.1, "initial": 0}},
        "outputs": {"level": {"reference": 2, "noise": "normal(0.05)", "delay": 0.05}},
    }
    equations = {"states": {"level": {"initial": 1, "rate": "inflow - valve_k*level"}}, "parameters": {"valve_k": 0.5}}
    tables = {
        "controller": {"pi": {"commands": {"inflow": "tf(level.error, (3*z - 2.8)/(z - 1))"}}},
        "time": TIME | {"control_period": 0.1},
        "uncertain": {"valve_k": {"uniform": [0.2, 1]}},
        "sampling": {"samples": 8},
    }
    found, exact = (metrics(robust.Study(plant=x | devices, **tables)) for x in ({"fmu": tank}, equations))
    for name in ("level.iae", "inflow.tv"):
        np.testing.assert_allclose(found[name], exact[name], rtol=1e-6)


def test_an_input_rests_at_its_start_value_unless_another_is_given(tank):
    def first(**given):
        plant = robust.Plant.from_fmu(tank, inputs={"inflow": {"delay": 0.5, **given}})
        return robust.replay(robust.Study(plant=plant, time=TIME))["inflow.applied"][0]

    assert (first(), first(initial=0)) == (0.25, 0)


def test_a_crash_a_hang_and_an_error_each_mark_just_their_scenario(tank, tmp_path):
    plant = robust.Plant.from_fmu(tank, timeout=1)
    study = robust.Study(plant=plant, time=TIME, sweep={"mode": [0, 1, 2, 3, 4, 4.5]}, metrics=END)
    cube = robust.run(study, tmp_path / "a.zarr").squeeze()
    np.testing.assert_array_equal(cube.diverged_at, [np.nan, 0.5, 0.5, 0.5, np.nan, 0])
    np.testing.assert_allclose(cube.end[[0, 4]], np.exp(-1))
    causes = [case["cause"] for case in robust.status(tmp_path / "a.zarr")["divergences"]]
    for cause, words in zip(
        causes, ["Segmentation fault", "`timeout` of 1 s", "DoStep failed", "mode is 4.5"], strict=True
    ):
        assert words in cause
    run = robust.replay(cube, {"mode": 1}, study=study)
    assert run.attrs["cause"] == causes[0]
    np.testing.assert_allclose(run.level, np.exp(-0.05 * np.arange(11) / 2))


def test_a_controller_in_pythonfmu_closes_the_loop_on_an_fmu(tank, tmp_path):
    law = {"fmu": fmus.pi_controller(tmp_path), "reads": ["level.error"], "drives": ["inflow"]}
    plant = robust.Plant.from_fmu(tank, outputs={"level": {"reference": 2}})
    time = TIME | {"control_period": 0.1}
    study = robust.Study(plant=plant, controller={"pi": law}, time=time, sweep={"pi.kp": [1, 2, 4]}, metrics=END)
    level, integral, gains = 1, 0, np.array([1, 2, 4])
    for _ in range(20):
        integral += 0.1 * (2 - level)
        steady = (gains * (2 - level) + integral) / 0.5
        level = steady + (level - steady) * np.exp(-0.05)
    np.testing.assert_allclose(metrics(study)["end"], level, rtol=1e-12)


def test_the_commands_list_its_names_run_it_and_need_no_fmu_afterwards(tank, tmp_path):
    shutil.copy(tank, tmp_path)
    listed = command("systems", "tank.fmu", cwd=tmp_path).stdout
    assert all(name in listed for name in ("valve_k", "inflow", "level.rmse"))
    text = 'time = { duration = 2, step = 0.1 }\nplant.fmu = "tank.fmu"\nsweep.mode = [0, 1]\n'
    (tmp_path / "study.toml").write_text(text)
    command("check", "study.toml", cwd=tmp_path)
    assert "tank.fmu crashed" in command("run", "study.toml", cwd=tmp_path).stdout
    (tmp_path / "tank.fmu").unlink()
    assert "mode = 1.0, sample = 0 diverged at t = 0.5" in command("status", "results/study.zarr", cwd=tmp_path).stdout
    command("report", "results/study.zarr", cwd=tmp_path)


@pytest.mark.parametrize(
    ("options", "fields", "message"),
    [
        ({"kind": "ModelExchange"}, {}, "model exchange only"),
        ({"platform": "win64"}, {}, "no binary for linux64; it has win64"),
        ({"version": 3, "platform": "aarch64-darwin"}, {}, "it has aarch64-darwin"),
        ({}, {"outputs": {"levl": {}}}, 'not an output of .*"level"'),
        ({}, {"parameters": {"valvek": 3}}, 'not a parameter of .*"valve_k"'),
        ({}, {"inputs": {"flow": {}}}, "not an input"),
        ({}, {"parameters": {"valve_k": "t"}}, "cannot change during a run"),
    ],
)
def test_what_cannot_run_gets_a_clear_message(options, fields, message, tmp_path):
    with pytest.raises(robust.StudyError, match=message):
        robust.Study(plant=robust.Plant.from_fmu(fmus.tank(tmp_path / "a.fmu", **options), **fields), time=TIME)


def test_a_file_that_is_no_fmu_and_a_missing_fmpy_get_one_too(tmp_path, monkeypatch):
    (tmp_path / "a.fmu").write_text("no")
    with pytest.raises(robust.StudyError, match="cannot be read as an FMU"):
        robust.Plant.from_fmu(tmp_path / "a.fmu")
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(robust.StudyError, match="pip install fmpy"):
        robust.Plant.from_fmu(tmp_path / "a.fmu")

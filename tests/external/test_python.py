"""Controllers in Python: against plain loops, through every command, and when they misbehave."""

import functools
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import sparse

import robust
from tests.external import laws
from tests.helpers import bits, command, finished_chunks, metrics, one_state, started, wait_until

pytestmark = pytest.mark.slow

CART = """
time = {{ duration = {duration}, step = 0.05, control_period = 0.1 }}

[plant]
parameters = {{ mass = 1, idle = 0 }}
inputs.u = {{ min = -1, max = 1 }}
states = {{ x = {{ initial = 1, rate = "v" }}, v = {{ rate = "u/mass + 0*idle" }} }}
outputs = {{ x = {{}} }}
sensors = {{ v = {{}} }}

[controller.c]
python = "laws.py:{law}"
reads = ["x", "v", "x.error", "u"]
drives = ["u"]
parameters = {{ weight = 0.05 }}
batch = {batch}

[uncertain]
mass = {{ uniform = [0.8, 1.5] }}
idle = {{ uniform = [0, 1] }}

[sampling]
samples = {samples}

[tune]
trials = 8
gains.weight = {{ loguniform = [0.01, 0.3] }}
"""
BOTH = pytest.mark.parametrize("law", ["mpc", "network"])


def cart(folder, law, samples=4, duration=3):
    shutil.copy(laws.__file__, folder)
    text = CART.format(law=law, batch=str(law == "network").lower(), samples=samples, duration=duration)
    (folder / "cart.toml").write_text(text)
    return folder / "cart.toml"


def integrator(make, parameters=None, batch=False, timeout=60, **tables):
    law = robust.Controller.external(
        make, reads=["x"], drives=["u"], parameters=parameters, batch=batch, timeout=timeout
    )
    plant = {"inputs": {"u": {"min": -5, "max": 5}}, "states": {"x": {"initial": 1, "rate": "u"}}, "outputs": {"x": {}}}
    return robust.Study(plant=plant, controller={"c": law}, time={"duration": 1, "step": 0.1}, **tables)


@BOTH
def test_it_gives_what_a_plain_loop_gives_on_threads_and_on_workers(law, tmp_path, client):
    study = cart(tmp_path, law, samples=6 if law == "mpc" else 150)
    cube = robust.run(study, tmp_path / "here.zarr")
    exact = [laws.plain_loop(getattr(laws, law), 0.05, mass, 30) for mass in cube.mass.values]
    np.testing.assert_allclose(cube["x.final"].squeeze(), exact, atol=1e-7)
    assert (cube["u.saturation"] > 0).all() or law == "network"
    loaded = robust.load(study)
    (tmp_path / "laws.py").unlink()
    assert bits(robust.run(loaded, tmp_path / "there.zarr", client=client)) == bits(cube)


@BOTH
def test_sensitivity_and_tuning_work_with_it(law, tmp_path):
    study = cart(tmp_path, law)
    indices = robust.sensitivity(study, "x.final", samples=64 if law == "mpc" else 1024).squeeze()
    assert indices.total.sel(parameter="idle") == 0
    assert indices.total.sel(parameter="mass") == pytest.approx(1, abs=0.2)
    tuning = robust.tune(study, tmp_path / "tuning")
    tuned = metrics(robust.load(tuning.study_file))["x.final"]
    masses = robust.load(study)._plan.scenarios()["mass"]
    exact = [laws.plain_loop(getattr(laws, law), tuning.recommended.gains["c.weight"], mass, 30) for mass in masses]
    np.testing.assert_allclose(tuned, exact, atol=1e-7)


@BOTH
def test_a_run_resumes_after_kill_9_to_the_same_bits(law, tmp_path):
    study = cart(tmp_path, law, samples=48 if law == "mpc" else 2048, duration=40)
    process = started("run", study, "-o", tmp_path / "killed.zarr", "--workers", 1)
    wait_until(lambda: finished_chunks(tmp_path / "killed.zarr") >= 2)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    counts = robust.status(tmp_path / "killed.zarr")
    assert counts["done"] < counts["total"]
    assert counts["diverged"] == 0
    assert bits(robust.run(study, tmp_path / "killed.zarr")) == bits(robust.run(study, tmp_path / "whole.zarr"))


@pytest.mark.parametrize("batch", [False, True])
def test_misbehaviour_marks_its_scenario_with_the_cause_and_the_others_finish(batch, tmp_path):
    def make(params):
        mode = np.asarray(params["mode"])
        if (mode == 6).any():
            raise KeyError("no gains for this")

        def law(t, y):
            if t > 0.25 and (mode == 1).any():
                raise ValueError("infeasible")
            if t > 0.25 and (mode == 3).any():
                os.abort()
            if t > 0.25 and (mode == 4).any():
                time.sleep(100)
            return np.where(t > 0.25, np.select([mode == 2, mode == 5], [np.nan, np.inf], -y[0]), -y[0])

        return law

    study = integrator(make, {"mode": 0}, batch, timeout=1, sweep={"c.mode": list(range(8))})
    cube = robust.run(study, tmp_path / "a.zarr").squeeze()
    np.testing.assert_allclose(cube["x.final"], [0.9**10, *[np.nan] * 6, 0.9**10])
    np.testing.assert_array_equal(cube.diverged_at[1:7], [0.3] * 5 + [0])
    causes = {case["at"]["c.mode"]: case["cause"] for case in robust.status(tmp_path / "a.zarr")["divergences"]}
    words = [
        "ValueError: infeasible (line",
        "nan for u",
        "Aborted",
        "`timeout`",
        "inf for u",
        "KeyError",
    ]
    assert [word in causes[mode] for mode, word in enumerate(words, 1)] == [True] * 6
    assert robust.replay(study, {"c.mode": 1}).attrs["cause"] == causes[1]


def test_the_law_is_called_once_an_instant_and_keeps_its_memory():
    def make(params):
        times = []

        def law(t, y):
            times.append(t)
            return len(times) + 10 * (t != 0.3 * (len(times) - 1))

        return law

    run = robust.replay(integrator(make, set={"time.control_period": 0.3}))
    assert run.u[:9].values.tolist() == [1, 1, 1, 2, 2, 2, 3, 3, 3]


def test_a_plant_that_diverges_is_explained_and_the_law_never_sees_a_nan():
    def make(params):
        return lambda t, y: os.abort() if np.isnan(y).any() else -y[0]

    study = integrator(make, batch=True, sweep={"limit": [0.45, 9]}, set={"x.noise": "0*sqrt(limit - t)"})
    np.testing.assert_array_equal(metrics(study)["diverged_at"], [0.5, np.nan])
    assert "sqrt(limit - t) in x.noise has no value" in robust.replay(study, {"limit": 0.45}).attrs["cause"]


def test_what_the_machine_lacks_is_an_error_and_no_result(tmp_path):
    def make(params):
        import a_solver_that_is_not_installed  # noqa: F401

    with pytest.raises(robust.RunError, match="cannot run on this machine: ModuleNotFoundError"):
        robust.run(integrator(make), tmp_path / "a.zarr")
    assert robust.status(tmp_path / "a.zarr")["done"] == 0


def test_only_a_study_runs_its_code_and_a_changed_file_is_another_study(tmp_path):
    study = cart(tmp_path, "mpc")
    (tmp_path / "gains.py").write_text("K = 1\n")
    code = "import gains\nopen('ran', 'w')\ndef mpc(params):\n    return lambda t, y: -gains.K * y[0]\n"
    (tmp_path / "laws.py").write_text(code)
    robust.load(study)
    assert not (tmp_path / "ran").exists()
    cube = robust.run(study, tmp_path / "a.zarr")
    (tmp_path / "ran").unlink()
    assert "gains.K" not in (tmp_path / "a.zarr/zarr.json").read_text()
    for line in ("run cart.toml -o a.zarr", "report a.zarr", "export a.zarr -o a.csv", "status a.zarr"):
        command(*line.split(), cwd=tmp_path)
    robust.summary(cube)
    with pytest.raises(robust.StudyError, match="give its study too"):
        robust.replay(cube, {"sample": 0})
    assert not (tmp_path / "ran").exists()
    assert robust.replay(cube, {"sample": 0}, study=study).x[-1] == cube["x.final"][0, 0]
    (tmp_path / "gains.py").write_text("K = 2\n")
    with pytest.raises(robust.StudyError, match="different study"):
        robust.run(study, tmp_path / "a.zarr")
    assert (
        "as it was" in command("replay", "a.zarr", "--at", "sample=0", "--study", study, cwd=tmp_path, status=2).stderr
    )


def test_a_batch_with_its_axes_mixed_up_gives_no_numbers():
    def make(params):
        return lambda t, y: -params["k"] * (y @ np.array([1, 0.5]))

    law = robust.Controller.external(make, reads=["x", 1], drives=["u"], parameters={"k": 1}, batch=True)
    plant = {"inputs": {"u": {}}, "outputs": {"x": {}}}
    study = one_state("u", plant=plant, controller={"c": law}, sweep={"c.k": [1, 2, 3, 4]})
    assert (metrics(study)["diverged_at"] == 0).all()


def test_a_function_carries_its_caches_and_attributes_and_starts_afresh_in_each_scenario():
    calls = []

    @functools.cache
    def gain():
        return 1

    def law(t, y):
        calls.append(t)
        return -law.k * gain() * y[0] * (len(calls) <= 10)

    law.k = 5
    study = integrator(lambda params: law, sampling={"samples": 3}, set={"x.noise": "normal(1e-300)"})
    law.k = 1
    assert study._plan.system.codes != integrator(lambda params: law)._plan.system.codes
    np.testing.assert_allclose(metrics(study)["x.final"], 0.5**10)


def test_what_a_function_imports_is_a_part_of_it(tmp_path, monkeypatch):
    def make(params):
        from my_gains.table import K

        return lambda t, y: -K * y[0]

    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_gains").mkdir()
    studies = []
    for gain in (1, 5):
        (tmp_path / "my_gains/table.py").write_text(f"K = {gain}")
        studies.append(integrator(make))
    assert studies[0]._plan.system.codes != studies[1]._plan.system.codes
    np.testing.assert_allclose([metrics(study)["x.final"] for study in studies], [0.9**10, 0.5**10])


def test_each_run_reads_its_data_again_and_check_sees_a_memory_between_scenarios(tmp_path):
    code = "K = float(open('k.txt').read())\nruns = []\n"
    code += "def make(params):\n    runs.append(1)\n    return lambda t, y: -K * len(runs) * y"
    (tmp_path / "law.v2.py").write_text(code)
    law = {"python": "law.v2.py:make", "reads": ["x"], "drives": ["u"]}
    tables = {"controller": {"c": law}, "directory": tmp_path, "state": {"initial": 1}}
    study = one_state("u", step=0.1, plant={"inputs": {"u": {}}, "outputs": {"x": {}}}, **tables)
    for gain in (1, 5):
        (tmp_path / "k.txt").write_text(str(gain))
        cube = robust.run(study, tmp_path / "a.zarr", overwrite=True)
        assert cube["x.final"].item() == pytest.approx((1 - gain / 10) ** 10)
    with pytest.warns(UserWarning, match="halving|run again") as notes:
        robust.check(study)
    assert "other results when they are run again" in str(notes[0].message)


def test_a_hang_leaves_no_process_behind_and_a_solvers_own_time_out_is_a_result(tmp_path):
    def make(params):
        if params["mode"]:
            raise TimeoutError("no convergence")
        solver = subprocess.Popen(["sleep", "100"])
        (tmp_path / "pid").write_text(str(solver.pid))
        solver.wait()

    assert (metrics(integrator(make, {"mode": 0}, timeout=0.5, sweep={"c.mode": [0, 1]}))["diverged_at"] == 0).all()
    status = Path("/proc", (tmp_path / "pid").read_text(), "status")
    wait_until(lambda: not status.exists() or "zombie" in status.read_text(), 10)


def test_only_the_codes_own_time_counts_and_only_up_to_the_end():
    def make(params):
        return lambda t, y: os.abort() if t > 0.99 else -y[0]

    slow = integrator(make, timeout=0.05, set={"time.step": 1e-8, "time.control_period": 0.5})
    assert metrics(slow)["x.final"] == pytest.approx(0.25)
    assert robust.replay(integrator(make)).attrs["metrics"]["x.final"] == pytest.approx(0.9**10)


def test_rerunning_a_cell_keeps_the_hash():
    def hashed(uses):
        system, matrix = control.ss(-1, 1, 1, 1), sparse.csc_matrix(np.eye(2))
        for _ in range(uses):
            matrix.max()
        return robust.Controller.external(lambda params: (system, matrix), reads=["x"], drives=["u"]).python

    assert hashed(0) == hashed(1)


SCRIPT = """
import numpy as np, robust
{padding}
GAINS = np.array([{gain}])
class Law:
    kinds = {{"a", "b", "c"}}
    def __call__(self, t, y):
        return -helper(y) if "a" in self.kinds else None
def helper(y, depth=1):
    return helper(y, 0) if depth else {sign}GAINS @ y
def make(params):
    return Law()
print(robust.Controller.external(make, reads=["x"], drives=["u"]).python.sha256)
"""


def test_a_functions_hash_follows_its_code_and_values_and_nothing_else(tmp_path):
    def hashed(name, padding="", gain=1.0, sign=""):
        Path(tmp_path, name).write_text(SCRIPT.format(padding=padding, gain=gain, sign=sign))
        return subprocess.check_output([sys.executable, tmp_path / name])

    first = hashed("a.py")
    assert hashed("b.py", padding="\n\nunused = 1\n") == first
    assert len({first, hashed("a.py", gain=1.5), hashed("a.py", sign="-")}) == 3


@pytest.mark.parametrize(
    ("fields", "tables", "message"),
    [
        ({"python": "none.py:make"}, {}, "there is no file"),
        ({"python": "law.py"}, {}, 'Write python = "file.py:make"'),
        ({"python": "broken.py:make"}, {}, "not valid Python"),
        ({"drives": ["w"]}, {}, '"w" is not an input'),
        ({"drives": []}, {}, "needs the inputs that it commands"),
        ({"reads": ["hidden"]}, {}, "not measured"),
        ({"parameters": {"k": "t"}}, {}, "Add the signal to `reads`"),
        ({}, {"set": {"time.control_period": 0}}, "control_period above 0"),
        ({"timeout": 0}, {}, "seconds that one call may take"),
    ],
)
def test_mistakes_get_a_clear_message(fields, tables, message, tmp_path):
    (tmp_path / "law.py").write_text("make = None")
    (tmp_path / "broken.py").write_text("def make(:")
    plant = {"inputs": {"u": {}}, "states": {"x": {"rate": "u"}, "hidden": {"rate": 1}}, "outputs": {"x": {}}}
    law = {"python": "law.py:make", "reads": ["x"], "drives": ["u"]} | fields
    with pytest.raises(robust.StudyError, match=message):
        robust.Study(
            plant=plant, controller={"c": law}, time={"duration": 1, "step": 0.1}, directory=tmp_path, **tables
        )


@pytest.mark.parametrize(
    ("answer", "message"), [(None, "real numbers"), ([1, 2], r"the shape (1,)"), (1j, "real numbers")]
)
def test_a_wrong_answer_is_named(answer, message):
    assert message in robust.replay(integrator(lambda params: lambda t, y: answer)).attrs["cause"]

"""Small work stays in this process, and a notebook keeps its workers."""

import os
import signal
import subprocess
import sys
import threading
import time

import nbformat
import psutil
import pytest
from nbclient import NotebookClient

import robust
from robust.engine import compiled_loop
from robust.execution import tasks
from tests.helpers import TANK, bits, function_study, one_state, wait_until

HEAVY = ("dask", "distributed", "holoviews", "optuna", "pandas", "pydantic", "scipy", "sympy", "xarray", "zarr")


@pytest.fixture
def no_cluster(monkeypatch):
    def refuse(*_):
        raise AssertionError("a cluster was started")

    monkeypatch.setattr("robust.execution.local_cluster.local_client", refuse)


def test_small_work_starts_no_cluster_and_makes_the_same_files(tank, tmp_path, client, no_cluster):
    here, there = tmp_path / "here.zarr", tmp_path / "there.zarr"
    assert bits(robust.run(tank, here)) == bits(robust.run(tank, there, client=client))
    assert {x.relative_to(here) for x in here.rglob("*")} == {x.relative_to(there) for x in there.rglob("*")}


def test_workers_do_not_keep_the_study_of_a_store_that_was_overwritten(tmp_path, client):
    """The order of stiff states moves their last bits, but leaves the store's token as it is."""
    rates = {"x": "p*(y - x^3) + z + 1", "y": "x - exp(y) - z*y", "z": "x*y - 7*z"}
    for order in ("xyz", "zyx"):
        states = {name: {"rate": rates[name], "stiff": True} for name in order}
        study = one_state(plant={"states": states}, step=0.25, sweep={"p": list(range(1, 200))})
        there = robust.run(study, tmp_path / "there.zarr", overwrite=True, client=client, progress=False)
        assert bits(there) == bits(robust.run(study, tmp_path / f"{order}.zarr", progress=False))


@pytest.mark.slow
def test_searches_give_the_same_here_as_on_workers(client, no_cluster):
    study = function_study("a + b^2", {name: {"uniform": [0, 1]} for name in "ab"}, require={"r": "f < 1.9"})
    assert robust.worst(study, "f").identical(robust.worst(study, "f", client=client))
    assert robust.risk(study, runs=5000).identical(robust.risk(study, runs=5000, client=client))


def test_a_chunk_that_keeps_failing_here_is_recorded_and_the_others_are_kept(tank, tmp_path, monkeypatch):
    write_chunk = tasks.write_chunk
    monkeypatch.setattr(tasks, "write_chunk", lambda cube, x: 1 / 0 if x == (0, 1, 0) else write_chunk(cube, x))
    with pytest.raises(robust.RunError, match=r"1 of 6 chunks kept failing.*ZeroDivisionError"):
        robust.run(tank, tmp_path / "cube.zarr")
    counts = robust.status(tmp_path / "cube.zarr")
    assert (counts["done"], counts["errors"]) == (160, 32)


def test_large_work_goes_to_dask(tank, tmp_path, no_cluster):
    with pytest.raises(AssertionError, match="a cluster was started"):
        robust.run(robust.load(tank, set={"time.duration": 1e6}), tmp_path / "long.zarr")


@pytest.mark.slow
def test_an_interrupt_stops_a_kernel_that_has_minutes_to_go_and_keeps_none_of_it(tmp_path, monkeypatch):
    monkeypatch.setenv("ROBUST_SMALL_WORK", "1e9")
    study = one_state("sin(tanh(x))^1.5 + exp(-x)", duration=1e7, sampling={"samples": 64})
    started, write_chunk = threading.Event(), tasks.write_chunk
    monkeypatch.setattr(tasks, "write_chunk", lambda *arguments: started.set() or write_chunk(*arguments))

    def interrupt():
        started.wait()
        time.sleep(1)
        os.kill(os.getpid(), signal.SIGUSR1)

    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            robust.run(study, tmp_path / "cube.zarr")
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("robust")]
    assert robust.status(tmp_path / "cube.zarr") == {"total": 64, "done": 0, "diverged": 0, "errors": 0, "causes": []}


def test_searches_and_tuning_compute_only_the_metrics_that_they_use(tank, tmp_path, monkeypatch):
    computed, kernel = set(), compiled_loop.Kernel
    monkeypatch.setattr(
        compiled_loop, "Kernel", lambda program, names: computed.update(names) or kernel(program, names)
    )
    tune = '[tune]\ntrials = 2\nminimize.cost = "mean(u.tv)"\ngains.gain = { uniform = [0.1, 1] }'
    tank.write_text(TANK.replace("relay.gain = [0.1, 0.5, 1]", "") + tune)
    robust.worst(tank, "x.peak", runs=1024)
    assert computed == {"x.peak", "x.rmse"}
    computed.clear()
    robust.tune(tank, tmp_path / "tuning")
    assert computed == {"u.tv", "x.rmse"}


@pytest.mark.slow
def test_the_command_run_imports_no_heavy_library_for_a_small_study(tank, tmp_path):
    script = f"""
import sys
from robust.cli.main import app
app(["run", "tank.toml"], standalone_mode=False)
print(sorted(set({HEAVY}) & set(sys.modules) - {{"pydantic"}}))  # Typer imports that itself
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).endswith("\n[]\n")


@pytest.mark.slow
def test_a_notebooks_workers_stay_up_and_end_when_idle_and_at_exit(tank, tmp_path, monkeypatch):
    monkeypatch.setenv("ROBUST_SMALL_WORK", "0")
    code = """
import time, psutil, robust
from robust.execution import standing_workers

def workers():
    return [child.pid for child in psutil.Process().children() if "spawn_main" in " ".join(child.cmdline())]

def run():
    assert robust.run("tank.toml", workers=1, overwrite=True, progress=False).status.all()
    return workers()

first = run()
standing_workers.IDLE_SECONDS = 0.5
assert len(first) == 1 and run() == first
while psutil.pid_exists(first[0]):
    time.sleep(0.1)
standing_workers.IDLE_SECONDS = 300
print(*run())
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    NotebookClient(notebook, timeout=100, resources={"metadata": {"path": tmp_path}}).execute()
    (output,) = notebook.cells[0].outputs
    wait_until(lambda: not psutil.pid_exists(int(output.text)) or psutil.Process(int(output.text)).status() == "zombie")

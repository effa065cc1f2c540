import itertools
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import robust
from robust.execution.tasks import simulate
from robust.store import preparation
from robust.store.files import Files
from robust.store.store import Store
from tests.helpers import TANK, bits, command, one_state, snapshot


def fill(cube):
    """Runs what is missing, in this process."""
    for index in cube.indices():
        if not cube.is_finished(index):
            cube.write(index, simulate(cube.plan, "relay", cube.scenarios(index)))


@pytest.mark.parametrize("task", ["create", "extend", "overwrite"])
@pytest.mark.slow
def test_a_crash_at_any_write_leaves_a_store_that_resumes(task, store, tank, tmp_path, monkeypatch):
    whole, plan = bits(store), robust.load(tank)._plan
    earlier = {"extend": {"sampling.samples": 40}, "overwrite": {"u.max": 1, "sampling.samples": 20}}
    if task != "create":
        fill(preparation.prepare(tmp_path / "earlier.zarr", robust.load(tank, set=earlier[task])._plan))

    def crashing(method):
        def wrapper(*arguments):
            if next(operations) == last:
                raise KeyboardInterrupt
            return method(*arguments)

        return wrapper

    for last in itertools.chain(range(24), range(24, 10_000, 7)):
        path, operations = tmp_path / f"{last}.zarr", itertools.count()
        if task != "create":
            shutil.copytree(tmp_path / "earlier.zarr", path)
        with monkeypatch.context() as patch:
            for name in ("write", "delete"):
                patch.setattr(Files, name, crashing(getattr(Files, name)))
            try:
                fill(preparation.prepare(path, plan, overwrite=task == "overwrite"))
                break
            except KeyboardInterrupt:
                pass
        fill(preparation.prepare(path, plan, overwrite=task == "overwrite"))
        assert bits(path) == whole, last
    assert last > 60


KILLED_IN_CREATION = """
import os, pathlib, sys, robust
renames, replace = iter(range(99)), pathlib.Path.replace
pathlib.Path.replace = lambda *a: os.kill(os.getpid(), 9) if next(renames) == int(sys.argv[3]) else replace(*a)
robust.run(sys.argv[1], sys.argv[2])
"""


@pytest.mark.slow
@pytest.mark.parametrize("renames", [0, 1, 10, 21])
def test_kill_9_while_the_store_is_being_made(renames, store, tank, tmp_path, client):
    path = tmp_path / "killed.zarr"
    assert (
        subprocess.run([sys.executable, "-c", KILLED_IN_CREATION, tank, path, str(renames)]).returncode
        == -signal.SIGKILL
    )
    with pytest.raises((robust.RunError, robust.StudyError), match=r"half made|no store"):
        robust.open(path)
    assert bits(robust.run(tank, path, client=client)) == bits(store)
    assert not list(path.rglob("*.partial"))


def flipped(data):
    return data[:30] + bytes([data[30] ^ 1]) + data[31:]


@pytest.mark.parametrize(
    ("key", "damage"),
    [
        ("x.rmse/c.0.1.0", lambda data: data[:-3]),
        ("x.rmse/c.0.1.0", flipped),
        ("passed/c.0.0.1", None),
        ("diverged_at/c.0.0.0", None),
        ("status/c.0.2.1", lambda data: b""),
        ("status/c.0.2.1", None),
        ("k/c.0", lambda data: data[:20]),
        ("controller/c.0", None),
        ("u.tv/zarr.json", lambda data: b"{"),
    ],
)
def test_verify_finds_damage_and_the_next_run_redoes_it(key, damage, store, tank, tmp_path, client):
    whole = bits(store)
    (store / key).write_bytes(damage((store / key).read_bytes())) if damage else (store / key).unlink()
    assert robust.status(store, verify=True)["damaged"] == [key]
    with pytest.raises(robust.RunError, match="damaged"):
        robust.export(store, tmp_path / "out.csv")
    assert bits(robust.run(tank, store, client=client)) == whole
    assert robust.status(store, verify=True)["damaged"] == []


def test_verify_exits_with_1(store):
    (store / "x.iae/c.0.0.0").write_bytes(b"")
    assert json.loads(command("status", store, "--verify", "--json", status=1).stdout)["done"] == 160


@pytest.mark.parametrize(
    ("old", "new", "difference"),
    [
        ("u - outflow", "u - 2*outflow", r'\[plant\] states.x.rate was "u - outflow", and is now "u - 2\*outflow"'),
        ("samples = 64", "samples = 64\nseed = 1", r"\[sampling\] seed was 0, and is now 1"),
        ("samples = 64", "samples = 32", "a store never shrinks"),
        ("[0.1, 0.5, 1]", "[0.1, 0.5, 2]", r"\[sweep\] relay.gain was"),
        ("[0.5, 1.5]", "[0.5, 1.6]", r"\[uncertain\] k.uniform was"),
        ("0.5 * z", "0.6 * z", r"\[controller\] relay.let.s was"),
        ("step = 0.01", "step = 0.01\nmethod = 'euler'", r"\[time\] method was"),
        ("[set]", "[set]\nu.lag = 0.1", r"\[set\] u.lag was not given"),
    ],
)
def test_a_study_with_other_numbers_is_refused_with_the_difference(old, new, difference, store, tank):
    before = snapshot(store)
    tank.write_text(TANK.replace(old, new))
    with pytest.raises(robust.StudyError, match=difference):
        robust.run(tank, store)
    assert snapshot(store) == before


def test_other_tables_are_refused(tank, tmp_path):
    tank.write_text(TANK.replace("[set]", """[set]\nx.reference = 'table("log.csv", "r")'"""))
    (tmp_path / "log.csv").write_text("t,r\n0,1\n10,1\n")
    preparation.prepare(tmp_path / "cube.zarr", robust.load(tank)._plan)
    (tmp_path / "log.csv").write_text("t,r\n0,2\n10,2\n")
    with pytest.raises(robust.StudyError, match=r"log.csv, column r.* has changed"):
        robust.run(tank, tmp_path / "cube.zarr")


def test_labels_comments_and_spelling_are_no_difference(store, tank):
    chunks = {path: time for path, time in snapshot(store).items() if path.name != "zarr.json"}
    tank.write_text(
        "# new\n"
        + TANK.replace("A tank", "Renamed")
        .replace('"m"', '"ft"')
        .replace("k * sqrt(x)", "k*sqrt( x )")
        .replace("= 1.0", "= 1")
    )
    cube = robust.run(tank, store)
    assert (cube.attrs["title"], cube["x.rmse"].units) == ("Renamed", "ft")
    assert snapshot(store).items() >= chunks.items()


def test_overwrite_replaces_only_our_own_stores(store, tank, tmp_path, client):
    import xarray as xr

    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/thesis.tex").write_text("years of work")
    xr.Dataset({"a": ("x", [1.0])}).to_zarr(tmp_path / "theirs.zarr", consolidated=False)
    before = snapshot(tmp_path)
    for path in ("folder", "folder/thesis.tex", "theirs.zarr", "."):
        with pytest.raises(robust.StudyError, match="left alone"):
            robust.run(tank, tmp_path / path, overwrite=True)
    assert snapshot(tmp_path) == before

    other = robust.load(tank, set={"relay.gain": 1, "k": 1})
    assert bits(robust.run(other, store, overwrite=True, client=client)) == bits(
        robust.run(other, tmp_path / "b.zarr", client=client)
    )


@pytest.mark.parametrize("method", ["sobol", "halton", "random"])
@pytest.mark.slow
def test_more_samples_extend_the_cube_to_the_bits_of_a_fresh_run(method, tank, tmp_path, client):
    small, large = (robust.load(tank, set={"sampling.method": method, "sampling.samples": n}) for n in (70, 150))
    store = tmp_path / "cube.zarr"
    robust.run(small, store, client=client)
    stale, first = Store.at(store), snapshot(store)[store / "x.rmse/c.0.0.0"]
    assert bits(robust.run(large, store, client=client)) == bits(
        robust.run(large, tmp_path / "fresh.zarr", client=client)
    )
    assert snapshot(store)[store / "x.rmse/c.0.0.0"] == first
    with pytest.raises(robust.RunError, match="extended"):  # a writer left over from the smaller run
        stale.write((0, 0, 0), {})


def test_a_latin_hypercube_cannot_be_extended(tank, tmp_path):
    preparation.prepare(tmp_path / "cube.zarr", robust.load(tank, set={"sampling.method": "lhs"})._plan)
    with pytest.raises(robust.StudyError, match="only sobol, halton, random"):
        robust.run(robust.load(tank, set={"sampling.method": "lhs", "sampling.samples": 128}), tmp_path / "cube.zarr")


def test_stored_draws_are_used_even_if_this_machine_would_draw_others(store, tank, client):
    cube = Store.at(store)
    draws = np.nextafter(cube.coordinates["k"].read((0,)), 9)
    cube.coordinates["k"].write((0,), draws)
    extended = robust.run(robust.load(tank, set={"sampling.samples": 80}), store, client=client)
    np.testing.assert_array_equal(extended.k[:64], draws)


def test_a_study_that_could_not_be_read_back_replaces_no_store(tmp_path):
    path = tmp_path / "kept.zarr"
    robust.run(one_state("1"), path, progress=False)
    before = snapshot(path)
    name = "p" * 37
    rate = "+".join([name] * 520)  # below the limit of an expression's length, until it is stored with spaces
    with pytest.raises(robust.StudyError, match=r"^\[plant\] states.x.rate: the expression is longer"):
        robust.run(one_state(rate, set={name: 1}), path, overwrite=True, progress=False)
    assert snapshot(path) == before

import os
import shutil
import subprocess
import sys

import pytest

import robust
from robust.engine.kernel import Kernel
from robust.engine.machine import cache, lowering
from tests.helpers import ROOT, metrics, one_state, program_of

SCRIPT = """
from tests.helpers import program_of, metrics, one_state
print("result", metrics(one_state("exp(-x)", step=1, method="euler"))["x.final"])
"""


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """A function that runs a loop as a new process would, and says whether that compiled it."""
    monkeypatch.setenv("ROBUST_CACHE_DIR", str(tmp_path))
    calls, machine_code = [], lowering.machine_code
    monkeypatch.setattr(lowering, "machine_code", lambda source: calls.append(source) or machine_code(source))

    def run(rate="exp(-x)", final=1):
        calls.clear()
        cache._loaded.clear()
        assert metrics(one_state(rate, step=1, method="euler"))["x.final"] == final
        return bool(calls)

    return run


def test_a_kernel_is_compiled_once_and_again_if_its_file_is_damaged_or_replaced(compiles, tmp_path):
    assert compiles()
    assert not compiles()
    (path,) = (tmp_path / "kernels").iterdir()
    whole = path.read_bytes()
    middle = len(whole) * 3 // 4
    for damaged in (b"", whole[:100], whole[:middle] + bytes(8) + whole[middle + 8 :]):
        path.write_bytes(damaged)
        assert compiles()
    assert compiles("2 + x", 2)
    (other,) = set(path.parent.iterdir()) - {path}
    path.write_bytes(other.read_bytes())
    assert compiles()


def test_the_cache_drops_what_was_used_longest_ago_and_nothing_foreign(compiles, tmp_path, monkeypatch):
    compiles("1 + x")
    compiles("1 - x")
    files = list((tmp_path / "kernels").iterdir())
    for path in files:
        os.utime(path, (1, 1))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * files[0].stat().st_size)
    (tmp_path / "kernels/kernel_notes.txt").write_text("x" * 100_000)
    assert not compiles("1 + x")
    assert compiles("1 + x*x")
    assert len(list((tmp_path / "kernels").iterdir())) == 3
    assert not compiles("1 + x")
    assert compiles("1 - x")


def test_an_unusable_cache_directory_only_costs_time(compiles, tmp_path):
    (tmp_path / "kernels").touch()
    assert compiles()
    assert compiles()


@pytest.mark.slow
def test_a_kernel_is_compiled_again_if_code_that_it_calls_changes(compiles, tmp_path):
    compiles()
    shutil.copytree(ROOT / "robust", tmp_path / "edited/robust")
    maths = tmp_path / "edited/robust/engine/graph/operations/exponential.py"
    maths.write_text(maths.read_text().replace("(1.0, 1.0, *EXP)", "(3.0, 1.0, *EXP)"))
    environment = os.environ | {"PYTHONPATH": f"{tmp_path / 'edited'}:{ROOT}"}
    assert "result 3.0" in subprocess.check_output([sys.executable, "-P", "-c", SCRIPT], env=environment, text=True)


@pytest.mark.slow
def test_a_process_whose_package_is_upgraded_leaves_no_old_code_under_the_new_name(tmp_path):
    shutil.copytree(ROOT / "robust", tmp_path / "edited/robust")
    upgrade = """
from pathlib import Path
from robust.engine.graph.operations import exponential
maths = Path(exponential.__file__)
assert "edited" in maths.parts
maths.write_text(maths.read_text().replace("(1.0, 1.0, *EXP)", "(3.00, 1.0, *EXP)"))
"""
    environment = os.environ | {"PYTHONPATH": f"{tmp_path / 'edited'}:{ROOT}", "ROBUST_CACHE_DIR": str(tmp_path)}
    for script, result in ((upgrade + SCRIPT, "result 1.0"), (SCRIPT, "result 3.0")):
        assert result in subprocess.check_output([sys.executable, "-P", "-c", script], env=environment, text=True)


def test_another_system_with_the_same_cpu_features_has_kernels_of_its_own(compiles, monkeypatch):
    monkeypatch.setattr(cache, "_toolchain", cache._toolchain.__wrapped__)
    assert compiles()
    monkeypatch.setattr(cache.binding, "get_process_triple", lambda: "riscv64-unknown-freebsd")
    assert compiles()


def test_changing_numbers_does_not_change_the_kernel(tank):
    def source(**values):
        return Kernel(program_of(robust.load(tank, set=values)._plan, "relay")).source.text

    changed = {
        "x.noise": "normal(0.03)",
        "u.max": 1,
        "time.duration": 20,
        "x.reference": 0.7,
        "sampling.seed": 5,
        "metrics.start": 2,
    }
    assert source(**changed) == source()
    assert "outflow_" in source()

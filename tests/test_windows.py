"""What can be tried of Windows on Linux. tests/store/test_case.py has the disks."""

import os
import subprocess

import pytest

from tests.helpers import COMMAND, TANK

# Every Python process of the command runs this first, and so do the workers.
LACKS = """
import os, signal, sys, warnings
import locket, multiprocessing.resource_tracker, subprocess  # these have other code for Windows
sys.modules["fcntl"] = None
for name in ("symlink", "link", "killpg", "sched_getaffinity", "fork"):
    delattr(os, name)
for name in ("SIGKILL", "SIGALRM", "setitimer"):
    delattr(signal, name)
warnings.filterwarnings("error", category=EncodingWarning, module="robust")
"""


@pytest.fixture
def robust_on_windows(tmp_path):
    """Runs the command with a cp1252 console, and fails if it opens a text file with no encoding."""
    (tmp_path / "sitecustomize.py").write_text(LACKS)
    tune = "[tune]\ntrials = 8\npass_rate = 0.5\ngains.gain = { uniform = [0.1, 2] }"
    study = TANK.replace("A tank", "Δh of a tank, at 20 °C").replace("relay.gain = [0.1, 0.5, 1]", "") + tune
    (tmp_path / "tank.toml").write_text(study, encoding="utf-8")
    environment = {"PYTHONPATH": str(tmp_path), "PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}

    def run(*arguments, status=0, **more):
        line = [COMMAND, *arguments]
        done = subprocess.run(line, cwd=tmp_path, env=os.environ | environment | more, capture_output=True)
        output = (done.stdout + done.stderr).decode("cp1252")
        assert done.returncode == status, output
        return output

    return run


@pytest.mark.slow
def test_the_main_commands_need_no_fcntl_symlink_sigkill_or_utf_8(robust_on_windows, tmp_path):
    assert "?h of a tank, at 20 °C" in robust_on_windows("run", "tank.toml", ROBUST_SMALL_WORK="0")
    assert "intact" in robust_on_windows("status", "results/tank.zarr", "--verify")
    robust_on_windows("worst", "tank.toml", "--metric", "x.rmse", "--runs", "1024", "-o", "worst.csv")
    robust_on_windows("tune", "tank.toml")
    for name in ("tuned.toml", "report.html"):
        assert "Δh of a tank" in (tmp_path / "results/tank.tuning" / name).read_text(encoding="utf-8")

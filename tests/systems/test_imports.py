"""`robust.systems` and `robust.report` are functions, and subpackages too."""

import subprocess
import sys

import pytest

IMPORTS = "import robust.systems.sludge as sludge\nimport robust.report.pages as pages\n"
USE = "robust.systems, robust.report\n"
CHECKS = """
import inspect, pydoc, sys
assert sludge is sys.modules["robust.systems.sludge"] is robust.systems.sludge
assert pages is sys.modules["robust.report.pages"]
assert robust.systems()["sludge"] is sludge.system
assert list(inspect.signature(robust.report).parameters)[:2] == ["source", "path"]
assert "function systems" in pydoc.render_doc(robust.systems)
assert "built-in systems" in pydoc.render_doc(robust.systems)
"""


@pytest.mark.slow
@pytest.mark.parametrize("steps", [IMPORTS + USE, USE + IMPORTS], ids=["modules first", "functions first"])
def test_their_modules_can_be_imported_under_another_name(steps):
    done = subprocess.run([sys.executable, "-c", "import robust\n" + steps + CHECKS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

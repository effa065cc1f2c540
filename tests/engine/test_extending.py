"""The examples of docs/architecture.md work: each is one file, in a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
import textwrap

import pytest

from tests.helpers import ROOT

SCRIPT = """
import math
from tests.helpers import metrics, one_state

def error(step):
    study = one_state("1 + x^2", step=step, method="midpoint")
    return abs(metrics(study)["x.final"] - math.tan(1))

print(round(math.log2(error(0.002) / error(0.001)), 1))
study = one_state("-k*square(x)", state={"initial": 1, "stiff": True}, step=1, sweep={"k": [2, 6]})
print(*metrics(study)["x.final"].round(12))
print(metrics(one_state("1", step=0.25, metrics={"m": {"range": "3*x"}}))["m"])
"""


@pytest.mark.slow
def test_an_operation_an_integrator_and_a_reducer_each_take_one_file(tmp_path):
    shutil.copytree(ROOT / "robust", tmp_path / "robust")
    page = (ROOT / "docs/architecture.md").read_text()
    examples = re.findall(r"^```py\n# (robust/\S+\.py)[^\n]*\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert len(examples) == 3
    for name, code in examples:
        path = tmp_path / name
        if path.exists():  # a method, for the class that is there
            method = textwrap.indent(textwrap.dedent(code), "    ")
            code = path.read_text().replace("    @reducer()\n", method + "\n    @reducer()\n", 1)
        path.write_text(code)
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    printed = subprocess.check_output([sys.executable, "-P", "-c", SCRIPT], env=environment, text=True)
    order, roots, spread = printed.splitlines()
    assert float(order) == 2
    assert [float(x) for x in roots.split()] == pytest.approx([1 / 2, 1 / 3])  # of x = 1 - k x^2
    assert float(spread) == 3 * 0.75

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from tests.helpers import ROOT


def imported_packages():
    for path in (ROOT / "robust").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def canonical(requirement):
    return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")


@pytest.mark.slow
def test_every_package_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [x for name in ("control", "fmu", "notebook") for x in project["optional-dependencies"][name]]
    declared = {canonical(x) for x in (*project["dependencies"], *extras)}
    foreign = set(imported_packages()) - sys.stdlib_module_names - {"robust"}
    providers = packages_distributions()
    assert {name for name in foreign if declared.isdisjoint(map(canonical, providers[name]))} == set()

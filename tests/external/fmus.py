"""Builds the FMUs of the tests: a tank in C, and a PI controller with pythonfmu."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy

# Name, is an integer, causality, start
VARIABLES = [
    ("valve.k", False, "parameter", 0.5),
    ("level0", False, "parameter", 1),
    ("inflow", False, "input", 0.25),
    ("level", False, "output", None),
    ("valves", True, "parameter", 1),
    ("mode", True, "parameter", 0),
]

PI = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real


class Pi(Fmi2Slave):
    def __init__(self, **options):
        super().__init__(**options)
        self.kp, self.ki, self.error, self.command, self.integral = 2.0, 1.0, 0.0, 0.0, 0.0
        for name in ("kp", "ki"):
            self.register_variable(Real(name, causality=Fmi2Causality.parameter, variability=Fmi2Variability.fixed))
        self.register_variable(Real("error", causality=Fmi2Causality.input))
        self.register_variable(Real("command", causality=Fmi2Causality.output))

    def do_step(self, t, step):
        self.integral += step * self.error
        self.command = self.kp * self.error + self.ki * self.integral
        return True
"""


def description(version, kind):
    lines = []
    for reference, (name, is_whole, causality, start) in enumerate(VARIABLES):
        common = f'name="{name}" valueReference="{reference}" causality="{causality}"'
        common += ' variability="fixed"' * (causality == "parameter")
        own = "" if start is None else f'start="{start}"'
        if version == 2:
            lines.append(f"<ScalarVariable {common}><{'Integer' if is_whole else 'Real'} {own}/></ScalarVariable>")
        else:
            lines.append(f"<{'Int32' if is_whole else 'Float64'} {common} {own}/>")
    if version == 2:
        token = "guid"
        structure = '<Outputs><Unknown index="4"/></Outputs><InitialUnknowns><Unknown index="4"/></InitialUnknowns>'
    else:
        token = "instantiationToken"
        structure = '<Output valueReference="3"/><InitialUnknown valueReference="3"/>'
        lines.append('<Float64 name="time" valueReference="9" causality="independent"/>')
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="tank" {token}="1">
<{kind} modelIdentifier="tank"/>
<ModelVariables>{"".join(lines)}</ModelVariables>
<ModelStructure>{structure}</ModelStructure>
</fmiModelDescription>"""


def tank(path, version=2, kind="CoSimulation", platform=None):
    """Every function of the standard that the tank has no use for gives an error."""
    source = Path(__file__).with_name("tank.c")
    header = (Path(fmpy.__file__).parent / "c-code" / f"fmi{version}Functions.h").read_text()
    unused = set(re.findall(rf"#define (fmi{version}\w+) +fmi{version}FullName", header))
    unused -= set(re.findall(r"(fmi\w+)\(", source.read_text()))
    stubs, library = path.with_suffix(".c"), path.with_suffix(".so")
    stubs.write_text("".join(f"int {name}(void) {{ return 3; }}\n" for name in sorted(unused)))
    subprocess.check_call(["gcc", "-O2", "-shared", "-fPIC", f"-DFMI{version}", source, stubs, "-o", library, "-lm"])
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description(version, kind))
        archive.write(
            library, f"binaries/{platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)}/tank.so"
        )
    return path


def pi_controller(folder):
    (folder / "pi_law.py").write_text(PI)
    subprocess.check_call([sys.executable, "-m", "pythonfmu", "build", "-f", "pi_law.py"], cwd=folder)
    return folder / "Pi.fmu"

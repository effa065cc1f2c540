"""What tests share."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import robust
from robust.engine.loop.program import build
from robust.execution.tasks import simulate
from robust.study.loops import compiled

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("robust"))
S3 = {
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
}

# A relay on a draining tank, with noise: `sign` turns any last-bit difference into a large one.
TANK = """
title = "A tank"

[plant]
parameters = { k = 1.0 }
inputs.u = { min = -2, max = 2, unit = "L/s" }
let.outflow = "k * sqrt(x)"
states.x = { initial = 1, rate = "u - outflow", min = 0, unit = "m" }
outputs.x = { reference = 0.5 }

[controller.relay]
parameters = { gain = 1.0 }
states.z = { initial = 0, rate = "x.error" }
let.s = "x.error + 0.5 * z"
commands.u = "nominal(k) * sqrt(abs(x)) + gain * sign(s)"

[time]
duration = 10
step = 0.01
unit = "s"

[set]
x.noise = "normal(0.01)"

[sweep]
relay.gain = [0.1, 0.5, 1]

[uncertain]
k = { uniform = [0.5, 1.5] }

[sampling]
samples = 64

[metrics]
start = 5

[require]
tracks = "x.rmse < 0.05"
"""


def metrics(study, controller=None, **varied):
    """Every scenario's results for one controller, shaped like the cube, computed in this process.

    `varied` replaces the study's design by arrays of one length.
    """
    plan = study._plan
    controller = controller or plan.controllers[0]
    if varied:
        scenarios = {name: np.asarray(values, dtype=float) for name, values in varied.items()}
        return simulate(plan, controller, {"sample": np.zeros(len(next(iter(varied.values())))), **scenarios})
    shape = list(plan.sizes.values())[1:]
    return {name: x.reshape(shape).squeeze() for name, x in simulate(plan, controller, plan.scenarios()).items()}


def one_state(rate="0", duration=1, step=0.01, method=None, state=None, plant=None, **tables):
    """A study of x' = rate."""
    plant = {"states": {"x": {"rate": rate, **(state or {})}}, **(plant or {})}
    time = {"duration": duration, "step": step, "method": method, **tables.pop("time", {})}
    return robust.Study(plant=plant, time=time, **tables)


def loop_study(output, law, duration, step, period=0, method=None, u=None, y=None, **tables):
    """A study of one input u and one output y, whose reference is 1. Its controller is continuous by default."""
    return robust.Study(
        plant={"inputs": {"u": u or {}}, "outputs": {"y": {"value": output, "reference": 1, **(y or {})}}},
        controller={"c": {"commands": {"u": law}}},
        time={"duration": duration, "step": step, "control_period": period, "method": method},
        **tables,
    )


def measured_orders(errors):
    """Of the errors at steps that are each half of the one before."""
    return np.log2(np.abs(errors[:-1] / errors[1:]))


def reference(system):
    return json.loads((ROOT / "tests/systems/data" / f"{system}.json").read_text())


def command(*arguments, cwd=None, status=0, **environment):
    """Runs the installed command, and checks its exit status."""
    line = [COMMAND, *map(str, arguments)]
    done = subprocess.run(line, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=500)
    assert done.returncode == status, done.stderr + done.stdout
    assert "Traceback" not in done.stderr, done.stderr
    return done


def bits(store):
    """Every array of a cube as bytes, to compare exactly."""
    cube = robust.open(store) if isinstance(store, str | Path) else store
    return {
        k: (x.dims, x.values.tolist() if k == "controller" else x.values.tobytes()) for k, x in cube.variables.items()
    }


def snapshot(directory):
    """When each file was written."""
    return {path: path.stat().st_mtime_ns for path in Path(directory).rglob("*") if path.is_file()}


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def function_study(text, uncertain, **tables):
    """A study in which `f` is a function of the uncertain names, and costs one step."""
    return one_state(step=1, method="euler", uncertain=uncertain, metrics={"f": {"max": text}}, **tables)


def started(*arguments, cwd=None, **environment):
    """The installed command in the background, in a process group of its own."""
    line, pipes = [COMMAND, *map(str, arguments)], {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(line, cwd=cwd, env=os.environ | environment, text=True, start_new_session=True, **pipes)


def finished_chunks(store):
    return len([path for path in Path(store).glob("status/c.*") if path.suffix != ".partial"])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program_of(plan, controller, also_varied=()):
    """The graph of a closed loop, for tests of what lies behind the engine's door."""
    return build(compiled(plan, controller, also_varied).loop)

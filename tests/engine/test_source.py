"""The generated code reorders, merges and stores in place. A naive reading of the graph must give the same."""

import random

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from robust.engine import kernel
from robust.engine.graph.nodes import dependencies, reachable
from robust.engine.graph.operations import PURE
from robust.engine.kernel import Kernel
from robust.engine.loop.reducers import REDUCERS
from robust.engine.machine import cache, lowering, pieces
from tests.helpers import metrics, one_state, program_of

STEPS = 75


def random_loop(rng):
    def text(names):
        a, b, c = (rng.choice(names) for _ in range(3))
        return rng.choice(
            [a, f"{a} - {b}", f"tanh({a}*{b} + {c})", f"where({a} > {b}, {c}, 0.3)", f"sin(3*t) - {a}", "cos(t)", "0.7"]
        )

    own, true = ["x", "y", "u", "v", "a", "b", "c", "z", "t"], ["x", "y", "u", "v", "p"]
    states = {
        name: {"initial": rng.choice([0.1, "x"]), "next": text(own), "max": rng.choice([2, "inf"])} for name in "abc"
    }
    law = {"states": states | {"z": {"rate": text(own)}}, "commands": {"u": text([*own[:3], *own[4:]]), "v": text(own)}}
    plant = {
        "inputs": {
            "u": {"min": -1, "max": 1, "lag": rng.choice([0, 0.2])},
            "v": {"rate_limit": rng.choice([3, "inf"])},
        },
        "states": {name: {"initial": "p", "rate": f"p + ({text(true)})"} for name in "xy"},
        "outputs": {"x": {"reference": "ramps([[1, 0], [4, 1]])"}, "y": {}},
    }
    wanted = {f"m_{name}": {name: text(own), "when": rng.choice([1, "t > 2", "x > y"])} for name in REDUCERS}
    time = {"control_period": rng.choice([0.1, 0.3])}
    tables = {"metrics": wanted | {"start": rng.choice([0, 1.4])}, "sweep": {"p": [-0.3, 0.1, 0.45]}, "time": time}
    return one_state(
        duration=STEPS / 10, step=0.1, method=rng.choice(["euler", "rk4"]), plant=plant, controller={"k": law}, **tables
    )


def interpreted(program, inputs):
    nodes = reachable(program.metrics.values(), dependencies)
    registers, values = [node for node in nodes if node.op == "register"], {}

    def compute(wanted):
        for node in wanted:
            if node.op in PURE:
                values[node] = PURE[node.op](*(values[arg] for arg in node.args))
            elif node.op == "any_lane":
                values[node] = np.any(values[node.args[0]])
            elif node.op != "register":
                values[node] = inputs[node.data] if node.known is None else node.known

    compute(node for node in nodes if not node.stage)
    values |= {register: values[register.initial] for register in registers}
    for _ in range(STEPS):
        compute(nodes)
        values |= {register: values[register.next] for register in registers}
    compute(nodes)
    return {name: values[node] for name, node in program.metrics.items()}


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_a_random_loop_gives_what_its_graph_says(seed):
    study = random_loop(random.Random(seed))
    program, p = program_of(study._plan, "k"), np.array(study._plan.sweep["p"])
    found = Kernel(program)({"p": p, "sample": np.zeros(3)})
    with np.errstate(all="ignore"):
        expected = interpreted(program, {"p": p, "steps": STEPS, "step_numerator": 1, "step_denominator": 10})
    assert np.isnan(found["diverged_at"]).all()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-12, err_msg=name)


def as_bytes(results):
    return {name: values.tobytes() for name, values in results.items()}


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.slow
def test_a_kernel_that_is_cut_into_functions_gives_the_same_bits(stiff, tmp_path, monkeypatch):
    study = random_loop(random.Random(9))
    if stiff:
        states = {
            "x": {"rate": "p*(y - x^3)", "stiff": True, "initial": 1},
            "y": {"rate": "x - exp(y)", "stiff": True},
            "z": {"rate": "x + normal(1)", "order": 0.6},
        }
        study = one_state(plant={"states": states}, sweep={"p": [1, 10, 1000]})
    whole = as_bytes(metrics(study))
    monkeypatch.setenv("ROBUST_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_loaded", type(cache._loaded)())
    monkeypatch.setattr(pieces, "_WHOLE", 0)
    monkeypatch.setattr(pieces, "_PIECE", 40)
    monkeypatch.setattr(lowering, "_MOST_INLINED", 0)
    assert as_bytes(metrics(study)) == whole
    assert all(code.scratch_rows for code in cache._loaded.values())


@pytest.mark.parametrize("kept_bytes", [0, 2000, 10**6])
def test_signals_of_time_are_the_same_for_each_block_however_many_are_kept(kept_bytes, monkeypatch):
    monkeypatch.setattr(kernel, "_KEPT_SIGNAL_BYTES", kept_bytes)
    study = one_state("sin(t)*(mod(t, 2) < 1.3) + exp(-t) - x", duration=6.41, sampling={"samples": 100})
    finals = metrics(study)["x.final"]
    alone = Kernel(program_of(study._plan, "open"), lanes=1)({"sample": np.zeros(1)})["x.final"]
    assert set(finals) == set(alone)


@pytest.mark.slow
def test_a_plant_of_200_states_agrees_with_scipy():
    names = ["1", *(f"x{number}" for number in range(200)), "0"]
    states = {
        x: {"rate": f"k*({left} - 2*{x} + {right}) - {x}^3 + 0.1*tanh({x})", "initial": np.cos(number)}
        for number, (left, x, right) in enumerate(zip(names, names[1:], names[2:], strict=False))
    }
    found = metrics(one_state(plant={"states": states}, step=0.005, sweep={"k": [0.5, 2]}))

    def rates(t, x):
        return 2 * np.diff(np.r_[1, x, 0], 2) - x**3 + 0.1 * np.tanh(x)

    expected = solve_ivp(rates, (0, 1), np.cos(np.arange(200)), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose([found[f"{x}.final"][1] for x in states], expected, atol=1e-8)

"""Code as people write it. The compiled kernel must give what the function gives."""

import copy
import functools
import math
import subprocess
import sys
from math import cos

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special
from numpy import array, tanh

import robust
from robust.language.documents import document
from tests.helpers import metrics
from tests.tracing import elsewhere
from tests.tracing.elsewhere import Tyre, WornTyre, dead_band
from tests.tracing.helpers import STATES, plant_of

A = np.array([[0, 1, 0], [-2, -0.5, 1], [0.3, 0, -1]])
GEARS = np.array([40.0, 25, 16, 12, 10])
GRID = np.linspace(-3, 3, 1500)
TYRE = WornTyre(4.0)


def matrices(t, x, u, p):
    return A @ x + np.array([[0], [1], [0]]) @ u + np.dot(x, A) + np.cross(x, A[1]) + np.outer(x, x).T.dot(x)


def filled(t, x, u, p):
    a, *rest = x
    dx = np.zeros(3)
    dx[:2] = rest
    dx[2] += a * u[0]
    other = np.zeros_like(x)
    other[1:] -= x[::-1][:2]
    last = np.empty(3, dtype=float)
    last[:] = x.sum(), x.max(), np.mean(x)
    spring = A.copy()
    spring[0, 0] = a
    return dx + other + last + spring @ np.asarray(x, dtype=float)


def scalars(t, x, u, p):
    from math import exp

    first = math.sin(x[0]) + cos(x[1]) + exp(-abs(x[2])) + math.atan2(x[0], x[1]) + math.log(1 + x[0] ** 2, 10)
    second = min(x[0], 0.2, x[1]) + max(x) + float(u[0]) + int(3 * x[2]) + round(x[0], 1) + x[1] % 0.7 + x[1] // 0.3
    return array([first, second, tanh(x[0]) + x[1] ** 5 + math.copysign(2, x[0]) + math.fmod(x[2], 0.4)])


def ufuncs(t, x, u, p):
    smooth = np.sin([x[0], 1, 2]) + np.arcsinh(x) + np.expm1(x) + np.log1p(x**2) + scipy.special.expit(x)
    limited = np.clip(x, -0.5, [1, 2, 0.1]) + np.where(x > 0, np.sqrt(x), -x) + np.sign(x) * ((x > 0) & (x < 1))
    masked = x.copy()
    masked[masked > 1] = 1
    stacked = np.concatenate([u, x[:2]]) + np.hstack((x[2], 0, 1)) + np.r_[x[1:], 2] + np.diag(x) @ np.cumsum(x)
    return smooth + limited + masked + stacked + np.polyval([1, 2, 3], x)


def tables(t, x, u, p):
    short = np.interp(x[0], [-1, 0, 2], [3, x[1], 5], left=-1)
    return [short, np.interp(x[1], GRID, np.sin(GRID)), GEARS[int(min(abs(x[2]) * 2, 4))]]


def indices(t, x, u, p):
    place = math.floor(1.9 * math.sin(x[0]))
    return A[:, place] + A[1 if x[1] > 0 else 2, place] + A[place, -place] + [1, 2, 3][place] * (4, 5, 6)[place]


def algebra(t, x, u, p):
    mass = np.array([[0, 2 + cos(x[0]), 1], [3, x[1] ** 2, 0], [0.1 * np.sin(x[2]), 0, 4]])
    small = np.linalg.inv(mass[:2, :2]) @ x[:2]
    return np.linalg.solve(mass, x) * np.linalg.det(mass) + np.linalg.norm(small) + scipy.linalg.expm(A) @ x


def helpers(t, x, u, p):
    def inner(z):
        return math.tanh(z) * x[2]

    scaled = functools.partial(elsewhere.dead_band, width=0.1)
    return [dead_band(x[0]) + scaled(x[1]), TYRE.force(x[1]) + inner(x[0]), Tyre(2 + x[0] ** 2).force(x[2])]


def branches(t, x, u, p):
    if x[0] > 0 and (x[1] < 0 or x[2] > 1):
        first = math.sqrt(x[0])
    elif not -1 < x[1] <= 0.5:
        first = 2
    else:
        first = x[2]
    if x[2] >= 0:
        second = 1
    if x[2] < 0:
        second = x[0]
    return first, second, 3 if np.any(x > 1) else x[1]


def many_branches(t, x, u, p):
    return [sum(dead_band(x[i % 3] + 0.1 * i * x[0]) for i in range(40)), 0, 0]


def shared(t, x, u, p):
    for _ in range(20):
        x = 0.5 * np.sin(x) + 0.3 * x[::-1] * np.cos(x)
    return x


def long(t, x, u, p):
    return [sum(math.cos(0.37 * i) * x[i % 3] for i in range(200)), 0, 0]


@pytest.mark.parametrize(
    "function",
    [
        *(matrices, filled, scalars, indices, helpers, branches),
        *(
            pytest.param(function, marks=pytest.mark.slow)
            for function in (ufuncs, tables, algebra, many_branches, shared, long)
        ),
    ],
)
def test_the_kernel_computes_what_the_function_does_after_being_stored_as_text(function):
    """One Euler step of length 1 adds the rates to the states."""
    starts = np.random.default_rng(1).normal(size=(3, 64))
    study = robust.Study(
        plant=document(plant_of(function)),
        time={"duration": 2, "step": 1, "method": "euler"},
        set={"open.u": 0.7},
        metrics={f"last_{name}": {"max": name, "when": "t > 0.5"} for name in STATES},
    )
    found = metrics(study, **{f"{name}.initial": row for name, row in zip(STATES, starts, strict=True)})
    with np.errstate(invalid="ignore"):
        expected = np.transpose([x + function(0, x, np.array([0.7]), {}) for x in starts.T])
    np.testing.assert_allclose([found[f"last_{name}"] for name in STATES], expected, rtol=1e-12, atol=1e-13)


@pytest.mark.slow
def test_branches_in_a_row_add_up_in_the_equations():
    def rates(t, x, u, p):
        total = x[1]
        for i in range(7):
            if np.sin(i * x[0] + x[2]) > 0:
                total = total + i * x[2] + 1
        return [total, 0, 0]

    assert str(document(plant_of(rates))).count("where") == 7


@pytest.mark.parametrize("table", [GEARS, GEARS.tolist(), GEARS.astype(int)], ids=["floats", "list", "integers"])
def test_a_parameter_can_be_an_index_and_one_outside_the_table_diverges(table):
    plant = robust.Plant.from_function(lambda t, x, u, p: table[p["gear"] - 1], states=["x"], parameters={"gear": 2})
    study = robust.Study(plant=plant, time={"duration": 2, "step": 1}, metrics={"last": {"max": "x"}})
    found = metrics(study, gear=[1, 2, 3, 4, 5, 0, 6, 2.5])
    np.testing.assert_allclose(found["last"][:6], [*GEARS, GEARS[-1]], rtol=1e-15)
    assert np.isfinite(found["diverged_at"]).tolist() == [False] * 6 + [True] * 2


def test_defaults_and_the_entries_of_arrays_become_parameters():
    def rates(t, x, u, p):
        return -p["K"] @ x * p.get("gain", 2) * sum(p["m"] for _ in range(p["n"])) + p["motor"]["R"]

    parameters = {"K": np.eye(3)[:1], "m": robust.Parameter(3, "kg"), "motor": {"R": 0.5}}
    plant = plant_of(lambda *given: np.tile(rates(*given), 3), parameters=parameters, constants={"n": 2})
    expected = {"K0_0": 1, "K0_1": 0, "K0_2": 0, "m": {"value": 3, "unit": "kg"}, "motor_R": 0.5, "gain": 2}
    assert document(plant)["parameters"] == expected


@pytest.mark.slow
def test_a_replay_has_no_helper_signals():
    def rates(t, x, u, p):
        common = np.sin(x[0] * x[1] + x[2]) * np.cos(x[0])
        return [common, 2 * common, -x[2]]

    plant = plant_of(rates)
    assert document(plant)["let"]
    series = robust.replay(robust.Study(plant=plant, time={"duration": 1, "step": 0.5}))
    assert {name.partition(".")[0] for name in series} == {"a", "b", "c", "u"}


def test_a_controller_with_states_and_a_formula_to_read():
    """x' = u under a PI law with both poles at -1."""
    law = robust.Controller.from_function(
        lambda t, x, y, p: p["kp"] * y + x,
        rates=lambda t, x, y, p: y,
        states=["integral"],
        reads=["1 - x"],
        drives=["u"],
        parameters={"kp": 2},
    )
    plant = robust.Plant.from_function(lambda t, x, u, p: u, states=["x"], inputs=["u"])
    time = {"duration": 3, "step": 0.002, "control_period": 0}
    run = robust.replay(robust.Study(plant=plant, controller={"c": law}, time=time))
    np.testing.assert_allclose(run.x, 1 - (1 - run.t) * np.exp(-run.t), atol=1e-11)


def test_other_code_sees_numpy_and_math_as_they_are_during_a_trace():
    seen = set()

    def rates(t, x, u, p):
        return np.zeros(3) + math.sin(x[0]) + cos(x[1])

    def watch(frame, event, _):
        if frame.f_code is rates.__code__:
            seen.add((math.sin, np.zeros, cos))

    sys.setprofile(watch)
    try:
        plant_of(rates)
    finally:
        sys.setprofile(None)
    assert seen == {(math.sin, np.zeros, cos)}


@pytest.mark.slow
def test_tracing_imports_neither_python_control_nor_sympy():
    script = """
import sys, robust
plant = robust.Plant.from_function(lambda t, x, u, p: u - x, states=["x"], inputs=["u"])
law = robust.Controller.from_function(lambda t, y, p: -y, reads=["x"], drives=["u"])
robust.Study(plant=plant, controller={"c": law}, time={"duration": 1, "step": 0.1})
assert not {"control", "sympy"} & set(sys.modules)
sys.modules["control"] = None
try:
    robust.Plant.from_control([[1]])
except robust.StudyError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "pip install control" in done.stdout


def test_states_that_are_not_outputs_can_be_read_unless_sensors_are_listed():
    signals = {"states": {"x": 1, "v": 0}, "inputs": {"u": {"max": 5}}, "outputs": {"x": {"reference": 0}}}
    law = robust.Controller.from_function(lambda t, y, p: -y[0] - 2 * y[1], reads=["x", "v"], drives=["u"])
    tables = {"controller": {"c": law}, "time": {"duration": 1, "step": 0.1}}
    robust.Study(plant=plant_of(lambda t, x, u, p: [x[1], u[0]], **signals), **tables)
    with pytest.raises(robust.StudyError, match="not measured"):
        robust.Study(
            plant=plant_of(lambda t, x, u, p: [x[1], u[0]], sensors={"w": {"value": "x"}}, **signals), **tables
        )


def test_exact_quotients_and_the_sign_of_zero_are_kept_in_the_kernel():
    def rates(t, x, u, p):
        signs = math.copysign(1, -x[0]) + math.copysign(2, -p["n"] * x[0]) + math.copysign(4, 0 - x[0])
        return [0, int(x[0] / p["n"]) + 10 * np.floor(x[0] / 49) + 100 * math.ceil(x[0] / 49), signs]

    starts = [0, 49, -49, 98, 48.5, -3]
    study = robust.Study(
        plant=plant_of(rates, states=["a", "b", "c"], parameters={"n": 49}),
        time={"duration": 2, "step": 1, "method": "euler"},
        metrics={f"last_{name}": {"max": name, "when": "t > 0.5"} for name in "bc"},
    )
    found = metrics(study, **{"a.initial": starts})
    expected = np.transpose([rates(0, [float(a)], [], {"n": 49})[1:] for a in starts])
    np.testing.assert_array_equal([found["last_b"], found["last_c"]], expected)


class Force:
    def __init__(self, size):
        self.size = size

    def __radd__(self, other):
        return Force(self.size + other)

    def __bool__(self):
        return bool(self.size > 0)


RECTIFIED = np.vectorize(lambda z: z if z > 0 else 0.0)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, x, u, p: copy.deepcopy(x) * copy.deepcopy(p).get("m", 2) * copy.copy(p)["k"],
        lambda t, x, u, p: RECTIFIED(x) + np.vectorize(math.sin)(x) + RECTIFIED([1.0, -1, 2]),
        lambda t, x, u, p: x * x[np.where(x > 0)].sum(),
        lambda t, x, u, p: [math.isclose(x[0], 1, abs_tol=0.1), math.dist(x, [0, 1, 2]), divmod(3, p["k"])[1]],
        lambda t, x, u, p: x * scipy.signal.square(2 * np.pi * t, 0.3),
        lambda t, x, u, p: x if 1 + Force(x[0]) else -x,
    ],
    ids=["copies", "vectorize", "places", "math", "square", "operators"],
)
def test_more_idioms_are_traced_and_pass_the_check(function):
    plant_of(function, parameters={"k": 2})

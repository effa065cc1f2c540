import math
import random

import numpy as np
import pytest
import sympy

import robust
from tests.helpers import metrics, one_state

A, B, C = sympy.symbols("a b c", real=True)
# How we write a function, and the same in SymPy's own words. Arguments are kept inside each function's domain.
FORMS = [
    ("({} + {})", lambda x, y: x + y),
    ("({} - {})", lambda x, y: x - y),
    ("({} * {})", lambda x, y: x * y),
    ("({} / (1 + {}^2))", lambda x, y: x / (1 + y**2)),
    ("(-{}**3)", lambda x: -(x**3)),
    ("((1 + abs({})) ^ tanh({}))", lambda x, y: (1 + abs(x)) ** sympy.tanh(y)),
    ("sqrt(abs({}))", lambda x: sympy.sqrt(abs(x))),
    ("exp(sin({}))", lambda x: sympy.exp(sympy.sin(x))),
    ("log(2 + cos({}))", lambda x: sympy.log(2 + sympy.cos(x))),
    ("sign({} - 0.123)", lambda x: sympy.sign(x - sympy.Rational("0.123"))),
    ("min({}, {}, pi)", lambda x, y: sympy.Min(x, y, sympy.pi, evaluate=False)),
    ("max({}, {})", lambda x, y: sympy.Max(x, y, evaluate=False)),
    ("clip({}, -0.5, 1.5)", lambda x: sympy.Min(sympy.Max(x, -0.5, evaluate=False), 1.5, evaluate=False)),
    ("mod({} + a, 0.7)", lambda x: sympy.Mod(x + A, sympy.Rational("0.7"), evaluate=False)),
    ("where(a < b or not c >= 0, {}, {})", lambda x, y: sympy.Piecewise((x, (A < B) | (C < 0)), (y, True))),
    ("((-1 < a <= b and a != c) * {})", lambda x: sympy.Piecewise((x, (A > -1) & (A <= B)), (0, True))),
]


def random_expression(rng, depth):
    if depth == 0:
        number = str(round(rng.uniform(0.1, 3), 3))
        return rng.choice([("a", A), ("b", B), ("c", C), (number, sympy.Rational(number))])
    text, build = rng.choice(FORMS)
    texts, twins = zip(*(random_expression(rng, depth - 1) for _ in range(text.count("{}"))), strict=True)
    return text.format(*texts), build(*twins)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_random_expressions_have_sympys_values(seed):
    rng = random.Random(seed)
    pairs = [random_expression(rng, rng.randint(1, 3)) for _ in range(25)]
    # Half go in as text, and half as SymPy objects. `a` is a state, so that they are computed in the time loop.
    wanted = {f"m{i}": {"final": pair[i % 2]} for i, pair in enumerate(pairs)}
    plant = {"parameters": {"b": 0, "c": 0}, "states": {"a": {"rate": 0}}}
    points = np.random.default_rng(seed).uniform(-2, 2, (3, 10))
    results = metrics(one_state(plant=plant, metrics=wanted), **dict(zip(["a.initial", "b", "c"], points, strict=True)))
    for i, (text, twin) in enumerate(pairs):
        exact = [
            float(twin.xreplace(dict(zip((A, B, C), (sympy.Float(x, 40) for x in p), strict=True)))) for p in points.T
        ]
        np.testing.assert_allclose(results[f"m{i}"], exact, rtol=1e-12, atol=1e-13, err_msg=text)


def test_precedence_is_that_of_mathematics():
    cases = {
        "-x^2": -9,
        "2^x^2": 512,
        "2*x^2": 18,
        "12/x/2": 2,
        "12/x*2": 8,
        "1 - x - 1": -3,
        "2^-1*x": 1.5,
        "1 - (x - 1)": -1,
    }
    results = metrics(one_state(state={"initial": 3}, metrics={f"m{i}": {"final": x} for i, x in enumerate(cases)}))
    assert [results[f"m{i}"] for i in range(len(cases))] == pytest.approx(list(cases.values()), rel=1e-15)


def test_only_a_branch_that_is_not_taken_can_hide_a_nan():
    hidden = ["where(x > 0, sqrt(x), 1)", "x <= 0 or sqrt(x) > 1", "not (x > 0 and sqrt(x) > 1)"]
    shown = [
        "min(N, 1)",
        "min(1, N)",
        "max(N, 1)",
        "max(1, N)",
        "clip(N, 0, 1)",
        "clip(0, N, 1)",
        "sign(N)",
        "N > 0",
        "N != 0",
    ]
    shown += ["where(N > 0, 1, 2)", "not N", "0 * N", "N - N", "N^2", "x < 0 and N > 0"]
    texts = [text.replace("N", "sqrt(x)") for text in hidden + shown]
    results = metrics(one_state(state={"initial": -1}, metrics={f"m{i}": {"final": x} for i, x in enumerate(texts)}))
    np.testing.assert_array_equal(
        [results[f"m{i}"] for i in range(len(texts))], [1] * len(hidden) + [np.nan] * len(shown)
    )


def test_noise_in_a_chained_comparison_is_one_draw():
    results = metrics(one_state(duration=1000, metrics={"share": {"mean": "0.2 < uniform(0, 1) < 0.3"}}))
    assert results["share"] == pytest.approx(0.1, abs=4 * math.sqrt(0.09 / 100_000))


def test_a_block_says_that_it_would_draw_noise_twice():
    with pytest.warns(UserWarning, match="name it with `let`"):
        robust.blocks.sigmoid("s + normal(1)", 0.1)


def test_a_controller_may_have_a_name_of_its_own_inside():
    law = {
        "parameters": {"k": 2},
        "states": {"z": {"rate": "k"}},
        "let": {"pid": "k + pid.z"},
        "commands": {"u": "pid"},
    }
    study = one_state(plant={"inputs": {"u": {}}}, controller={"pid": law}, metrics={"end": {"final": "pid.pid"}})
    assert metrics(study)["end"] == pytest.approx(4)


def test_ramps_and_tables_interpolate_and_have_slopes(tmp_path):
    (tmp_path / "log.csv").write_text("t,level\n1,2\n3,6\n3,0\n4,1\n")
    outputs = {"a": "ramps([[1, 2], [3, 6], [3, 0], [4, 1]])", "b": 'table("log.csv", "level")', "c": "3*sin(2*t)"}
    plant = {"outputs": {name: {"value": "x", "reference": text} for name, text in outputs.items()}}
    law = {"let": {f"d{name}": f"{name}.reference_rate" for name in outputs}}
    run = robust.replay(one_state(duration=5, step=0.25, plant=plant, controller={"k": law}, directory=tmp_path))
    t = run.t.values
    for name in "ab":
        np.testing.assert_allclose(
            run[f"{name}.reference"], np.where(t < 3, np.interp(t, [1, 3], [2, 6]), np.interp(t, [3, 4], [0, 1]))
        )
        np.testing.assert_allclose(run[f"k.d{name}"], 2 * ((t >= 1) & (t < 3)) + ((t >= 3) & (t < 4)))
    np.testing.assert_allclose(run["k.dc"], 6 * np.cos(2 * t), atol=1e-14)


def test_held_freezes_a_signal_over_the_stages_of_a_step():
    results = metrics(one_state(step=0.1, plant={"states": {"x": {"rate": "t"}, "y": {"rate": "held(t)"}}}))
    assert (results["x.final"], results["y.final"]) == pytest.approx((0.5, 0.45))


def test_names_that_python_or_the_kernel_use_are_ordinary_names():
    names = ["lambda", "in", "lanes", "load", "state", "exp", "range", "n", "v1", "None", "E", "I", "S"]
    plant = {"parameters": dict.fromkeys(names, 2)}
    assert metrics(one_state("exp(0) * " + " * ".join(names), plant=plant))["x.final"] == pytest.approx(
        math.pow(2, len(names))
    )

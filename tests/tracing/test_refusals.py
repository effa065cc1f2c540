"""Code that equations cannot stand for is refused."""

import inspect
import math
from collections import deque

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.special

import robust
from robust.language.documents import document
from tests.tracing.helpers import plant_of


def endless(t, x, u, p):
    angle = x[0]
    while angle > math.pi:  # here
        angle -= 2 * math.pi
    return [angle, 0, 0]


def counted(t, x, u, p):
    for _ in range(p.get("stages", 3)):  # here
        x = x / 2
    return x


def special(t, x, u, p):
    return scipy.special.gamma(x)  # here


def compiled(t, x, u, p):
    return np.linalg.eigvalsh(np.diag(x))  # here


def integers(t, x, u, p):
    dx = np.array([0, 0, 0])
    dx[0] = x[1]  # here
    return dx


def rarely_random(t, x, u, p):
    return x + (np.random.rand() < 1e-9)  # here


def keyed(t, x, u, p):
    try:
        return x * {0: 1, 1: 2}[x[0]]  # here
    except Exception:
        return x


def absent(t, x, u, p):
    return x * p["mass"]  # here


def explosive(t, x, u, p):  # here
    return [sum(1 if x[0] * i > x[1] else 0 for i in range(11)), 0, 0]


def catches(t, x, u, p):  # here
    try:
        return [math.sqrt(x[0]), 0, 0]
    except ValueError:
        return [0, 0, 0]


def typed_in_a_narrow_branch(t, x, u, p):  # here
    if 123456.0 < x[0] * x[1] < 123456.5 and type(x[0]).__name__ == "float64":
        return x + 1
    return x


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (endless, "how often this runs"),
        (counted, "use `constants`"),
        (special, "no gamma"),
        (compiled, "eigvalsh does not take"),
        (integers, "array of integers"),
        (rarely_random, "random numbers"),
        (keyed, "key of a dict"),
        (absent, "mass, which is not in `parameters`"),
        pytest.param(explosive, "more than 1,024 paths", marks=pytest.mark.slow),
        (catches, "its equations give nan"),
        (typed_in_a_narrow_branch, "its equations give"),
    ],
)
def test_what_cannot_be_traced_is_refused_with_its_line_and_a_way_on(function, words):
    lines, first = inspect.getsourcelines(function)
    (line,) = [first + i for i, text in enumerate(lines) if "# here" in text]
    with pytest.raises(robust.StudyError, match=words) as caught:
        plant_of(function)
    assert f"{__file__}, line {line}:" in str(caught.value)
    assert "Controller.external" in str(caught.value)


class Latch:
    tripped = False

    def __call__(self, t, y, p):
        if y[0] > 1e7:
            self.tripped = True
        return 0 if self.tripped else y[0]


def with_memory():
    past = deque([0.0], maxlen=1)
    calls = 0

    def differences(t, y, p):
        change = y[0] - past[0]
        past.append(y[0])
        return change

    def wears_out(t, y, p):
        nonlocal calls
        calls += 1
        return y[0] if calls < 1e9 else 0

    return [differences, wears_out, Latch()]


@pytest.mark.parametrize("law", with_memory(), ids=["differences", "counter", "latch"])
def test_hidden_state_is_caught(law):
    with pytest.raises(robust.StudyError, match="hidden state"):
        robust.Controller.from_function(law, reads=["x"], drives=["u"])


def test_a_wrong_number_of_values_is_refused():
    with pytest.raises(robust.StudyError, match="expected 3, got 2"):
        plant_of(lambda t, x, u, p: x[:2])


def caught_at_zero(t, x, u, p):
    try:
        return x * math.tanh(1 / p["k"])
    except ZeroDivisionError:
        return 0 * x


def truncated_far_away(t, x, u, p):
    rates = np.zeros_like(p["counts"])
    rates[0] = max(x[0] - 1e6, 0)
    return rates


@pytest.mark.parametrize(
    "function",
    [
        caught_at_zero,
        truncated_far_away,
        lambda t, x, u, p: 2 * x if (t > 1e6) is True else x,
        lambda t, x, u, p: 2 * x if (p["k"] > 50) is True else x,
        lambda t, x, u, p: x * ((x[0] > 1e6) + (x[1] > 1e6)),
    ],
)
def test_a_difference_that_shows_only_far_from_the_nominal_values_is_found(function):
    with pytest.raises(robust.StudyError, match="its equations give"):
        plant_of(function, parameters={"k": 2.5, "counts": [1, 2, 3]})


def test_a_word_is_not_taken_for_a_formula():
    def rates(t, x, u, p):
        return x if p["mode"] != "pi" else -x

    with pytest.raises(robust.StudyError, match="in `constants`"):
        plant_of(rates, parameters={"mode": "pi"})
    assert document(plant_of(rates, constants={"mode": "pi"}))["states"]["a"]["rate"] == "-a"


def test_initial_values_are_not_taken_for_names():
    with pytest.raises(robust.StudyError, match="expected names"):
        plant_of(lambda t, x, u, p: x, states=[1, 0])

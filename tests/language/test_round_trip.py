"""An expression reaches the kernel through its text, and must arrive with the same values and the same noise."""

import random

import numpy as np
import pytest
import sympy

import robust
from robust.engine.loop.formula import Formula
from robust.language.parser import parse
from robust.language.readers import read_expression
from robust.model import printer
from robust.model.expression import NOISES, function_of, parts_of, tables_in

NAMES = ["a", "b", "lambda", "x.error"]
NUMBERS = ["0", "1", "-1", "2", "0.5", "-0.5", "3", "0.1", "1e-7", "1e22", "9007199254740993", "pi", "inf", "-inf"]
FORMS = [
    *(f"@ {operator} @" for operator in ["+", "-", "*", "/", "**", "^", "<", ">=", "==", "!=", "and", "or"]),
    *["(@)"] * 6,
    *["-@", "+@", "(not @)", "@ < @ <= @", "@ > @ != @ < @", "-1*@", "1/@", "@**-1", "@**0.5", "@ - -@", "@*(-1)"],
    *["sqrt(@)", "abs(@)", "exp(@)", "sign(@)", "min(@, @, @)", "where(@, @, @)", "mod(@, @)", "clip(@, @, @)"],
]
SIGNALS = [
    *["normal(@)", "normal(@, hold=@)", "uniform(@, @)", "uniform(@, @, hold=@)", "ou(@, @)"] * 2,
    *["steps([[@, @], [@, @]])", "held(@)", """table("a b.csv", 2, start=@, hold=TRUE, time='"t"', scale=@)"""],
]


def random_text(rng, forms, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(NAMES if rng.random() < 0.6 else NUMBERS)
    first, *rest = rng.choice(forms).split("@")
    return first + "".join(random_text(rng, forms, depth - 1) + piece for piece in rest)


def sources(expression):
    """Each use of a noise source, and which source it is."""
    calls = [part for part in parts_of(expression) if function_of(part) in NOISES]
    return [(call.function, call.arguments[-1]) for call in calls]


def values(expression):
    points = np.random.default_rng(0).choice([-2.7, -1, -0.3, 0, 0.1, 0.7, 1, 3.3], size=(len(NAMES), 64))
    try:
        with np.errstate(all="ignore"):
            return Formula(expression, NAMES)(dict(zip(NAMES, points, strict=True)))
    except robust.StudyError:  # such as 1e22**1e22
        return np.nan


@pytest.mark.slow
def test_values_survive_the_text_and_sympy():
    rng = random.Random(1)
    for _ in range(300):
        text = random_text(rng, FORMS, 4)
        written = parse(text)
        np.testing.assert_array_equal(values(parse(printer.text(written))), values(written), text)
        np.testing.assert_array_equal(values(read_expression(robust.expression(text))), values(written), text)


@pytest.mark.slow
def test_the_stored_text_is_read_back_as_itself_with_the_same_noise():
    """A study runs here from what the user wrote, and on a worker from this text."""
    rng = random.Random(2)
    for _ in range(3000):
        text = random_text(rng, FORMS + SIGNALS, 3)
        written = parse(text)
        stored = parse(printer.text(written))
        assert sources(stored) == sources(written), text
        assert len(tables_in(stored)) == len(tables_in(written)), text
        assert printer.text(stored) == printer.text(written), text


def random_object(rng, depth):
    if depth == 0:
        return rng.choice([*sympy.symbols("a b", real=True) * 3, *map(sympy.S, ["-1", "2", "1/3", "-3/2", "0.1", "E"])])
    x, y, z = (random_object(rng, depth - 1) for _ in range(3))
    forms = [
        lambda: x + y - z,
        lambda: x * y,
        lambda: -x / (y**2 + 1),
        lambda: (abs(x) + 1) ** rng.choice([-1, -2, sympy.Rational(-1, 2), sympy.Rational(3, 2), sympy.sin(y)]),
        lambda: sympy.exp(-sympy.tanh(x)) * y,
    ]
    if depth == 1:  # SymPy takes long to decide these of larger arguments
        forms += [lambda: sympy.Max(x, y), lambda: sympy.Piecewise((x, (y > 0) & ~(z >= 1)), (-z, True))]
    return rng.choice(forms)()


@pytest.mark.slow
def test_a_sympy_object_keeps_the_value_that_sympy_gives_it():
    rng = random.Random(3)
    for _ in range(40):
        built = random_object(rng, 2)
        expected = float(built.subs({symbol: {"a": 0.7, "b": -1.3}[symbol.name] for symbol in built.free_symbols}))
        found = Formula(read_expression(built), ["a", "b"])({"a": 0.7, "b": -1.3})
        assert found == pytest.approx(expected, rel=1e-12, abs=1e-12), built


def test_a_symbol_is_never_read_back_as_a_formula():
    with pytest.raises(robust.StudyError, match='"a-b" cannot be a name'):
        robust.expression(2 * sympy.Symbol("a-b"))


def test_a_noise_object_that_is_used_twice_gets_a_warning():
    noise = robust.expression("normal(1)")
    with pytest.warns(UserWarning, match="each gets draws of its own"):
        robust.expression(noise * (noise + 1))

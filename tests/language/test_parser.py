import copy
import dataclasses
import pickle

import pytest
import sympy

import robust
from robust.language.part import spec_of
from robust.language.readers import read_expression
from robust.model import printer
from robust.model.expression import ONE


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - c)*d/(e*f) + 1/g",
        "-(a + b)**2 - (-a)**b**(-c + 1) + (a**b)**c",
        "a + (b + c) - -d - 1/e - 2*f",
        "not a < b and (c >= 1e-07 or d != 0.1)",
        "(a < b)*3 + where(x.error > 0, min(a, b, 2), sqrt(abs(a)))",
        "normal(sd, hold=0.5) + uniform(-1, 1) + ou(1, tau)",
        'steps([[0, 1], [t1, 2*a]]) + table("my log.csv", "T in")',
        "lambda*pi + inf",
    ],
)
def test_an_expression_keeps_its_form_through_text(text):
    expression = robust.expression(text)
    assert isinstance(expression, sympy.Expr)
    assert robust.expression(printer.text(read_expression(text))) == expression


def test_sympy_objects_and_text_give_one_model():
    x, k = sympy.symbols("x k")
    assert robust.State(rate=k * sympy.sqrt(x) + sympy.sin(x)) == robust.State(rate="k*sqrt(x) + sin(x)")
    assert sympy.diff(robust.expression("k*x^2 + exp(x)"), x).doit() == 2 * k * x + sympy.exp(x)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "Names start with a letter"),
        ("x.__class__", "Names start with a letter"),
        ("open('f')", '"open" is not a function'),
        ("[x for x in y]", "cannot read"),
        ("x[0]", "not allowed"),
        ("'text'", "not allowed"),
        ("x.sin(1)", "not allowed"),
        ("1j", "cannot read"),
        ("1in x", "cannot read"),
        ("0x1f", "cannot read"),
        ("x # y", "no meaning"),
        ("x % 2", r"Write mod\(a, b\)"),
        ("2x", r"a product needs its \*"),
        ("0,5", "Write decimals with a point"),
        ("sqr(x)", 'Did you mean "sqrt"'),
        ("clip(x, 1)", r"Write clip\(x, low, high\)"),
        ("normal(1, held=2)", "wrong arguments"),
        ("steps([1, 2])", "wrong arguments"),
        ("1e999", "too large"),
        ("", "empty"),
    ],
)
def test_anything_outside_the_language_is_refused(text, message):
    with pytest.raises(robust.StudyError, match=message):
        robust.expression(text)


def test_a_model_cannot_be_changed_in_place():
    plant = robust.systems()["bioreactor"].plant
    with pytest.raises(TypeError):
        plant.parameters["mu"] = 3
    with pytest.raises(AttributeError):
        plant.let = {}


@pytest.mark.parametrize("kind", [robust.Input, robust.Sensor, robust.Output, robust.Controller])
def test_a_public_class_and_its_spec_have_the_same_defaults(kind):
    assert spec_of(kind()) == kind._SPEC()


def test_a_model_shows_sympy_and_takes_it_back():
    system = robust.systems()["bioreactor"]
    state = system.plant.states["c1"]
    assert isinstance(state, robust.State)
    assert isinstance(state.rate, sympy.Expr)
    assert float(system.time.duration / system.time.step) == pytest.approx(320_000)
    assert spec_of(dataclasses.replace(system)) == spec_of(system)
    assert pickle.loads(pickle.dumps(system)) == system == copy.deepcopy(system)
    assert spec_of(robust.State(rate=1)) == robust.State._SPEC(rate=ONE)

    faster = dataclasses.replace(state, rate=state.rate.subs("d1", 3))
    assert (faster.max, sympy.Symbol("d1") in faster.rate.free_symbols) == (1, False)
    with pytest.raises(dataclasses.FrozenInstanceError):
        state.rate = 0
    with pytest.raises(TypeError, match="cannot be changed in place"):
        system.plant.states["c1"] = faster

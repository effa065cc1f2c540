"""Whatever operation there is, the parts of its definition agree with each other."""

import dataclasses
import re

import numpy as np
import pytest
import sympy
from sympy.codegen import cfunctions

import robust
from robust.engine import FUNCTIONS
from robust.engine.graph.derivative import derivative, shifted
from robust.engine.graph.nodes import Graph, evaluate
from robust.engine.graph.operation import Operation
from robust.engine.graph.operations import OPERATIONS, PURE
from robust.language.parser import parse
from robust.language.symbolic import from_sympy
from tests.engine.test_maths import ELEMENTARY, through_kernel
from tests.helpers import ROOT

TAKE_MASKS = ("&", "|", "negate", "select", "gate", "truth")
OF_NUMBERS = [name for name in PURE if name not in TAKE_MASKS and not OPERATIONS[name].is_mask]
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (3, 64))


@pytest.mark.parametrize("name", OF_NUMBERS)
def test_its_code_gives_its_value(name):
    operation = OPERATIONS[name]
    arguments = POINTS[: operation.count]
    found = through_kernel(name, 8, *arguments)
    np.testing.assert_allclose(found, operation.value(*arguments), rtol=0 if operation.exact else 1e-15)


@pytest.mark.parametrize("name", [name for name in OF_NUMBERS if name != "frozen"])
def test_its_derivative_is_the_slope_of_its_value(name):
    operation, graph = OPERATIONS[name], Graph()
    variables = [graph.varied(letter) for letter in "abc"[: operation.count]]
    node, points = graph.apply(name, *variables), POINTS[: operation.count]
    for variable, move in zip(variables, np.eye(operation.count)[:, :, None] * 1e-7, strict=True):
        expected = (operation.value(*(points + move)) - operation.value(*(points - move))) / 2e-7
        found = evaluate(derivative(node, variable), dict(zip("abc", points, strict=False)))
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", [name for name, operation in OPERATIONS.items() if operation.in_language])
def test_sympy_means_the_same_by_its_name(name):
    arguments = POINTS[: OPERATIONS[name].count, 0].tolist()
    symbolic = robust.expression(f"{name}({', '.join(map(repr, arguments))})").doit()
    if not isinstance(symbolic, sympy.core.function.AppliedUndef):
        assert float(symbolic) == pytest.approx(OPERATIONS[name].value(*arguments), rel=1e-14)


@pytest.mark.parametrize("name", ELEMENTARY)
def test_an_elementary_function_goes_to_sympy_and_back(name):
    text = f"{name}({OPERATIONS[name].arguments})"
    symbolic = robust.expression(text)
    assert not isinstance(symbolic, sympy.core.function.AppliedUndef)
    assert from_sympy(symbolic) == parse(text)


def test_the_cube_root_is_real_in_sympy_too():
    x = sympy.Symbol("x")
    root = robust.expression("cbrt(x)")
    assert root.subs(x, -8) == -2
    assert root.diff(x).subs(x, -8) == sympy.Rational(1, 12)
    assert float(root.subs(x, -sympy.pi)) == pytest.approx(np.cbrt(-np.pi))
    assert from_sympy(cfunctions.Cbrt(x)) == parse("cbrt(x)")


@pytest.mark.parametrize(
    ("name", "point", "expected"),
    [
        ("hypot", (0, 0), (0, 0)),
        ("hypot", (3e-200, -4e-200), (0.6, -0.8)),
        ("hypot", (3e200, 4e200), (0.6, 0.8)),
        ("atan2", (0, 0), (0, 0)),
        ("atan2", (1, np.inf), (0, 0)),
        ("atan2", (3e-200, -4e-200), (-0.16e200, -0.12e200)),
        ("atan2", (3e200, 4e200), (0.16e-200, -0.12e-200)),
        ("asin", (1 - 2.0**-53,), (2.0**26,)),
        ("acos", (2.0**-53 - 1,), (-(2.0**26),)),
        ("atan", (1e200,), (0,)),
        ("cbrt", (-1e-300,), (1e200 / 3,)),
        ("log10", (1e308,), (0.4342944819032518e-308,)),
        ("erf", (1e200,), (0,)),
    ],
)
def test_a_derivative_is_finite_at_awkward_points(name, point, expected):
    graph = Graph()
    values = dict(zip("ab", np.array(point, dtype=float), strict=False))
    variables = [graph.varied(letter) for letter in values]
    node = graph.apply(name, *variables)
    found = [evaluate(derivative(node, variable), values) for variable in variables]
    np.testing.assert_allclose(found, expected, rtol=1e-14)


@pytest.mark.parametrize(("name", "edge"), [("asin", 1.0), ("acos", 1.0), ("cbrt", 0.0)])
def test_an_argument_held_where_the_slope_is_infinite_gives_no_slope(name, edge):
    x = Graph().varied("x")
    assert evaluate(derivative(x.minimum(edge).apply(name), x), {"x": np.array(2.0)}) == 0


@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_hypot_at_the_origin_has_the_slope_beside_it(side):
    x = Graph().varied("x")
    slope = derivative(x.apply("hypot", 0.0), x, lambda node: shifted(node, x, x + side * 1e-9))
    assert evaluate(slope, {"x": np.array(0.0)}) == side


@pytest.mark.parametrize("part", ["name", "arguments", "value", "derivative", "cost", "code"])
def test_a_definition_that_lacks_a_part_is_an_error(part):
    parts = dataclasses.asdict(OPERATIONS["sin"]) | {"name": "new"}
    del parts[part]
    with pytest.raises(TypeError, match=part):
        Operation(**parts)


def test_parts_that_do_not_fit_are_an_error():
    sine = OPERATIONS["sin"]
    with pytest.raises(TypeError, match="does not take x, y"):
        dataclasses.replace(sine, name="new", arguments="x, y")
    with pytest.raises(TypeError, match="needs a value"):
        dataclasses.replace(sine, name="new", value=None)
    with pytest.raises(TypeError, match="defined twice"):
        dataclasses.replace(sine)


def test_the_manuals_table_has_every_function():
    section = (ROOT / "docs/models.md").read_text().partition("\n## Expressions\n")[2].partition("\n## ")[0]
    rows = [line for line in section.splitlines() if line.startswith("|")]
    words = {word for code in re.findall(r"`([^`]*)`", " ".join(rows)) for word in re.findall(r"\w+", code)}
    assert FUNCTIONS.keys() <= words

"""Whatever a file holds, the answer is a study or a StudyError; and none of it is run."""

import contextlib
import json
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import robust
from robust.engine import FUNCTIONS
from robust.engine.kernel import Kernel
from robust.engine.machine.lowering import machine_code
from robust.language.part import shown
from robust.language.readers import read_expression
from robust.model import printer
from robust.store.preparation import prepare
from robust.study import tables
from tests.helpers import TANK, one_state, program_of

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=400, suppress_health_check=list(HealthCheck)
)
OTHERS = "x t pi inf and or not if else lambda in is hold= x.error 0 1 2.5 1e308 -1 () 'a' , . [ ] ( ) + - * / ** ^ <"
WORDS = [*FUNCTIONS, *OTHERS.split(), ">=", "==", "γ", "−", "²"]
ATOMS = st.sampled_from(["x", "t", "u", "x.error", "0", "1", "-1", "0.5", "3", "1e308", "inf", "pi"])
FORMS = [
    "({} + {})",
    "{} - {}",
    "{}*{}",
    "{}/{}",
    "-{}",
    "({})^{}",
    "({} < {})",
    "({} and {})",
    "(not {})",
    "steps([[{}, {}]])",
    "ramps([[{}, 1], [{}, {}]])",
]
FORMS += [
    f"{name}({', '.join(['{}'] * count)})"
    for name, count in ((name, function.counts[0]) for name, function in FUNCTIONS.items())
    if name not in ("steps", "ramps", "table")
]
EXPRESSIONS = st.recursive(
    ATOMS, lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner), max_leaves=14
)
VALUES = st.recursive(
    st.one_of(
        st.booleans(), st.integers(), st.floats(), st.text(max_size=6), ATOMS, st.sampled_from(["rk4", "relay", "open"])
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["from", "to", "uniform", "rate", "max", "k", "x", ""]), inner, max_size=3)
    ),
    max_leaves=5,
)


@contextlib.contextmanager
def accepted_or_refused():
    with warnings.catch_warnings(), contextlib.suppress(robust.StudyError):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        yield


@seeded
@given(st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join) | EXPRESSIONS)
@pytest.mark.slow
def test_the_parser_on_anything(text):
    stored = None
    with accepted_or_refused():
        stored = printer.text(read_expression(text))
    if stored is not None:
        assert printer.text(read_expression(stored)) == stored


@seeded
@given(
    EXPRESSIONS,
    st.sampled_from(
        ["rate", "command", "x.initial", "u.delay", "u.max", "x.order", "x.noise", "time.step", "x.reference"]
    ),
)
@pytest.mark.slow
def test_any_expression_in_any_place_gives_a_kernel_or_an_error(text, place):
    law = {"c": {"commands": {"u": text if place == "command" else "x"}}}
    with accepted_or_refused():
        plant = {"inputs": {"u": {}}, "outputs": {"x": {}}}
        study = one_state(
            text if place == "rate" else "u", plant=plant, controller=law, set={place: text} if "." in place else None
        )
        assert machine_code(Kernel(program_of(study._plan, "c"), ["x.final"], lanes=2).source)[0]


@seeded
@given(st.data())
@pytest.mark.slow
def test_a_study_with_any_value_under_any_key(data):
    import tomllib

    study = tomllib.loads(TANK + "[tune]\ngains.u.max = { uniform = [1, 2] }\nminimize.a = 'mean(x.iae)'")
    table = study
    while isinstance(table[key := data.draw(st.sampled_from(sorted(table)))], dict) and data.draw(st.integers(0, 3)):
        table = table[key]
    table[key] = data.draw(VALUES)
    with accepted_or_refused():
        assert robust.Study(**study).sizes["controller"] == 1


@seeded
@given(at=st.integers(0, len(TANK)), cut=st.integers(0, 12), junk=st.binary(max_size=4))
@pytest.mark.slow
def test_a_study_file_with_any_damage(tmp_path, at, cut, junk):
    (tmp_path / "s.toml").write_bytes(TANK.encode()[:at] + junk + TANK.encode()[at + cut :])
    with accepted_or_refused():
        assert robust.load(tmp_path / "s.toml").sizes["sample"] >= 1


@seeded
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from([*'\n\n\r,,;\t" .-e#', "a", "t", "1", "234", "0"]), max_size=30).map(
        lambda x: "".join(x).encode()
    )
)
@pytest.mark.slow
def test_the_table_readers_on_anything(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    with accepted_or_refused():
        assert len({len(column) for column in tables.read_scenarios(tmp_path / "t.csv", ["a", "t"]).values()}) <= 1
    with accepted_or_refused():
        times, values = tables.read_log(tmp_path / "t.csv", "a")
        assert sorted(times) == times
        assert len(values) == len(times)


@seeded
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", "\t,", ";."]),
)
@pytest.mark.slow
def test_a_table_is_read_exactly_or_refused(tmp_path, numbers, marks):
    rows = ["a" + marks[0] + "b", *(f"{x!r}".replace(".", marks[1]) + marks[0] + "1" for x in numbers)]
    (tmp_path / "t.csv").write_text("\n".join(rows))
    with accepted_or_refused():
        assert tables.read_scenarios(tmp_path / "t.csv", ["a", "b"])["a"] == numbers


PAST_LIMITS = {
    "too large": {"rate": "9**9**9**9"},
    "longer than 20,000": {"rate": "x+" * 10_001 + "x"},
    "nested": {"rate": "sin(" * 60 + "x" + ")" * 60},
    "nested too deeply|nested more": {"rate": "-" * 15_000 + "x"},
    "A run has 1 to": {"duration": 1e12},
    "limit of 1,000,000,000 scenarios": {
        "sweep": {name: {"from": 0, "to": 1, "points": 2000} for name in "abc"},
        "rate": "a+b+c",
    },
    "from 2 to 100,000": {"sweep": {"x.initial": {"from": 0, "to": 1, "points": 10**12}}},
    "from 1 to 1,000,000,000": {"sampling": {"samples": 10**15}},
    "too deeply": {"rate": "a2000", "plant": {"let": {"a0": "x"} | {f"a{i + 1}": f"a{i} + 1" for i in range(2000)}}},
    "operations a step": {
        "rate": "a0 + a1 + a2 + a3 + a4 + a5",
        "plant": {"let": {f"a{i}": "+".join(f"{i}.{k}1*x*x/x" for k in range(1000)) for i in range(6)}},
    },
    "1,000,000 characters": {"plant": {"let": {f"a{i}": "x+" * 9000 + "x" for i in range(60)}}},
    "a delay may reach back": {"duration": 1e6, "plant": {"outputs": {"x": {"delay": 1e5}}}},
}


@pytest.mark.parametrize("message", PAST_LIMITS)
@pytest.mark.slow
def test_past_a_limit_a_study_is_refused(message, monkeypatch):
    monkeypatch.setattr("robust.engine.graph.nodes.MAX_OPERATIONS", 20_000)  # the real limit takes a minute to reach
    with pytest.raises(robust.StudyError, match=message):
        one_state(**PAST_LIMITS[message])


def test_files_past_their_limits_are_refused(tmp_path):
    for text, message in (("# " + "x" * 2**22, "limit of 4 MB"), ("a = " + "[" * 100_000, "nested too deeply")):
        (tmp_path / "s.toml").write_text(text)
        with pytest.raises(robust.StudyError, match=message):
            robust.load(tmp_path / "s.toml")
    (tmp_path / "t.csv").write_text("t,a\n" + "1,1\n" * 1_100_000)
    with pytest.raises(robust.StudyError, match="more than 1,000,000 rows"):
        tables.read_log(tmp_path / "t.csv", "a")


def test_no_text_of_a_study_reaches_the_kernel(tmp_path):
    code = "import os; raise SystemExit"
    (tmp_path / f"{code}.csv").write_text(f"t,{code}\n0,1\n".replace(code, f'"{code}"'))
    labels = {"unit": f'"""\n{code}', "meaning": f"\n{code}"}
    study = one_state(f'table("{code}.csv", "{code}")', state=labels, title=f"\n{code}", directory=tmp_path)
    assert "SystemExit" not in Kernel(program_of(study._plan, "open")).source.text
    for name in (f"x\n{code}", "=cmd", "../x", "x/y", "a b"):
        with pytest.raises(robust.StudyError, match="cannot be a name"):
            one_state(metrics={name: {"max": "x"}})


def test_a_store_cannot_make_us_import_a_file(tank, tmp_path):
    prepare(tmp_path / "cube.zarr", robust.load(tank)._plan)
    (tmp_path / "model.py").write_text("raise SystemExit('it ran')")
    root = json.loads((tmp_path / "cube.zarr/zarr.json").read_text())
    study = json.loads(root["attributes"]["robust_study"])
    study["system"] = f"{tmp_path}/model.py:system"
    study["plant"]["let"]["outflow"] = "__import__('model')"
    root["attributes"]["robust_study"] = json.dumps(study)
    (tmp_path / "cube.zarr/zarr.json").write_text(json.dumps(root))
    with pytest.raises(robust.StudyError, match=r"is damaged.*Names start with a letter"):
        robust.replay(tmp_path / "cube.zarr")


def test_notebooks_show_users_text_as_text():
    study = one_state(
        title="<b>$x$</b>", state={"unit": "<i>"}, sweep={"x.initial": [1, 2]}, require={"r": "x.final < 1"}
    )
    for html in (study._repr_html_(), shown(study._plan.system)._repr_html_()):
        assert "<i>" not in html
        assert "&lt;i&gt;" in html
    assert "2 values from 1 to 2" in study._repr_html_()
    assert "&lt;b&gt;<span>$</span>x" in study._repr_html_()

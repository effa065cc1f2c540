"""The keywords that say where to compute are written once, and each function that simulates has them as its own."""

import inspect
import pydoc

import pytest

import robust
from robust.execution.options import ComputeOptions
from robust.execution.where import Where

ARGUMENTS = {"run": (), "risk": (), "tune": (), "worst": ("x.rmse",), "sensitivity": ("x.rmse",)}
each_function = pytest.mark.parametrize("name", ARGUMENTS)


def test_an_ide_sees_the_same_options_as_help():
    shown = {name: parameter.annotation for name, parameter in inspect.signature(Where).parameters.items()}
    assert {name: hint.__forward_arg__ for name, hint in ComputeOptions.__annotations__.items()} == shown


@each_function
def test_help_spells_them_out(name):
    text = pydoc.plain(pydoc.render_doc(getattr(robust, name)))
    assert "**options" not in text
    for option in ComputeOptions.__annotations__:
        assert f"\n    {option} : " in text


@each_function
def test_a_misspelt_keyword_is_refused_before_anything_is_written(name, tank, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(TypeError, match=rf"^{name}\(\) got an unexpected keyword argument 'worker'"):
        getattr(robust, name)(tank, *ARGUMENTS[name], worker=2)
    assert list(tmp_path.iterdir()) == [tank]


@each_function
def test_two_places_are_refused(name, tank):
    with pytest.raises(robust.StudyError, match="workers and cluster each say where"):
        getattr(robust, name)(tank, *ARGUMENTS[name], workers=2, cluster="profile.toml")

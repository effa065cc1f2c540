"""`help()` is enough to use the package: each public thing has a numpydoc docstring, whose examples are run here."""

import doctest
import inspect
import re

import pytest

import robust

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (robust, robust.blocks, robust.plot)
    for name in module.__all__
    if callable(getattr(module, name))
}
each_public = pytest.mark.parametrize("name", PUBLIC)


def sections(thing):
    _, *parts = re.split(r"^(\w[\w ]*)\n-+\n", inspect.getdoc(thing), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def parameters(thing):
    """Those that a user gives. An error or a result is not made by users."""
    if inspect.isclass(thing) and (issubclass(thing, Exception) or "Attributes" in sections(thing)):
        return {}
    return inspect.signature(thing).parameters


@each_public
def test_it_describes_its_parameters_and_its_result(name):
    found = sections(PUBLIC[name])
    headings = re.findall(r"^(\w[\w, ]*) : ", found.get("Parameters", ""), re.MULTILINE)
    assert sorted(word for heading in headings for word in heading.split(", ")) == sorted(parameters(PUBLIC[name]))
    assert inspect.isclass(PUBLIC[name]) or "Returns" in found
    assert ">>>" in found.get("Examples", "")


@each_public
def test_its_signature_has_real_types(name):
    annotations = [parameter.annotation for parameter in parameters(PUBLIC[name]).values()]
    if not inspect.isclass(PUBLIC[name]):
        annotations.append(inspect.signature(PUBLIC[name]).return_annotation)
    assert inspect.Parameter.empty not in annotations
    assert not re.search(r"\bAny\b", str(annotations))


@pytest.mark.slow
@each_public
def test_its_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(examples)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)

"""What users' programs and stored results depend on. public.txt may grow, but nothing in it may go."""

import dataclasses
import inspect
import json
import shutil
import typing

import numpy as np
import pytest
import typer

import robust
from robust.cli.main import app
from robust.engine import FUNCTIONS, NUMERICS
from robust.execution.job_queue import Profile
from robust.study.given import TABLES
from robust.study.sampling import Sampling
from robust.study.tune import Tune
from tests.helpers import ROOT, bits

STORED = ROOT / "tests/store/data/format_1.zip"


def signature(function):
    parameters = [x.replace(annotation=x.empty) for x in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def is_only_received(thing):
    """Users do not make these, so their fields are pinned and not their constructors."""
    return thing in (robust.RunError, robust.Tuning, robust.Point) or typing.is_typeddict(thing)


def surface():
    for module in (robust, robust.blocks, robust.plot):
        for name in module.__all__:
            thing = getattr(module, name)
            if callable(thing):
                yield f"{module.__name__}.{name}{'' if is_only_received(thing) else signature(thing)}"
            if typing.is_typeddict(thing):
                yield from (f"{name}.{key}" for key in thing.__annotations__)
    for cls in (robust.Study, robust.Tuning, robust.Point):
        fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else dir(cls)
        yield from (f"{cls.__name__}.{name}" for name in fields if name[0] != "_")
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"robust {name} {' '.join(parameter.opts)}" for parameter in command.params)
    keys = {
        "study": TABLES,
        "sampling": Sampling.__dataclass_fields__,
        "tune": Tune.__dataclass_fields__,
        "profile": Profile.__dataclass_fields__,
    }
    yield from (f"key {table}.{key}" for table, names in keys.items() for key in names)
    yield from (f"function {usage}" for usage in (function.usage for function in FUNCTIONS.values()))
    for name, system in robust.systems().items():
        plant = system.plant
        yield f"system {name}: {' '.join([*plant.parameters, *plant.states, *plant.inputs, *system.metrics])}"
        yield from (f"controller {name}.{key}: {' '.join(law.parameters)}" for key, law in system.controllers.items())


def test_the_public_surface_is_as_pinned():
    assert sorted(surface()) == (ROOT / "tests/public.txt").read_text().splitlines()


def test_functions_keep_their_names_whatever_was_imported():
    import robust.report.pages
    import robust.systems.sludge

    assert callable(robust.report)
    assert "sludge" in robust.systems()


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(STORED, tmp_path)
    return tmp_path


def test_a_cube_of_format_1_opens_whole(stored):
    with pytest.warns(UserWarning, match="lag has no lead"):
        cube = robust.open(stored / "cube.zarr")
    assert cube.status.sizes == {"controller": 2, "x.order": 2, "sample": 4}
    assert robust.status(stored / "cube.zarr", verify=True)["damaged"] == []
    for name, values in json.loads((stored / "values.json").read_text()).items():
        np.testing.assert_array_equal(cube[name], values)
    assert robust.summary(cube).done.sum().compute() == 16


def test_the_engine_still_gives_the_bits_of_its_numerics(stored, client):
    """If this fails on purpose, raise engine.NUMERICS and store a cube for it with data/make_stores.py."""
    shutil.unpack_archive(STORED.with_name(f"numerics_{NUMERICS}.zip"), stored)
    before = bits(stored / "bits.zarr")
    for chunk in stored.glob("bits.zarr/status/c.*"):
        chunk.unlink()
    assert bits(robust.run(stored / "study.toml", stored / "bits.zarr", client=client)) == before


def test_a_journal_of_format_1_opens_whole(stored, client):
    """A correction touches this one. tests/tuning has a journal of the same format that goes on."""
    kept = (stored / "tuning/journal.log").read_bytes()
    with pytest.warns(UserWarning, match="lag has no lead"):
        found = robust.tune(stored / "study.toml", stored / "tuning", client=client)
    assert (stored / "tuning/journal.log").read_bytes().startswith(kept)
    assert found.trials["gains"].values.tolist() == json.loads((stored / "gains.json").read_text())


@pytest.mark.parametrize("name", ["Plant", "State", "Controller", "System", "Study", "load", "expression"])
def test_type_hints_can_be_read(name):
    thing = getattr(robust, name)
    assert typing.get_type_hints(thing.__init__ if name == "Study" else thing)

"""The classes of a model behave as the frozen dataclasses that they are declared as."""

import copy
import dataclasses
import pickle

import pytest
import sympy

import robust

PLANT = {"inputs": {"u": {}}, "states": {"x": {"rate": "u"}}, "outputs": {"x": {}}}
COPIES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


class Proportional(robust.Controller):
    def __init__(self, gain):
        super().__init__(parameters={"k": gain}, commands={"u": "k*x.error"})
        self.gain = gain


def test_vars_has_the_fields_and_nothing_else():
    valve = robust.Input(min=1, delay="2*d")
    assert set(vars(valve)) == {field.name for field in dataclasses.fields(valve)}
    assert vars(valve)["delay"].free_symbols == {sympy.Symbol("d")}
    assert robust.Input(**vars(valve)) == valve


def test_a_model_gives_back_the_objects_that_it_was_made_from():
    plant, law = robust.Plant(**PLANT), Proportional(2)
    system = robust.System(plant=plant, controllers={"p": law})
    assert system.plant is plant
    assert system.controllers["p"] is law
    assert dataclasses.replace(system, title="another").controllers["p"] is law


@pytest.mark.parametrize("copied", COPIES)
def test_a_copy_keeps_a_subclass_and_its_attributes(copied):
    assert copied(Proportional(2)).gain == 2
    system = robust.System(plant=PLANT, controllers={"p": Proportional(3)})
    assert copied(system) == system
    assert copied(system).controllers["p"].gain == 3


def test_a_reference_among_the_sensors_is_refused():
    with pytest.raises(robust.StudyError, match="Move it to `outputs`"):
        robust.Plant(states={"x": {"rate": 1}}, sensors={"x": robust.Output(reference=2)})

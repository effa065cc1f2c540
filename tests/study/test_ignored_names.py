"""A name that is given a value, but misses what it was meant for, gets a warning."""

import pytest

import robust
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LOOP = {
    "plant": {"inputs": {"u": {}}, "outputs": {"x": {}}},
    "controller": {
        "p": {"parameters": {"k": 1}, "commands": {"u": "k*x.error"}},
        "q": {"parameters": {"g": 1}, "commands": {"u": "g*x.error"}},
    },
    "metrics": {"inside": {"mean": "abs(x) < k"}},
}


@pytest.mark.parametrize(
    "tables",
    [
        {"set": {"k": 2}},
        {"sweep": {"k": [1, 2]}},
        {"uncertain": {"k": {"uniform": [1, 2]}}},
        {"sampling": {"file": "k.csv"}},
        {"tune": {"controller": "q", "gains": {"k": {"uniform": [1, 2]}}}},
    ],
)
def test_a_gain_without_its_controller(tables, tmp_path):
    (tmp_path / "k.csv").write_text("k\n1\n2\n")
    with pytest.warns(UserWarning, match='reaches no controller.*Did you mean "p.k"'):
        one_state("u", **LOOP, **tables, directory=tmp_path)


def test_a_name_that_the_plant_reads_may_be_called_as_a_gain():
    assert one_state("u - k*x", **LOOP, sweep={"k": [1, 2]}).sizes["k"] == 2


@pytest.mark.parametrize(("name", "meant"), [("gama", '"gamma"'), ("x.nosie", '"x.noise"'), ("x", "x.initial")])
def test_a_mistake_in_a_systems_set(name, meant):
    plant = robust.Plant(parameters={"gamma": 1}, states={"x": {"rate": "gamma"}}, outputs={"x": {}})
    with pytest.warns(UserWarning, match=f"Did you mean {meant}"):
        robust.Study(robust.System(plant=plant, time={"duration": 1, "step": 0.1}, set={name: 2}))


def test_a_systems_own_name_may_fall_idle_in_a_study():
    plant = robust.Plant(parameters={"gamma": 1}, states={"x": {"rate": "gamma"}})
    system = robust.System(plant=plant, time={"duration": 1, "step": 0.1}, set={"gamma": "2*swing", "swing": 1})
    assert robust.Study(system, sweep={"gamma": [1, 2]}).sizes["gamma"] == 2


def fleet(folder, text="id,label,mass,doors\n1,small,1000,3\n2,van,2000,5\n", **sampling):
    (folder / "fleet.csv").write_text(text)
    plant = {"parameters": {"mass": {"value": 1, "unit": "kg"}}}
    return one_state("1/mass", plant=plant, sampling={"file": "fleet.csv", **sampling}, directory=folder)._plan.listed


def test_spare_columns_are_named_unless_the_study_picks_its_own(tmp_path):
    with pytest.warns(UserWarning, match=r'not used: "id", "doors".*columns = \["mass"\]'):
        assert fleet(tmp_path) == {"mass": [1000, 2000]}
    assert fleet(tmp_path, columns=["mass"]) == {"mass": [1000, 2000]}
    assert fleet(tmp_path, "mass,x.initial\n1,2\n", columns=["mass"]) == {"mass": [1]}


@pytest.mark.parametrize(
    ("columns", "message"),
    [(["mas"], 'Did you mean "mass"'), (["mass", "x.initial"], '"x.initial" is missing'), ([], "is empty")],
)
def test_a_picked_column_must_be_a_name_and_be_there(columns, message, tmp_path):
    with pytest.raises(robust.StudyError, match=message):
        fleet(tmp_path, columns=columns)


def test_a_table_of_scenarios_may_state_units_but_they_are_not_converted(tmp_path):
    assert fleet(tmp_path, "label;mass\n-;kg\nvan;1.250,5\n") == {"mass": [1250.5]}
    with pytest.warns(UserWarning, match='is in "t", and the model has mass in "kg"'):
        assert fleet(tmp_path, "Mass (t)\n2\n") == {"mass": [2]}


def test_a_row_of_totals_gets_a_warning(tmp_path):
    with pytest.warns(UserWarning, match='line 4: the row "Total" counts as a scenario'):
        fleet(tmp_path, "label,mass\ncar,1\nvan,2\nTotal,3\n")

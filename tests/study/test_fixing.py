"""Fixing a sampled name changes no other name's draws."""

import numpy as np
import pytest
import tomli_w

import robust
from robust.study.plan_text import plan_document, plan_text, restore

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STUDY = """
time = { duration = 1, step = 0.5 }
plant.states.x.rate = "a + b + c"
[uncertain]
b = { uniform = [0, 1] }
c = { choice = [1, 2, 3] }
"""
A = "a = { triangular = [0, 1, 4] }\n"


def load(folder, text, **values):
    (folder / "s.toml").write_text(text)
    return robust.load(folder / "s.toml", set=values)


def draws(plan):
    return {name: values.tolist() for name, values in next(plan.draws()).items()}


@pytest.mark.parametrize("method", ["sobol", "halton", "lhs", "random", "corners"])
@pytest.mark.parametrize("names", ["a", "b", "c", "ac"])
def test_the_other_names_keep_their_draws(method, names, tmp_path):
    text = f'{STUDY}{A}[sampling]\nmethod = "{method}"'
    expected = {name: x for name, x in draws(load(tmp_path, text)._plan).items() if name not in names}
    plan = load(tmp_path, text, **dict.fromkeys(names, 0.5))._plan
    assert draws(plan) == expected
    assert draws(restore(plan_text(plan))) == expected
    assert draws(load(tmp_path, tomli_w.dumps(plan_document(plan)))._plan) == expected


@pytest.mark.parametrize(("method", "samples"), [("sobol", 256), ("corners", 12)])
def test_with_every_name_fixed_one_sample_runs_and_any_can_be_replayed(method, samples, tmp_path):
    study = load(tmp_path, f'{STUDY}{A}[sampling]\nmethod = "{method}"', a=1, b=1, c=1)
    assert study.sizes["sample"] == 1
    assert study._plan.for_replay().sizes["sample"] == samples


def test_a_column_of_the_sampling_file_can_be_fixed(tmp_path):
    (tmp_path / "p.csv").write_text("a,x.initial\n1,5\n2,6\n3,7\n")
    text = f'{STUDY}[sampling]\nfile = "p.csv"'
    whole = draws(load(tmp_path, text)._plan)
    study = load(tmp_path, text, a=9)
    assert draws(study._plan) == {name: whole[name] for name in ("x.initial", "b", "c")}
    assert study._plan.system.set["a"].value == 9
    assert load(tmp_path, text, a=9, b=0, c=0, **{"x.initial": 0}).sizes["sample"] == 3


def test_a_fixed_name_needs_a_value(tmp_path):
    with pytest.raises(robust.StudyError, match=r'fixed: "b" is not under \[set\]'):
        load(tmp_path, f'{STUDY}{A}[sampling]\nfixed = ["b"]')


@pytest.mark.slow
def test_a_run_and_a_replay_agree_on_the_kept_draws(tmp_path, client):
    whole = draws(load(tmp_path, STUDY + A)._plan)
    study = load(tmp_path, STUDY + A, a=0.5)
    expected = 0.5 + np.add(whole["b"], whole["c"])
    cube = robust.run(study, tmp_path / "cube.zarr", client=client, progress=False)
    np.testing.assert_allclose(cube["x.final"].squeeze(), expected)
    assert robust.replay(study, {"sample": 37}).attrs["metrics"]["x.final"] == pytest.approx(expected[37])

"""Plans that commit 3139599 stored, against today's reading of the same files."""

import json
from dataclasses import replace

import pytest

import robust
from robust.study.former_readings import reread
from robust.study.identity import differences, identity_of, sha256_of
from robust.study.plan_text import plan_text, restore
from tests.helpers import ROOT

STORED = json.loads((ROOT / "tests/study/data/numerics_1_plans.json").read_text())


def plans(name, folder, old="", new=""):
    """The stored plan, and today's after an edit of the files."""
    entry = STORED[name]
    (folder / "s.toml").write_text(entry["study"].replace(old, new))
    (folder / "log.csv").write_text(entry["log"].replace(old, new))
    return restore(entry["text"]), robust.load(folder / "s.toml", set=entry["set"])._plan


@pytest.mark.parametrize("name", STORED)
def test_an_unedited_study_differs_only_by_its_corrections(name, tmp_path):
    entry = STORED[name]
    stored, plan = plans(name, tmp_path)
    former, corrections = reread(identity_of(stored), identity_of(plan), plan)
    assert sorted(correction.name for correction in corrections) == entry["corrections"]
    assert plan_text(stored) == entry["text"]
    assert sha256_of(identity_of(stored)) == sha256_of(former) == entry["identity"]
    assert (sha256_of(identity_of(plan)) == entry["identity"]) == (not corrections)
    draws = next(replace(stored, listed=plan.listed).draws())  # a stored plan has only the digest of its table
    assert {name: values[-1] for name, values in draws.items()} == pytest.approx(entry["last_draws"])


@pytest.mark.parametrize(
    ("name", "old", "new", "change"),
    [
        ("milliseconds", "2000,3", "2000,4", "[tables]"),
        ("milliseconds", "2000,3", "3000,3", "[tables]"),
        ("plain log", "\n4,", "\n5,", "[tables]"),
        ("chain", "0.3", "0.4", "[plant]"),
        ("fixed, sobol", "b = { uniform = [0, 1]", "b = { uniform = [0, 2]", "[uncertain]"),
        ("all three", "step = 0.5", "step = 0.25", "[time]"),
    ],
)
def test_an_edit_remains_and_is_all_that_does(name, old, new, change, tmp_path):
    stored, plan = plans(name, tmp_path, old, new)
    (found,) = differences(identity_of(stored), reread(identity_of(stored), identity_of(plan), plan)[0])
    assert found.startswith(change)

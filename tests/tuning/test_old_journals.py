"""Journals that commit 3139599 wrote, of 40 trials each. trials.json has what it found when it ran each study whole."""

import json
import shutil

import pytest

import robust
from tests.helpers import ROOT, metrics

pytestmark = pytest.mark.slow

TOUCHED = [
    ("lagged", "an actuator's lag has no lead"),
    ("unreached", "passed with no value"),
    ("neighbour", "the default method follows from each scenario's own loop"),
    ("logged", "log's"),
]


@pytest.fixture
def old(tmp_path, monkeypatch):
    shutil.unpack_archive(ROOT / "tests/tuning/data/numerics_1.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return json.loads((tmp_path / "trials.json").read_text())


def assert_trials(found, expected):
    assert found.trials["gains"].values.tolist() == expected["gains"]
    assert found.trials["objectives"].values.tolist() == expected["objectives"]


@pytest.mark.filterwarnings("error:.*correction")
def test_an_untouched_journal_that_is_half_finished_goes_on_to_the_same_trials(old, tmp_path, client):
    before = (tmp_path / "untouched/journal.log").read_bytes()
    found = robust.tune("untouched.toml", "untouched", client=client)
    assert len(found.trials) == 80
    assert_trials(found, old["untouched"])
    assert found.recommended.gains == old["untouched"]["recommended"]
    assert (tmp_path / "untouched/journal.log").read_bytes().startswith(before)


@pytest.mark.parametrize(("name", "correction"), TOUCHED)
def test_a_touched_journal_is_returned_with_a_warning_and_takes_no_more_trials(name, correction, old, tmp_path, client):
    before = (tmp_path / name / "journal.log").read_bytes()
    with pytest.warns(UserWarning, match=f"{correction}.*--overwrite"):
        found = robust.tune(f"{name}.toml", name, client=client)
    assert_trials(found, old[name])
    assert correction in found.verdict
    with pytest.raises(robust.StudyError, match=f"{correction}.*--overwrite"):
        robust.tune(robust.load(f"{name}.toml", set={"tune.trials": 41}), name, client=client)
    assert (tmp_path / name / "journal.log").read_bytes() == before


def test_the_points_of_a_touched_journal_have_no_old_numbers_and_overwriting_renews_it(old, client):
    with pytest.warns(UserWarning, match="correction"):
        found = robust.tune("lagged.toml", "lagged", client=client)
    error = metrics(robust.load(found.study_file))["x.rmse"].mean()
    assert found.recommended.objectives["error"] == pytest.approx(error, rel=1e-12)

    renewed = robust.tune("lagged.toml", "lagged", overwrite=True, client=client)
    assert renewed.trials["objectives"].iloc[0].to_dict() == found.baseline.objectives
    assert renewed.trials["objectives"].iloc[0].tolist() != old["lagged"]["objectives"][0]
    longer = robust.load("lagged.toml", set={"tune.trials": 41})
    assert "correction" not in robust.tune(longer, "lagged", client=client).verdict


def test_an_edit_is_not_taken_for_a_correction(old):
    with pytest.raises(robust.StudyError, match=r"different study:\n  \[set\] u.max"):
        robust.tune(robust.load("lagged.toml", set={"u.max": 2}), "lagged")


def test_a_journal_of_later_numerics_is_refused(old, tmp_path):
    journal = tmp_path / "untouched/journal.log"
    journal.write_text(journal.read_text().replace(r"\"numerics\": 1", r"\"numerics\": 99"))
    with pytest.raises(robust.StudyError, match=r"numerics 99.*Upgrade"):
        robust.tune("untouched.toml", "untouched")

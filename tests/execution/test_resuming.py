"""A search with -o goes on after kill -9."""

import json

import pytest

import robust
from robust.execution import bands, tasks
from robust.execution.notes import OPENING, keeping_notes
from robust.execution.simulator import Simulator
from robust.execution.threads import thread_pool
from tests.helpers import command, started, wait_until

SEARCHES = {
    "sensitivity": lambda study, **where: robust.sensitivity(study, "x.rmse", samples=2048, **where),
    "worst": lambda study, **where: robust.worst(study, "x.rmse", runs=1024, **where),
    "risk": lambda study, **where: robust.risk(study, runs=2048, **where),
    "boundary": lambda study, **where: robust.boundary(study, **where),
    "envelope": lambda study, **where: robust.envelope(study, **where),
}


class Killed(KeyboardInterrupt):
    pass


@pytest.fixture
def simulated(monkeypatch):
    """Counts the scenarios that are simulated."""
    counts = []
    run_batch, run_order = tasks.run_batch, bands.run_order

    def batch(*arguments):
        counts.append(len(arguments[-1][2]["sample"]))
        return run_batch(*arguments)

    def order(*arguments):
        counts.append(arguments[-1][1].counted.size)
        return run_order(*arguments)

    monkeypatch.setattr(tasks, "run_batch", batch)
    monkeypatch.setattr("robust.analysis.bands.run_order", order)
    return counts


def cut_short(path, search):
    with pytest.raises(Killed), keeping_notes(path):  # noqa: PT012
        search()
        raise Killed


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.slow
def test_a_search_goes_on_from_a_torn_file_on_other_workers_to_the_same_answer(name, tank, tmp_path, simulated):
    path = tmp_path / "progress"
    whole = SEARCHES[name](tank, workers=1, progress=False)
    total = sum(simulated)
    cut_short(path, lambda: SEARCHES[name](tank, workers=2, progress=False))
    path.write_bytes(path.read_bytes()[:-100])
    simulated.clear()
    with keeping_notes(path):
        assert SEARCHES[name](tank, workers=1, progress=False).identical(whole)
    assert 0 < sum(simulated) < 0.7 * total
    assert [file.name for file in tmp_path.iterdir()] == ["tank.toml"]


def test_the_progress_of_another_study_or_a_damaged_one_is_not_used(tank, tmp_path):
    path = tmp_path / "progress"
    other = robust.load(tank, set={"u.max": 0.8})
    search = SEARCHES["sensitivity"]
    cut_short(path, lambda: search(tank, progress=False))
    content = bytearray(path.read_bytes())
    with keeping_notes(path):
        found = search(other, progress=False)
    assert found.identical(search(other, progress=False))

    content[len(content) // 4] ^= 1
    path.write_bytes(content)
    with keeping_notes(path):
        found = search(tank, progress=False)
    assert found.identical(search(tank, progress=False))


def test_one_question_that_was_cut_in_two_ways_is_recalled_whole(tank, tmp_path):
    plan = robust.load(tank, set={"time.duration": 500})._plan

    def asked(threads):
        with thread_pool(threads) as pool:
            return Simulator(plan, pool, ["x.rmse"], lambda _: None)([("relay", plan.scenarios())])[0][
                "x.rmse"
            ].tolist()

    cut_short(tmp_path / "progress", lambda: (asked(3), asked(2)))
    with keeping_notes(tmp_path / "progress"):
        recalled = asked(1)
    assert recalled == asked(1)


def test_a_file_that_is_not_ours_is_left_alone(tmp_path):
    (tmp_path / "progress").write_text("mine")
    with pytest.raises(robust.StudyError, match="left alone"), keeping_notes(tmp_path / "progress"):
        pass
    assert (tmp_path / "progress").read_text() == "mine"


@pytest.mark.slow
def test_the_command_goes_on_after_kill_9(tank, tmp_path):
    line = ["risk", tank, "--runs", 8192, "--set", "time.duration=50", "--workers", 1, "-o"]
    progress = tmp_path / "cut.json.progress"
    process = started(*line, tmp_path / "cut.json")
    wait_until(lambda: progress.exists() and progress.stat().st_size > len(OPENING), 30)
    process.kill()
    process.communicate()
    assert not (tmp_path / "cut.json").exists()
    assert "Going on from" in command(*line, tmp_path / "cut.json").stderr
    printed = command(*line[:-1], "--json").stdout
    assert json.loads((tmp_path / "cut.json").read_text()) == json.loads(printed)
    assert {file.name for file in tmp_path.iterdir()} == {"cut.json", "tank.toml"}

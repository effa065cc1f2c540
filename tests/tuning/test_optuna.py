"""What we rely on in Optuna beyond its documentation."""

import os

import optuna
from optuna.storages.journal import JournalFileBackend

from robust.tuning.journal import OPENING
from robust.tuning.search import BATCH, _Nsga


def test_a_journal_is_lines_that_open_alike_and_is_locked_by_a_file_beside_it(tmp_path, monkeypatch):
    path, beside = tmp_path / "journal.log", set()
    monkeypatch.setattr(os, "fsync", lambda _: beside.update(os.listdir(tmp_path)))  # called under the lock
    study = optuna.create_study(storage=optuna.storages.JournalStorage(JournalFileBackend(str(path))))
    study.set_user_attr("a", 1)
    mend = "robust/tuning/journal.py needs mending"
    *lines, rest = path.read_bytes().split(b"\n")
    assert ([line[: len(OPENING)] for line in lines], rest) == ([OPENING, OPENING], b""), mend
    assert beside == {"journal.log", "journal.log.lock"}, mend


def test_nsga_takes_its_parents_from_the_method_that_puts_them_in_order(monkeypatch):
    asked, method = set(), _Nsga.get_parent_population

    def watched(sampler, study, generation):
        asked.add(generation)
        return method(sampler, study, generation)

    monkeypatch.setattr(_Nsga, "get_parent_population", watched)
    study = optuna.create_study(sampler=_Nsga(population_size=BATCH, seed=0))
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=BATCH + 1)
    assert 1 in asked, "robust/tuning/search.py needs mending, or a resumed search will take another path"

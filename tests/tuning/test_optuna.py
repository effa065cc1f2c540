"""What we rely on in Optuna beyond its documentation."""

import optuna
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from robust.tuning.journal_file import JournalFile
from robust.tuning.samplers import _Nsga


def test_optuna_and_we_each_read_what_the_other_adds_to_a_journal(tmp_path):
    path = tmp_path / "journal.log"
    optuna.create_study(study_name="s", storage=JournalStorage(JournalFileBackend(str(path)))).set_user_attr("a", 1)
    ours = JournalFile(path)
    optuna.load_study(study_name="s", storage=JournalStorage(ours)).set_user_attr("b", float("inf"))
    ours.flush()
    study = optuna.load_study(study_name="s", storage=JournalStorage(JournalFileBackend(str(path))))
    assert study.user_attrs == {"a": 1, "b": float("inf")}


def test_nsga_takes_its_parents_from_the_method_that_puts_them_in_order(monkeypatch):
    asked, method = set(), _Nsga.get_parent_population

    def watched(sampler, study, generation):
        asked.add(generation)
        return method(sampler, study, generation)

    monkeypatch.setattr(_Nsga, "get_parent_population", watched)
    study = optuna.create_study(sampler=_Nsga(32, seed=0))
    study.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=33)
    assert 1 in asked, "robust/tuning/samplers.py needs mending, or a resumed search will take another path"

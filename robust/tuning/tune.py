"""Tunes a controller's gains under the study's uncertainty."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

import optuna
import pandas as pd

from robust.errors import StudyError, located
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.execution.progress import tracking
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import compiled, constants, varied_in
from robust.study.plan import Plan
from robust.study.requirements import quantity, requirements
from robust.study.study import Study, as_study
from robust.study.tune import Tune
from robust.tuning.cases import Cases
from robust.tuning.corrections import caveat_for, corrections_to_scores
from robust.tuning.fresh import Fresh
from robust.tuning.journal import Kept, kept_study
from robust.tuning.judge import Judge
from robust.tuning.objectives import check_default_objectives, default_objectives
from robust.tuning.result import Tuning
from robust.tuning.score import Tried
from robust.tuning.search import Search, tried_in
from robust.tuning.sign_off import MAX_FRONT, SignOff, front_of
from robust.tuning.space import Gains
from robust.tuning.tuned_study import write_study
from robust.tuning.verdict import range_warnings, verdict_on

MAX_SCENARIOS = 1_000_000  # of one trial


@shows_compute_options()
def tune(
    study: Study | str | Path,
    directory: str | Path | None = None,
    *,
    storage: str | None = None,
    overwrite: bool = False,
    **options: Unpack[ComputeOptions],
) -> Tuning:
    """Search a controller's gains, validate the front on fresh scenarios, and recommend a set.

    Trials that are stored are not run again. If a correction touches them they are returned with a warning, and none
    can be added.

    Parameters
    ----------
    study : Study or path
        Its ``[tune]`` table names the gains, their ranges and the objectives.
    directory : path, optional
        Gets the journal of trials and ``tuned.toml``. By default ``results/<study>.tuning``.
    storage : str, optional
        The URL of an Optuna database, which then keeps the trials in place of the journal.
    overwrite : bool
        Whether to discard the trials that are stored.

    Returns
    -------
    Tuning
        The ``recommended`` gains, the ``front``, the ``baseline`` and all ``trials``.

    Examples
    --------
    >>> import robust
    >>> study = robust.load(robust.new("motor"), set={"J": 0.01, "v.delay": 0, "tune.trials": 8})
    >>> tuning = robust.tune(study, progress=False)
    >>> list(tuning.recommended.gains), list(tuning.recommended.objectives)
    (['pid.kp', 'pid.ki', 'pid.kd'], ['chatter', 'error'])
    >>> tuning.study_file.as_posix()
    'results/motor.tuning/tuned.toml'
    """
    where = read_options("tune", options)
    study = as_study(study)
    with located(file=study._path):
        plan, settings, defaults = _prepared(study._plan)
        fresh = Fresh(plan, settings)
    directory = Path("results", f"{study._name}.tuning") if directory is None else Path(directory)
    with _quiet(), kept_study(directory, storage, study._name, plan, overwrite) as kept:
        stored = len(kept.study.get_trials(deepcopy=False))
        caveat = caveat_for(kept.corrections, stored, settings.trials)
        with where.pool(_seconds(fresh, stored)) as pool:
            judge = Judge(plan, settings, pool)
            (baseline,) = judge.run([defaults])
            judge.with_objectives(settings.minimize or default_objectives(plan, baseline))
            caveat = caveat or caveat_for(_corrections_to_scores(kept, judge), stored, settings.trials)
            cases = Cases(kept, judge)
            tried = _searched(kept, judge, defaults, cases, where.progress)
            sign_off = SignOff(judge, cases, (defaults, judge.score(baseline)), where.progress)
            outcome = sign_off.outcome(_measured_anew(tried, judge) if caveat else tried)
            trials = _table(cases.applied(tried), judge.count)
        recommended = None if outcome.is_miss else outcome.point
        study_file = write_study(study, recommended, directory / "tuned.toml")
    verdict = verdict_on(outcome, fresh, len(cases.found))
    if caveat:
        warnings.warn(caveat, stacklevel=2)
        verdict += f" But {caveat}"
    return Tuning(
        baseline=outcome.baseline,
        recommended=recommended,
        front=outcome.front,
        nearest_miss=outcome.point if outcome.is_miss else None,
        verdict=verdict,
        directory=directory,
        study_file=study_file,
        trials=trials,
        cases=cases.found,
        warnings=range_warnings(outcome.point, fresh),
        _plan=plan,
        _objectives=judge.scorer.objectives,
        _runs=outcome.runs,
    )


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Silences Optuna's notes on each trial, and on its experimental features."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def _prepared(plan: Plan) -> tuple[Plan, Tune, dict[str, float]]:
    """The plan for the tuned controller alone, its settings, and its default gains."""
    if plan.tune is None:
        raise StudyError(
            "this table is missing. Add it, with a line such as gains.k = { loguniform = [0.1, 10] }.", ("tune",)
        )
    settings = plan.tune
    plan = dataclasses.replace(plan, system=dataclasses.replace(plan.system, compare=(settings.controller,)))
    if plan.total > MAX_SCENARIOS:
        raise StudyError(
            f"each trial would run {plan.total:,} scenarios; the limit is {MAX_SCENARIOS:,}. Use fewer.", ("tune",)
        )
    if settings.worst_case and (plan.listed or not plan.uncertain):
        raise StudyError(
            "it searches the ranges under [uncertain], and takes no `file`. Give some.", ("tune", "worst_case")
        )
    if not settings.minimize:
        check_default_objectives(plan)
    known = constants(plan)
    effective = _effective(plan, settings)
    for name in settings.gains:
        if name not in known or known[name].varied:
            raise StudyError(
                f'"{name}" needs one default value under {settings.controller}. Give it a number under [set].',
                ("tune", "gains"),
            )
        if name not in effective:
            warnings.warn(f'"{name}" is tuned, but has no effect on {settings.controller} in this study.', stacklevel=3)
    return plan, settings, {name: float(known[name]({})) for name in settings.gains}


def _seconds(fresh: Fresh, stored: int) -> float:
    """About how long one core would take for the missing trials, and to validate a front of a usual size."""
    plan, settings = fresh.plan, fresh.tune
    validation = (fresh.samples_to_choose + fresh.usual_samples) / plan.sampling.samples
    trials = max(settings.trials - stored, 0) + validation * min(settings.trials, MAX_FRONT // 4)
    return trials * plan.total * seconds_per_scenario(plan, settings.controller)


def _effective(plan: Plan, settings: Tune) -> set[str]:
    """The varied names and gains that reach the loop, a requirement or an objective."""
    known = constants(plan, settings.gains)
    quantities = [
        *requirements(plan).values(),
        *(quantity(plan, objective.of) for objective in settings.minimize.values()),
    ]
    judged = varied_in(known[name] for each in quantities for name in each.names if name in known)
    return {*compiled(plan, settings.controller, settings.gains).inputs, *judged}


def _searched(kept: Kept, judge: Judge, defaults: Gains, cases: Cases, progress: bool) -> Tried:
    wanted = judge.tune.trials
    if kept.study.metric_names is None:
        kept.study.set_metric_names(list(judge.scorer.objectives))
    stored = len(kept.study.get_trials(deepcopy=False))
    with tracking("Trials", wanted, progress, done=min(stored, wanted)) as advance:
        return Search(kept, judge, defaults, cases).trials(advance)


def _corrections_to_scores(kept: Kept, judge: Judge) -> list[str]:
    front = front_of(tried_in(kept.study.get_trials(deepcopy=False)[: judge.tune.trials], judge))
    return corrections_to_scores(kept.numerics, [gains for gains, _ in front], judge)


def _measured_anew(tried: Tried, judge: Judge) -> Tried:
    """The front of trials that a correction has overtaken; or if there is none, their nearest miss."""
    candidates = [gains for gains, _ in front_of(tried) or [min(tried, key=lambda trial: trial[1].shortfall)]]
    return list(zip(candidates, judge(candidates), strict=True))


def _table(tried: Tried, scenarios: int) -> pd.DataFrame:
    outcomes = [
        {"pass_rate": score.pass_rate, "feasible": score.feasible, "dropped": 0 < score.scenarios < scenarios}
        for _, score in tried
    ]
    columns = {
        "gains": pd.DataFrame([gains for gains, _ in tried]),
        "objectives": pd.DataFrame([score.objectives for _, score in tried]),
        "outcome": pd.DataFrame(outcomes),
    }
    return pd.concat(columns, axis=1).rename_axis("trial")

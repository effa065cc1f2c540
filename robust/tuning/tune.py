"""Tunes a controller's gains under the study's uncertainty."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Unpack

import numpy as np
import optuna
import pandas as pd

from robust.errors import StudyError, located
from robust.execution.options import ComputeOptions, read_options, shows_compute_options
from robust.execution.pool import Pool
from robust.execution.progress import tracking
from robust.study.extremes import seconds_per_scenario
from robust.study.loops import compiled, constants, varied_in
from robust.study.plan import Plan
from robust.study.requirements import quantity, requirements
from robust.study.study import Study, as_study
from robust.study.tune import Tune
from robust.tuning.corrections import caveat_for, corrections_to_scores
from robust.tuning.front import recommend, spread_out, undominated
from robust.tuning.journal import Kept, kept_study
from robust.tuning.judge import Gains, Judge, Score, check_default_objectives, default_objectives
from robust.tuning.result import Point, Tuning
from robust.tuning.search import score_of, search
from robust.tuning.tuned_study import write_study

MAX_SCENARIOS = 1_000_000  # of one trial
MAX_FRONT = 64  # points to validate
_FEWEST_VALIDATED = 64  # scenarios, unless the study says how many
Tried = list[tuple[Gains, Score]]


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
    directory = Path("results", f"{study._name}.tuning") if directory is None else Path(directory)
    with _quiet(), kept_study(directory, storage, study._name, plan, overwrite) as kept:
        stored = len(kept.study.get_trials(deepcopy=False))
        caveat = caveat_for(kept.corrections, stored, settings.trials)
        with where.pool(_seconds(plan, settings, stored)) as pool:
            judge = Judge(plan, settings, pool, lambda _: None)
            (baseline,) = judge.run([defaults])
            judge.objectives = settings.minimize or default_objectives(plan, baseline)
            caveat = caveat or caveat_for(_corrections_to_scores(kept, judge), stored, settings.trials)
            tried = _searched(kept.study, judge, defaults, where.progress)
            default_score = judge.score(baseline)
            candidates = _candidates(tried, default_score)
            if caveat:
                gains = [gains for gains, _ in candidates]
                candidates = _candidates(list(zip(gains, judge(gains), strict=True)), default_score)
            default, *points = _validated([(defaults, default_score), *candidates], judge, pool, where.progress)
        if any(score.feasible for _, score in candidates):
            front, nearest_miss = points, None
            recommended, verdict = recommend(front, default, settings.pass_rate)
        else:
            front, nearest_miss = [], points[0]
            recommended, verdict = None, _no_front(nearest_miss, plan)
        study_file = write_study(study, recommended, directory / "tuned.toml")
    if caveat:
        warnings.warn(caveat, stacklevel=2)
        verdict += f" But {caveat}"
    return Tuning(
        baseline=default,
        recommended=recommended,
        front=front,
        nearest_miss=nearest_miss,
        verdict=verdict,
        directory=directory,
        study_file=study_file,
        trials=_table(tried),
        _plan=plan,
        _worst=judge.worst(baseline),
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


def _seconds(plan: Plan, settings: Tune, stored: int) -> float:
    """About how long one core would take for the missing trials, and to validate a front of a usual size."""
    validation = (settings.validation or 4 * plan.sampling.samples) / plan.sampling.samples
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


def _searched(kept: optuna.Study, judge: Judge, defaults: Gains, progress: bool) -> Tried:
    names = list(judge.objectives)
    wanted = judge.tune.trials
    if kept.metric_names is None:
        kept.set_metric_names(names)
    stored = len(kept.get_trials(deepcopy=False))
    with tracking("Trials", wanted, progress, done=min(stored, wanted)) as advance:
        trials = search(kept, judge.tune, judge.plan.sampling.seed, defaults, names, judge, advance)
    return _tried(trials, judge)


def _tried(trials: Sequence[optuna.trial.FrozenTrial], judge: Judge) -> Tried:
    names = list(judge.objectives)
    return [({name: trial.params[name] for name in judge.tune.gains}, score_of(trial, names)) for trial in trials]


def _corrections_to_scores(kept: Kept, judge: Judge) -> list[str]:
    front = _front(_tried(kept.study.get_trials(deepcopy=False)[: judge.tune.trials], judge))
    return corrections_to_scores(kept.numerics, [gains for gains, _ in front], judge)


def _values(tried: Tried) -> np.ndarray:
    return np.array([list(score.objectives.values()) for _, score in tried])


def _front(tried: Tried) -> Tried:
    feasible = [(gains, score) for gains, score in tried if score.feasible]
    return [feasible[row] for row in undominated(_values(feasible))] if feasible else []


def _candidates(tried: Tried, default: Score) -> Tried:
    """The points to validate: of the front, or if there is none the nearest miss."""
    front = _front(tried)
    if not front:
        return [min(tried, key=lambda trial: trial[1].shortfall)]
    return [front[row] for row in spread_out(_values(front), np.array(list(default.objectives.values())), MAX_FRONT)]


def _validated(chosen: Tried, judge: Judge, pool: Pool, progress: bool) -> list[Point]:
    """The chosen trials as points, each judged again on fresh scenarios."""
    fresh = _fresh_plan(judge.plan, judge.tune)
    with tracking("Validation", len(chosen) * fresh.total, progress) as advance:
        second = Judge(fresh, judge.tune, pool, advance)
        second.objectives = judge.objectives
        scores = second([gains for gains, _ in chosen])
    return [
        Point(dict(gains), old.objectives, old.pass_rate, old.failing, new.objectives, new.pass_rate)
        for (gains, old), new in zip(chosen, scores, strict=True)
    ]


def _fresh_plan(plan: Plan, settings: Tune) -> Plan:
    """The plan to validate on. Another seed gives fresh noise, and fresh plants too unless the study lists them."""
    sampling = dataclasses.replace(plan.sampling, seed=(plan.sampling.seed + 2**62) % 2**63)
    if not plan.listed and sampling.method != "corners":
        cells = plan.total // sampling.samples
        is_random = plan.uncertain or "sample" in compiled(plan, settings.controller, settings.gains).inputs
        usual = max(4 * sampling.samples, math.ceil(_FEWEST_VALIDATED / cells)) if is_random else 1
        sampling = dataclasses.replace(sampling, samples=settings.validation or usual)
    return dataclasses.replace(plan, sampling=sampling)


def _no_front(miss: Point, plan: Plan) -> str:
    """The verdict when no trial is feasible."""
    reasons = [f"{n:,} diverge" if name == "diverged" else f'{n:,} break "{name}"' for name, n in miss.failing.items()]
    lacking = [name for name, value in miss.objectives.items() if not np.isfinite(value)]
    reasons += [f'"{name}" has no value' for name in lacking]
    remedy = "Widen the gains' ranges, add trials, or ease the requirements."
    if lacking and miss.pass_rate > 0:
        remedy += " To allow scenarios with no value, let them break a requirement, and lower `pass_rate`."
    return (
        f"No trial is feasible. The nearest miss passes {miss.pass_rate:.1%} of the {plan.total:,} scenarios: "
        f"{', '.join(reasons)}. {remedy}"
    )


def _table(tried: Tried) -> pd.DataFrame:
    columns = {
        "gains": pd.DataFrame([gains for gains, _ in tried]),
        "objectives": pd.DataFrame([score.objectives for _, score in tried]),
        "outcome": pd.DataFrame([{"pass_rate": score.pass_rate, "feasible": score.feasible} for _, score in tried]),
    }
    return pd.concat(columns, axis=1).rename_axis("trial")

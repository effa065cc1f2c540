"""Tunes a controller's gains under the study's uncertainty."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import optuna
import pandas as pd

from robust.errors import StudyError, located
from robust.execution.pool import Pool
from robust.execution.progress import tracking
from robust.execution.where import Where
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

if TYPE_CHECKING:
    from distributed import Client

MAX_SCENARIOS = 1_000_000  # of one trial
MAX_FRONT = 64  # points to validate
Tried = list[tuple[Gains, Score]]


def tune(
    study: Study | str | Path,
    directory: str | Path | None = None,
    *,
    storage: str | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Client | None = None,
    scheduler: str | Path | None = None,
    cluster: str | Path | None = None,
    progress: bool = True,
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
    workers, client, scheduler, cluster : optional
        Where to compute, as for `run`.
    progress : bool
        Whether to show progress.

    Returns
    -------
    Tuning
        The ``recommended`` gains, the ``front``, the ``baseline`` and all ``trials``.
    """
    study, where = as_study(study), Where(workers, client, scheduler, cluster)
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
            tried, unchanged = _searched(kept.study, judge, defaults, progress), judge.score(baseline)
            candidates = _candidates(tried, unchanged)
            if caveat:
                gains = [gains for gains, _ in candidates]
                candidates = _candidates(list(zip(gains, judge(gains), strict=True)), unchanged)
            default, *points = _validated([(defaults, unchanged), *candidates], judge, pool, progress)
        front = points if candidates[0][1].shortfall <= 0 else []
        recommended, verdict = (
            recommend(front, default, settings.pass_rate) if front else (None, _no_front(points[0], plan))
        )
        study_file = write_study(study, recommended, directory / "tuned.toml")
    if caveat:
        warnings.warn(caveat, stacklevel=2)
        verdict += f" But {caveat}"
    return Tuning(
        baseline=default,
        recommended=recommended,
        front=front,
        nearest_miss=None if front else points[0],
        verdict=verdict,
        directory=directory,
        study_file=study_file,
        trials=_table(tried),
        _plan=plan,
        _worst=judge.worst(baseline),
    )


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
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
    known, effective = constants(plan), _effective(plan, settings)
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
    formulas = [
        *requirements(plan).values(),
        *(quantity(plan, objective.of) for objective in settings.minimize.values()),
    ]
    judged = varied_in(known[name] for formula in formulas for name in formula.names if name in known)
    return {*compiled(plan, settings.controller, settings.gains).inputs, *judged}


def _searched(kept: optuna.Study, judge: Judge, defaults: Gains, progress: bool) -> Tried:
    names, wanted = list(judge.objectives), judge.tune.trials
    if kept.metric_names is None:
        kept.set_metric_names(names)
    with tracking("Trials", wanted, progress, min(len(kept.get_trials(deepcopy=False)), wanted)) as advance:
        return _tried(search(kept, judge.tune, judge.plan.sampling.seed, defaults, names, judge, advance), judge)


def _tried(trials: Sequence[optuna.trial.FrozenTrial], judge: Judge) -> Tried:
    names = list(judge.objectives)
    return [({name: trial.params[name] for name in judge.tune.gains}, score_of(trial, names)) for trial in trials]


def _corrections_to_scores(kept: Kept, judge: Judge) -> list[str]:
    front = _front(_tried(kept.study.get_trials(deepcopy=False)[: judge.tune.trials], judge))
    return corrections_to_scores(kept.numerics, [gains for gains, _ in front], judge)


def _values(tried: Tried) -> np.ndarray:
    return np.array([list(score.objectives.values()) for _, score in tried])


def _front(tried: Tried) -> Tried:
    feasible = [trial for trial in tried if trial[1].shortfall <= 0]
    return [feasible[row] for row in undominated(_values(feasible))] if feasible else []


def _candidates(tried: Tried, default: Score) -> Tried:
    """The points to validate: of the front, or if there is none the nearest miss."""
    front = _front(tried)
    if not front:
        return [min(tried, key=lambda trial: trial[1].shortfall)]
    return [front[row] for row in spread_out(_values(front), np.array(list(default.objectives.values())), MAX_FRONT)]


def _validated(chosen: Tried, judge: Judge, pool: Pool, progress: bool) -> list[Point]:
    """Another seed gives fresh noise, and fresh plants too unless the study lists them."""
    plan, sampling = judge.plan, judge.plan.sampling
    update: dict[str, Any] = {"seed": (sampling.seed + 2**62) % 2**63}
    if not plan.listed and sampling.method != "corners":
        cells = plan.total // sampling.samples
        random = plan.uncertain or "sample" in compiled(plan, judge.tune.controller, judge.tune.gains).inputs
        update["samples"] = judge.tune.validation or (max(4 * sampling.samples, -(-64 // cells)) if random else 1)
    fresh = dataclasses.replace(plan, sampling=dataclasses.replace(sampling, **update))
    with tracking("Validation", len(chosen) * fresh.total, progress) as advance:
        second = Judge(fresh, judge.tune, pool, advance)
        second.objectives = judge.objectives
        scores = second([gains for gains, _ in chosen])
    return [
        Point(dict(gains), old.objectives, old.pass_rate, old.failing, new.objectives, new.pass_rate)
        for (gains, old), new in zip(chosen, scores, strict=True)
    ]


def _no_front(miss: Point, plan: Plan) -> str:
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
        "outcome": pd.DataFrame(
            [{"pass_rate": score.pass_rate, "feasible": score.shortfall <= 0} for _, score in tried]
        ),
    }
    return pd.concat(columns, axis=1).rename_axis("trial")

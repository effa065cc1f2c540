"""Tunes a controller's gains under the study's uncertainty."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import optuna
import pandas as pd

from robust.engine import NUMERICS
from robust.engine.graph import evaluate, varied_in
from robust.errors import StudyError, located
from robust.execution.pool import Pool
from robust.execution.progress import tracking
from robust.execution.where import Where
from robust.study.plan import Plan
from robust.study.study import Study, as_study
from robust.study.tune import Tune
from robust.tuning import judging
from robust.tuning.choosing import recommend, spread_out, undominated
from robust.tuning.journal import kept_study
from robust.tuning.judging import Gains, Judge, Score
from robust.tuning.result import Point, Tuning
from robust.tuning.search import score_of, search
from robust.tuning.tuned_study import write_study

if TYPE_CHECKING:
    from distributed import Client

MAX_SCENARIOS = 1_000_000  # of one trial
MAX_FRONT = 64  # points to validate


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
    """Runs the trials of the study's [tune] table that are not stored yet, validates the front, and recommends gains.

    `directory`, by default results/<study>.tuning, gets the study with those gains; and the journal of trials, unless
    `storage` is the URL of an Optuna database.
    """
    study, where = as_study(study), Where(workers, client, scheduler, cluster)
    with located(file=study._path):
        plan, settings, defaults = _prepared(study._plan)
    directory = Path("results", f"{study._name}.tuning") if directory is None else Path(directory)
    count = len(settings.minimize) or sum(map(bool, (plan.system.plant.inputs, plan.system.plant.outputs)))
    with _quiet(), kept_study(directory, storage, study._name, _identity(plan, settings), count, overwrite) as kept:
        with where.pool() as pool:
            judge = Judge(plan, settings, pool, lambda _: None)
            (baseline,) = judge.run([defaults])
            judge.objectives = settings.minimize or judging.default_objectives(plan, baseline)
            names, stored = list(judge.objectives), len(kept.get_trials(deepcopy=False))
            if kept.metric_names is None:
                kept.set_metric_names(names)
            with tracking("Trials", settings.trials, progress, min(stored, settings.trials)) as advance:
                trials = search(kept, settings, plan.sampling.seed, defaults, names, judge, advance)
            tried = [({name: x.params[name] for name in settings.gains}, score_of(x, names)) for x in trials]
            front = _front(tried, judge.score(baseline))
            miss = min(tried, key=lambda trial: trial[1].shortfall)
            default, *points = _validated(
                [(defaults, judge.score(baseline)), *(front or [miss])], judge, pool, progress
            )
        recommended, verdict = (
            recommend(points, default, settings.pass_rate) if front else (None, _no_front(points[0], plan))
        )
        study_file = write_study(study, recommended, directory / "tuned.toml")
    return Tuning(
        baseline=default,
        recommended=recommended,
        front=points if front else [],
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
    plan = dataclasses.replace(plan, system=dataclasses.replace(plan.system, compare=[settings.controller]))
    if plan.total > MAX_SCENARIOS:
        raise StudyError(
            f"each trial would run {plan.total:,} scenarios; the limit is {MAX_SCENARIOS:,}. Use fewer.", ("tune",)
        )
    if not settings.minimize:
        judging.check_default_objectives(plan)
    constants, effective = plan.constants(), _effective(plan, settings)
    for name in settings.gains:
        if name not in constants or varied_in([constants[name]]):
            raise StudyError(
                f'"{name}" needs one default value under {settings.controller}. Give it a number under [set].',
                ("tune", "gains"),
            )
        if name not in effective:
            warnings.warn(f'"{name}" is tuned, but has no effect on {settings.controller} in this study.', stacklevel=3)
    return plan, settings, {name: float(evaluate(constants[name], {})) for name in settings.gains}


def _effective(plan: Plan, settings: Tune) -> set[str]:
    """The varied names and gains that reach the loop, a requirement or an objective."""
    constants = plan.constants(list(settings.gains))
    formulas = [*plan.requirements.values(), *(plan.formula(objective.of) for objective in settings.minimize.values())]
    judged = varied_in(constants[name] for formula in formulas for name in formula.names if name in constants)
    return {*plan.program(settings.controller, settings.gains).inputs, *judged}


def _identity(plan: Plan, settings: Tune) -> dict[str, Any]:
    identity: dict[str, Any] = plan.identity() | {"numerics": NUMERICS, "order of objectives": list(settings.minimize)}
    identity["sampling"]["samples"] = plan.sampling.samples
    identity["tune"] = {
        name: value for name, value in settings.document().items() if name not in ("trials", "validation")
    }
    return json.loads(json.dumps(identity))


def _front(tried: Sequence[tuple[Gains, Score]], default: Score) -> list[tuple[Gains, Score]]:
    feasible = [trial for trial in tried if trial[1].shortfall <= 0]
    if not feasible:
        return []
    values = np.array([list(score.objectives.values()) for _, score in feasible])
    rows = undominated(values)
    return [feasible[rows[i]] for i in spread_out(values[rows], np.array(list(default.objectives.values())), MAX_FRONT)]


def _validated(chosen: Sequence[tuple[Gains, Score]], judge: Judge, pool: Pool, progress: bool) -> list[Point]:
    """Another seed gives fresh noise, and fresh plants too unless the study lists them."""
    plan, sampling = judge.plan, judge.plan.sampling
    update: dict[str, Any] = {"seed": (sampling.seed + 2**62) % 2**63}
    if not plan.listed and sampling.method != "corners":
        cells = plan.total // sampling.samples
        random = plan.uncertain or "sample" in plan.program(judge.tune.controller, judge.tune.gains).inputs
        update["samples"] = judge.tune.validation or (max(4 * sampling.samples, -(-64 // cells)) if random else 1)
    fresh = dataclasses.replace(plan, sampling=sampling.model_copy(update=update))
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


def _table(tried: Sequence[tuple[Gains, Score]]) -> pd.DataFrame:
    columns = {
        "gains": pd.DataFrame([gains for gains, _ in tried]),
        "objectives": pd.DataFrame([score.objectives for _, score in tried]),
        "outcome": pd.DataFrame(
            [{"pass_rate": score.pass_rate, "feasible": score.shortfall <= 0} for _, score in tried]
        ),
    }
    return pd.concat(columns, axis=1).rename_axis("trial")

"""Problems with a known front, pymoo's algorithms on a study, and the share of a front that trials have found."""

import warnings
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

import robust
from robust.execution.threads import thread_pool
from robust.tuning.judge import Judge
from robust.tuning.objectives import default_objectives
from robust.tuning.space import Space
from robust.tuning.tune import _prepared

NAMES = [f"k{number:02}" for number in range(12)]
# How far the other eleven gains are from their best values, which is 0 on the front
DISTANCES = {
    "ZDT1": "9/11*(" + " + ".join(NAMES[1:]) + ")",
    "best inside the ranges": "2*("
    + " + ".join(f"({x} - {0.15 + 0.06 * k:.2f})^2" for k, x in enumerate(NAMES[1:]))
    + ")",
    "gains that interact": " + ".join(f"2*({b} - 0.2 - 0.6*{a})^2" for a, b in pairwise(NAMES)),
}


def twelve_gains(distance: str, seed: int, trials: int = 1280) -> robust.Study:
    """The front is g = 1 - sqrt(f), which dominates 2/3 of the unit square."""
    return robust.Study(
        plant={"states": {"x": {"rate": 0}}},
        controller={"c": {"parameters": dict.fromkeys(NAMES, 0.9), "let": {"far": f"1 + {distance}"}}},
        time={"duration": 1, "step": 1, "method": "euler"},
        sampling={"seed": seed},
        metrics={"f": {"max": NAMES[0]}, "g": {"max": f"far - sqrt(far*{NAMES[0]})"}},
        tune={
            "trials": trials,
            "minimize": {"f": "mean(f)", "g": "mean(g)"},
            "gains": {name: {"uniform": [0, 1]} for name in NAMES},
        },
    )


def hypervolume(values: np.ndarray, reference: np.ndarray) -> float:
    """The area below `reference` that rows of two objectives dominate."""
    x, y = np.minimum(values[np.argsort(values[:, 0])], reference).T
    return float(np.diff(np.r_[x, reference[0]]) @ (reference[1] - np.minimum.accumulate(y)))


def algorithms() -> dict[str, Callable[..., Any]]:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.moo.sms import SMSEMOA
    from pymoo.algorithms.moo.spea2 import SPEA2

    return {"NSGA-II": NSGA2, "SMS-EMOA": SMSEMOA, "SPEA2": SPEA2}


def of_pymoo(study: robust.Study, algorithm: str, seed: int) -> np.ndarray:
    """The objectives of its feasible trials. It gets our judge, our scales, and the default gains among its first."""
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    plan, tune, defaults = _prepared(study._plan)
    space = Space(tune.gains)
    found = [np.zeros((0, 2))]
    with thread_pool(1) as pool, warnings.catch_warnings(action="ignore"):
        judge = Judge(plan, tune, pool)
        judge.with_objectives(tune.minimize or default_objectives(plan, judge.run([defaults])[0]))

        class Gains(Problem):
            def _evaluate(self, points: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
                scores = judge(space.gains(points))
                out["F"] = np.minimum([list(score.objectives.values()) for score in scores], 1e30)
                out["G"] = np.array([[score.shortfall] for score in scores])
                found.append(out["F"][out["G"][:, 0] <= 0])

        first = space.points([space.nearest(defaults), *space.filling(tune.batch - 1, seed)])
        problem = Gains(n_var=len(space), n_obj=2, n_ieq_constr=1, xl=0.0, xu=1.0)
        minimize(problem, algorithms()[algorithm](tune.batch, sampling=first), ("n_eval", tune.trials), seed=seed)
    return np.concatenate(found)


def of_ours(study: robust.Study, seed: int) -> np.ndarray:
    """The same for the study's own sampler. Only the search has this `seed`: the scenarios stay the study's."""
    import optuna

    from robust.tuning.cases import Cases
    from robust.tuning.journal import Kept
    from robust.tuning.search import Search
    from robust.tuning.tune import _quiet

    plan, tune, defaults = _prepared(study._plan)
    with thread_pool(1) as pool, _quiet():
        judge = Judge(plan, tune, pool)
        judge.with_objectives(tune.minimize or default_objectives(plan, judge.run([defaults])[0]))
        kept = Kept(optuna.create_study(directions=["minimize"] * 2), 0, [])
        search = Search(kept, judge, defaults, Cases(kept, judge))
        search.seed = seed
        tried = search.trials(lambda _: None)
    return np.reshape([list(score.objectives.values()) for _, score in tried if score.feasible], (-1, 2))

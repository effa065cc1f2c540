"""Says why a margin has no value."""

from collections.abc import Iterable, Mapping

import numpy as np

from robust.study.loops import compiled
from robust.study.plan import Plan


def lack_of_margins(
    plan: Plan, controller: str, parts: Iterable[Mapping[str, np.ndarray]], varied: Iterable[str]
) -> str | None:
    """A sentence, if a margin lacks a value in a run that reached its end.

    Each of the `parts` has some runs' `varied` names, their "sample", whether they have `ended`, and some metrics.
    """
    varied = list(varied)
    loop = compiled(plan, controller, varied)
    count = 0
    first = None
    for part in parts:
        lacking = {name: part["ended"] & np.isnan(part[name]) for name in loop.linear_metrics if name in part}
        count += int(np.any(list(lacking.values()), axis=0).sum())
        for name, flags in lacking.items():
            if first is None and flags.any():
                first = name, {key: part[key][flags.argmax()] for key in ("sample", *varied)}
    if first is None:
        return None
    metric, scenario = first
    values = ", ".join(f"{name} = {x:.6g}" for name, x in scenario.items() if name != "sample" and np.ndim(x) == 0)
    others = f", one of {count:,} scenarios that lack a margin" if count > 1 else ""
    place = f" with {values}" if values else ""
    return f"{metric} has no value under {controller}{place}{others}: {loop.lack(scenario, metric)}"

"""All of a loop's metrics: those of its kernel, then those of the linearised loop, then those derived from both."""

from collections.abc import Callable, Collection

import numpy as np

from robust.engine.graph.nodes import varied_in
from robust.engine.kernel import Pointwise, Scenarios, clock_groups, shared_numbers
from robust.engine.linear.metrics import linear_metrics
from robust.engine.loop.metrics import known_as
from robust.engine.loop.program import Program

# Gives these of a program's results, and `diverged_at`
Run = Callable[[Scenarios, tuple[str, ...]], dict[str, np.ndarray]]


def lack_of(metric: str) -> str:
    """The name of the result that says why a linear metric has no value."""
    return f"lack of {metric}"


def all_results(
    program: Program, run: Run, scenarios: Scenarios, metrics: Collection[str] | None, with_lacks: bool = False
) -> dict[str, np.ndarray]:
    """The `metrics`, by default all, and whatever else `run` gives."""
    everything = [*program.metrics, *program.linear, *program.derived]
    asked = [name for name in everything if metrics is None or name in metrics]
    derived = {name: node for name, node in program.derived.items() if name in asked}
    read = varied_in(derived.values())
    needed = [name for name in everything if name in asked or known_as(name) in read]
    linear = {name: wanted for name, wanted in program.linear.items() if name in needed}
    times = sorted({wanted.time for wanted in linear.values()})
    slopes = [name for time in times for name in program.snapshots[time].results]

    results = run(scenarios, (*(name for name in needed if name in program.metrics), *slopes))
    lacks = {}
    for time in times:
        wanted = {name: x for name, x in linear.items() if x.time == time}
        for name, (values, lack) in linear_metrics(program.snapshots[time], wanted, results).items():
            results[name], lacks[lack_of(name)] = _tidied(values), lack
    if derived:
        known = {**scenarios, **{known_as(name): results[name] for name in needed if name in results}}
        results |= zip(derived, _derived(program, list(derived), known, results["diverged_at"]), strict=True)
    others = {name: x for name, x in results.items() if name in ("diverged_at", "cause")}
    return {name: results[name] for name in asked} | others | (lacks if with_lacks else {})


def _derived(program: Program, names: list[str], known: Scenarios, diverged_at: np.ndarray) -> np.ndarray:
    compute = Pointwise([program.derived[name] for name in names], 8)
    values = np.empty((len(names), len(diverged_at)))
    for members, clock in clock_groups(program, known):
        values[:, members] = compute({name: x[members] for name, x in known.items()}, shared_numbers(clock))
    return _tidied(np.where(np.isnan(diverged_at), values, np.nan))


def _tidied(values: np.ndarray) -> np.ndarray:
    """With one NaN and one 0, as a kernel's results have."""
    return np.where(np.isnan(values), np.nan, values) + 0.0

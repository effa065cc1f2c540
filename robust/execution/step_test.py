"""The test of the step: a few of a study's scenarios are run again at finer and finer steps."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from robust.engine import LANES, CompiledLoop
from robust.model.expression import Name, apply, arguments_of, function_of, parts_of
from robust.model.names import equations
from robust.model.system import MetricSpec
from robust.study.extremes import extremes
from robust.study.loops import compiled
from robust.study.plan import Plan
from robust.study.requirements import passes, required_metrics
from robust.study.validation import MAX_DELAY_STEPS

Arrays = dict[str, np.ndarray]

LEAST_EFFORT = 3  # in runs of the scenarios at their own step: one such, and one at half of it
_FEW = 4  # scenarios, where external code takes one at a time
_USUAL_HALVINGS = 4
_MOST_HALVINGS = 7  # while results keep moving
_SLOW = 0.8  # a change that shrinks by less than this with each halving says little about the error
_ROUNDING = 1e-9  # a result this small may be nothing else


def some_scenarios(plan: Plan) -> Arrays:
    """The scenarios to test on.

    All of a small study. Of a larger one, the corners of its sweeps, its extreme samples, and others in between.
    """
    draws = next(plan.draws())
    is_dear = any(compiled(plan, controller).lanes == 1 for controller in plan.controllers)
    count = min(_FEW if is_dear else LANES, plan.total // len(plan.controllers))
    shape = [len(values) for values in plan.sweep.values()]
    scenarios = {"sample": _some_samples(draws, plan.sampling.samples, count, math.prod(shape))}
    for (name, values), places in zip(plan.sweep.items(), _some_cells(shape, count).T, strict=True):
        scenarios[name] = np.array(values)[places]
    return scenarios | {name: values[scenarios["sample"]] for name, values in draws.items()}


def _some_cells(shape: Sequence[int], count: int) -> np.ndarray:
    """A row for each scenario, with its place in each sweep."""
    if math.prod(shape) <= count:
        cells = list(np.ndindex(*shape))
        return np.array([cells[row % len(cells)] for row in range(count)], int)
    ends = [sorted({0, size - 1}) for size in shape]
    all_fit = math.prod(map(len, ends)) <= count // 2
    corners = list(product(*ends)) if all_fit else [(0,) * len(shape), tuple(size - 1 for size in shape)]
    rng = np.random.default_rng(0)
    rest = count - len(corners)
    between = [rng.permutation(np.linspace(0, size - 1, rest + 2)[1:-1].round().astype(int)) for size in shape]
    return np.vstack([corners, np.transpose(between)])


def _some_samples(draws: Arrays, samples: int, count: int, cells: int) -> np.ndarray:
    if cells * samples <= count:
        return np.arange(count) // cells
    extreme = [int(pick(values)) for values in draws.values() for pick in (np.argmin, np.argmax)]
    return np.resize(list(dict.fromkeys([*extreme[: count // 2], *range(min(samples, count))])), count)


def lanes_taken(plan: Plan, controller: str, scenarios: Arrays) -> int:
    """How many scenarios could run in the time of these."""
    loop = compiled(plan, controller)
    return max(loop.lanes * loop.clock_count(scenarios), len(scenarios["sample"]))


def step_warning(plan: Plan, controller: str, scenarios: Arrays, coarse: Arrays, effort: float) -> str | None:
    """What finer steps change in a controller's results, if that is worth a warning.

    `coarse` are the results at the study's step. The test takes at most `effort` times as long as those did.
    """
    halvings = min(int(math.log2(effort + 1)) - 1, _MOST_HALVINGS, _halvings_in_memory(plan, controller, scenarios))
    runs = [coarse]
    changes: list[_Change] = []
    for number in range(1, halvings + 1):
        runs.append(_refined(plan, controller, scenarios, 2**number))
        changes = list(_changes(plan, controller, runs))
        if number >= _USUAL_HALVINGS and not any(change.keeps_moving and not change.large for change in changes):
            break
    telling = [x for x in changes if x.large or (x.keeps_moving and len(runs) > _USUAL_HALVINGS)]
    findings = [change.text for change in sorted(telling, key=lambda change: -change.error)[:4]]
    findings += _flips(runs)
    if not findings:
        return None
    remedy = "Use a smaller time.step."
    if _hold_is_the_step(plan, controller):
        remedy = (
            "Commands are held for a step, and that hold was halved too. Use a smaller time.step, "
            "or give time.control_period: that of a sampled controller, or 0 for a continuous one."
        )
    return f"halving the step changes the results of {controller}: {'; '.join(findings)}. {remedy}"


def _hold_is_the_step(plan: Plan, controller: str) -> bool:
    """Whether commands are held for just a step. The hold is then a part of the method and not of the loop."""
    given = plan.system.time.control_period is not None or "time.control_period" in (*plan.system.set, *plan.varied)
    law = plan.system.laws[controller]
    return not given and bool(law.commands or law.states) and not _is_discrete(plan, controller)


def _is_discrete(plan: Plan, controller: str) -> bool:
    """Whether the plant has `next` states, or the loop a `tf` in z or an external law. The hold is then its own."""
    calls = [x for x, owner in equations(plan.system) if owner in (None, controller)]
    functions = [arguments_of(part)[1] for x in calls for part in parts_of(x) if function_of(part) == "tf"]
    has_z = any(Name("z") in parts_of(function) for function in functions)
    has_code = plan.system.laws[controller].code is not None
    return has_z or has_code or any(state.next is not None for state in plan.system.plant.states.values())


def _instants_move(plan: Plan, controller: str) -> bool:
    period = compiled(plan, controller).clock["time.control_period"]
    return _hold_is_the_step(plan, controller) or bool((extremes(plan, [period])[0] == 0).any())


def _signals(plan: Plan) -> list[str]:
    """Those whose size tells how large rounding is."""
    plant = plan.system.plant
    return list(plant.states or plant.outputs)


def _halvings_in_memory(plan: Plan, controller: str, scenarios: Arrays) -> int:
    return 1 + int(math.log2(MAX_DELAY_STEPS / max(compiled(plan, controller).longest_delay(scenarios), 1)))


def _refined(plan: Plan, controller: str, scenarios: Arrays, parts: int) -> Arrays:
    """The results with each step cut into `parts`, and the largest size of each state. The noise keeps its draws."""
    constants = compiled(plan, controller).constants
    count = len(scenarios["sample"])
    names = [name for name in constants if name.startswith("time.") and constants[name].fixed != 0]
    clock = {name: np.broadcast_to(constants[name](scenarios), count) for name in names}
    clock["time.duration"] = np.rint(clock["time.duration"] / clock["time.step"]) * clock["time.step"]
    clock["time.step"] = clock["time.step"] / parts
    if _hold_is_the_step(plan, controller):
        clock["time.control_period"] = clock["time.step"]
    sizes = {_size_of(x): MetricSpec("max", apply("abs", Name(x))) for x in _signals(plan)}
    loop = dataclasses.replace(
        compiled(plan, controller).loop,
        varied=tuple(dict.fromkeys([*plan.varied, *names])),
        steps_per_draw=parts,
        extra_metrics=sizes,
    )
    results = CompiledLoop(loop).results(scenarios | clock)
    return results | {"passed": passes(plan, scenarios | results)}


def _size_of(state: str) -> str:
    return f"size of {state}"


def _flips(runs: Sequence[Arrays]) -> list[str]:
    count = len(runs[0]["passed"])
    ended = np.array([np.isnan(run["diverged_at"]) for run in runs])
    passed = np.array([run["passed"] for run in runs])
    if flips := int((ended != ended[0]).any(axis=0).sum()):
        return [f"{flips} of {count} scenarios diverge at only one of the steps"]
    if flips := int((passed != passed[0]).any(axis=0).sum()):
        return [f"{flips} of {count} scenarios change between passing and failing"]
    return []


@dataclass(frozen=True)
class _Change:
    """How one metric changes with the step. `error` is relative, at the study's step, where it is largest."""

    error: float
    large: bool
    keeps_moving: bool
    text: str


def _watched_metrics(plan: Plan, controller: str) -> list[str]:
    plant, own = plan.system.plant, plan.system.metrics
    names = [*(f"{y}.rmse" for y in plant.outputs), *(f"{u}.chatter" for u in plant.inputs), *own]
    if _instants_move(plan, controller):  # chatter is defined at the control instants, which then move
        names = [x for x in names if not x.endswith(".chatter") and (x not in own or own[x].reducer != "chatter")]
    return [*required_metrics(plan), *names] or [f"{x}.final" for x in plant.states]


def _changes(plan: Plan, controller: str, runs: Sequence[Arrays]) -> Iterator[_Change]:
    # A state may well end near 0, so its end is set against the largest that it has been.
    floors = {f"{x}.final": runs[-1][_size_of(x)] for x in plan.system.plant.states}
    floors |= dict.fromkeys(_watched_metrics(plan, controller), np.zeros(len(runs[0]["passed"])))
    rounding = _rounding(plan, runs)
    ended = np.isnan([run["diverged_at"] for run in runs]).all(axis=0)
    for name, floor in floors.items():
        values = np.array([run[name] for run in runs])
        known = np.isfinite(values)
        whole = known.all(axis=0)
        if lost := int((ended & known.any(axis=0) & ~whole).sum()):
            text = f"{name} has a value at only some of the steps, in {lost} of the scenarios"
            yield _Change(error=1.0, large=True, keeps_moving=False, text=text)
        elif whole.any():
            yield _change(name, values[:, whole], floor[whole], rounding.get(name, rounding[""])[whole])


def _rounding(plan: Plan, runs: Sequence[Arrays]) -> Arrays:
    """The size below which a final state, or under "" any other result, may be rounding. It follows the units."""
    sizes = {x: runs[-1][_size_of(x)] for x in _signals(plan)}
    largest = np.minimum(np.max(list(sizes.values()), axis=0), 1.0)
    scales = {"": np.where(largest > _ROUNDING**2, largest, 1.0)}
    for x, size in sizes.items():
        if len(runs) > 2:  # a state that is more than rounding keeps its size
            is_real = np.abs(runs[-2][_size_of(x)] - size) < 0.01 * size
            scales[f"{x}.final"] = np.where(is_real, np.minimum(size, 1.0), scales[""])
    return {name: scale * _ROUNDING for name, scale in scales.items()}


def _settles(values: np.ndarray) -> np.ndarray:
    """In which scenarios the finest steps agree far better with each other than with the study's. That is no chance."""
    if len(values) < 4:
        return np.zeros(values.shape[1], bool)
    moves, way = np.abs(np.diff(values, axis=0)), np.abs(values[-1] - values[0])
    return (moves[-1] < 0.15 * way) & (moves[-2] < 0.3 * way) & (moves[-1] <= np.maximum(0.6 * moves[-2], 1e-6 * way))


def _change(name: str, values: np.ndarray, floor: np.ndarray, rounding: np.ndarray) -> _Change:
    """The change of a metric whose `values` have a row for each step.

    An error is large at 1 % in most scenarios, at 10 % in a tenth, or at 10 % in any one that settles.
    """
    settles = _settles(values)
    last_move = np.abs(values[-1] - values[-2])
    has_limit = settles & (last_move > 0) & (last_move < 0.1 * np.abs(values[-1]))  # which rounding has not
    size = np.maximum(np.abs(values).max(axis=0), floor)
    least = rounding * _ROUNDING if has_limit.mean() > 0.5 else rounding
    size = np.maximum(size, np.maximum(0.01 * np.median(size), least))
    moves = np.diff(values, axis=0) / size
    # Only moves that all go one way tell of more to come. Those of a switching loop go to and fro, and never die out.
    steady = (np.sign(moves) == np.sign(moves[0])).all(axis=0) & (np.abs(moves[-1]) > 1e-9)
    ratio = np.full(len(size), 0.5)
    if len(moves) > 1:
        ratio[steady] = moves[-1][steady] / moves[-2][steady]
    capped = np.minimum(ratio, 0.9)
    to_come = np.where(steady, np.abs(moves[-1]) * capped / (1 - capped), 0.0)
    error = np.maximum(np.abs(moves.sum(axis=0)) + to_come, np.abs(moves[0]))
    large = bool(np.median(error) > 0.01 or np.quantile(error, 0.9) > 0.1 or (error[settles] > 0.1).any())
    keeps_moving = bool(np.mean(steady & (ratio > _SLOW)) > 0.5)
    text = _describe_change(name, values[:, error.argmax()], moves[:, error.argmax()].sum())
    if keeps_moving:
        text += ", with no end in sight"
    return _Change(float(error.max()), large, keeps_moving, text)


def _describe_change(name: str, values: np.ndarray, relative_move: float) -> str:
    """One scenario's `values` at each step, in words, with enough digits to tell them apart."""
    coarse, half, *finer = values
    share = abs(half - coarse) / max(abs(coarse), abs(half), 1e-300)
    percentage = f"{share:.0%}" if share >= 0.01 else f"{share:.2%}"
    digits = 4 if abs(relative_move) > 1e-3 else 10
    text = f"{name} by up to {percentage} (from {coarse:.{digits}g} to {half:.{digits}g})"
    if finer:
        text += f", and to {finer[-1]:.{digits}g} at 1/{2 ** (len(values) - 1)} of the step"
    return text

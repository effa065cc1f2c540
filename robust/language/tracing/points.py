"""Chooses where a trace is checked: near and far from the nominal values, and on every branch that can be reached."""

from collections.abc import Iterable, Mapping

import numpy as np

from robust.language.tracing.terms import (
    COMPARISONS,
    Operand,
    Term,
    Values,
    evaluate,
    is_condition,
    leaves_in,
    make,
    ordered,
)

Goal = tuple[tuple[Term, bool], ...]  # conditions, and what each is to be

SPREAD = 200  # points that are checked whatever the branches
_CANDIDATES = 1500
_FOR_EACH_GOAL = 2
_MOST_SEARCHES = 150
_SEEDS = 24


def scattered(nominal: Mapping[Term, float], count: int, random: np.random.Generator) -> dict[Term, np.ndarray]:
    """The first point is the nominal one. Some others are all positive or all near it, for functions that need that."""
    sizes = 10.0 ** random.choice([-3, -1, -1, 0, 0, 0, 1, 2, 4], count)
    is_positive = random.random(count) < 0.3
    has_round_values = random.random(count) < 0.15
    keeps_parameters = random.random(count) < 0.3
    points = {}
    for term, value in nominal.items():
        draws = random.standard_normal(count)
        if term.key[0] == "p":
            values = value * np.exp(0.4 * draws) if value else draws
            if isinstance(value, int):
                values = np.where(random.random(count) < 0.6, value + np.rint(draws), values)
            values = np.where(keeps_parameters | (random.random(count) < 0.3), value, values)
        else:
            steps = sizes * np.where(is_positive | (term.key[0] == "t"), np.abs(draws), draws)
            values = value + steps * np.where(random.random(count) < 0.5, 1.0, abs(value) or 1.0)
            values = np.where(has_round_values, random.choice([0, 0, 1, 2, 3, value], count), values)
        values[0] = value
        points[term] = values.astype(float)
    return points


def chosen(
    nominal: Mapping[Term, float], roots: list[Operand], paths: Iterable[Goal], tested: Iterable[Term]
) -> Values:
    random = np.random.default_rng(0)
    points = scattered(nominal, _CANDIDATES, random)
    goals = [*filter(None, paths), *_choices(roots, tested)]
    conditions: list[Operand] = list({condition: None for goal in goals for condition, _ in goal})
    truths = _truths(conditions, points)
    kept = set(range(SPREAD))
    searched: set[Goal] = set()
    for goal in goals:
        meeting, met = _progress(goal, truths)
        while met < len(goal) and goal[: met + 1] not in searched and len(searched) < _MOST_SEARCHES:
            searched.add(goal[: met + 1])
            seeds = random.choice(meeting, _SEEDS)
            found = _crossing(goal[met][0], {term: x[seeds] for term, x in points.items()}, random)
            points = {term: np.concatenate([x, found[term]]) for term, x in points.items()}
            truths = {key: np.concatenate([truths[key], x]) for key, x in _truths(conditions, found).items()}
            meeting, met = _progress(goal, truths)
        if met == len(goal):
            kept.update(meeting[:_FOR_EACH_GOAL].tolist())
    return {term: x[sorted(kept)] for term, x in points.items()}


def _choices(roots: list[Operand], tested: Iterable[Term]) -> list[Goal]:
    """Both sides of each choice that is no `if`, such as np.where or max; and where types decide what Python does."""
    conditions: list[Operand] = []
    goals: list[Goal] = []
    for term in ordered(roots):
        parts = [x for x in term.args if isinstance(x, Term)]
        if term.op == "where":
            conditions.append(term.args[0])
        elif term.op in ("min", "max"):
            conditions.append(make("less", *term.args))
        elif term.op == "/" and all(x.key[0] == "p" for x in leaves_in(term.args[1:])):  # a ZeroDivisionError
            conditions.append(make("equal", term.args[1], 0))
        elif term.op == "+" and len(parts) == 2 and all(map(is_condition, parts)):  # in NumPy, True + True is True
            goals.append(tuple((part, True) for part in parts))
    distinct = {condition: None for condition in (*conditions, *tested) if isinstance(condition, Term)}
    return [((condition, side),) for condition in distinct for side in (True, False)] + goals


def _truths(conditions: list[Operand], points: Values) -> dict[Operand, np.ndarray]:
    return dict(zip(conditions, np.abs(np.sign(evaluate(conditions, points))), strict=True))


def _progress(goal: Goal, truths: Mapping[Operand, np.ndarray]) -> tuple[np.ndarray, int]:
    """The points that meet the longest start of a goal, and its length."""
    meeting = np.arange(len(truths[goal[0][0]]))
    for met, (condition, side) in enumerate(goal):
        further = meeting[truths[condition][meeting] == side]
        if not len(further):
            return meeting, met
        meeting = further
    return meeting, len(goal)


def _crossing(condition: Term, seeds: dict[Term, np.ndarray], random: np.random.Generator) -> dict[Term, np.ndarray]:
    """Points on each side of where a condition turns. Each seed moves there along one name, by the secant method."""
    comparisons = [term for term in ordered([condition]) if term.op in COMPARISONS]
    names = leaves_in([condition])
    if not comparisons or not names:
        return seeds
    which = random.integers(len(comparisons), size=_SEEDS)
    along = random.integers(len(names), size=_SEEDS)
    sides = [side for comparison in comparisons for side in comparison.args]

    def moved(values: np.ndarray) -> dict[Term, np.ndarray]:
        return seeds | {name: np.where(along == place, values, seeds[name]) for place, name in enumerate(names)}

    def gap(values: np.ndarray) -> np.ndarray:
        table = evaluate(sides, moved(values))
        return (table[::2] - table[1::2])[which, np.arange(_SEEDS)]

    with np.errstate(all="ignore"):
        old = np.array([seeds[names[place]][seed] for seed, place in enumerate(along)])
        new = old + 1 + 0.1 * np.abs(old)
        old_gap = gap(old)
        for _ in range(12):
            new_gap = gap(new)
            step = np.nan_to_num(new_gap * (new - old) / (new_gap - old_gap), posinf=0, neginf=0)
            old, old_gap, new = new, new_gap, new - step
    shares = (np.pi / 300, -np.pi / 300, 1e-7, -1e-7, 0)  # a round step from a round limit would hide a truncation
    offsets = [share * (np.abs(new) + 1e-6) for share in shares]
    found = [moved(new + offset) for offset in offsets]
    return {term: np.concatenate([points[term] for points in found]) for term in seeds}

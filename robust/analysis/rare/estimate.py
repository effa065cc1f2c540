"""One estimate of a risk: which stage gets which runs, and what may be claimed at the end."""

from __future__ import annotations

from typing import Any

import numpy as np

from robust.analysis.intervals import binomial_interval, effective_count
from robust.analysis.rare.importance import Weighed, draw, learn, measure, next_heavier, tail_index, weighed_sum
from robust.analysis.rare.noise import Climb, climbs_from, founders_for
from robust.analysis.rare.subsets import RAREST, Ascent, Estimate, ascend
from robust.analysis.rare.survey import walk_in, widened
from robust.analysis.rare.trials import Points, Trials, joined
from robust.analysis.searches import Search, affordable

# The most that each stage may spend, as a share of the budget. The first sampling has a twelfth; the last, the rest.
_SURVEY, _ASCENTS, _WALKS, _LEARNING = 0.12, 0.25, 0.13, 0.15
_MOST_LEARNING = 60_000  # runs; a fit has no use for more
_GOOD_COUNT, _FAIR_COUNT = 400, 100  # failures, with which plain sampling is good to 10 % and to 20 %
_FEWEST_COUNTED = 5  # failures, with which plain sampling beats a search that is in doubt
_FEWEST_WEIGHED = 20  # effective failures, below which the weights do not show their own scatter
_FEWEST_FAMILIES = 10  # likewise, of the climbs through noise
_FEWEST_FOUNDERS = 500
_NEGLIGIBLE = 0.01  # of the estimate
_MARKOV = 40  # an unbiased estimate exceeds so many times the truth in at most 2.5 % of tries


def estimate(trials: Trials) -> Search:
    """The search for one controller and sweep cell."""
    first = affordable(trials.plan, seconds=2, fewest=2048, most=65_536, dear=2048)
    parts = [(yield from trials.sample(min(first, trials.batch)))]
    while trials.plain_failures < _GOOD_COUNT and trials.plain < trials.batch:
        parts.append((yield from trials.sample(min(trials.plain, trials.batch - trials.plain))))
    if trials.plain_failures >= _FAIR_COUNT:
        return _counted(trials)
    expected_failures = trials.plain_failures * trials.budget / trials.plain
    if expected_failures >= 2 * _FAIR_COUNT:
        return (yield from _sample_on(trials))
    if not trials.dimensions:
        return (yield from _follow_noise(trials, Estimate(0.0, 0.0, 1.0)))

    count = int(_SURVEY * trials.budget)
    wide = widened(trials)
    survey = Weighed((yield from draw(trials, wide, count)), [(count, wide)])
    ascents, met = yield from ascend(trials, joined(parts), int(_ASCENTS * trials.budget))
    surveyed = weighed_sum(survey.weights, 0.0)
    can_climb = founders_for(trials) >= _FEWEST_FOUNDERS
    if any(ascent.noise_stuck and ascent.chance > _NEGLIGIBLE * surveyed.low for ascent in ascents) and can_climb:
        return (yield from _follow_noise(trials, surveyed))
    walked = yield from walk_in(trials, survey.points, met, int(_WALKS * trials.budget))
    if not walked:
        return (yield from _sample_on(trials))

    known = {way: [points] for way, points in walked.items()}
    for ascent in ascents:
        if ascent.arrived:
            known.setdefault(ascent.way, []).append(ascent.points)
            walked.setdefault(ascent.way, ascent.points)
    count = min(int(_LEARNING * trials.budget), _MOST_LEARNING)
    mixture, pilot = yield from learn(trials, known, count)
    final = yield from measure(trials, mixture, pilot, count)
    found = _claim(trials, [survey, pilot, final], ascents, walked)
    followed_a_slope = any(ascent.arrived and ascent.level > -np.inf for ascent in ascents)
    return _answer(trials, found, "subset simulation" if followed_a_slope else "sampling")


def _follow_noise(trials: Trials, surveyed: Estimate) -> Search:
    """Climbs again and again from fresh plain runs, for as long as the budget lasts. `surveyed` is what is known."""
    founders = founders_for(trials)
    before = trials.runs
    pilot = []
    if founders >= _FEWEST_FOUNDERS:
        pilot = yield from climbs_from(trials, founders, list(range(len(trials.ways.conditions))))
    likeliest = max((climb.chance for climb in pilot if climb.arrived), default=0.0)
    if not likeliest or likeliest * trials.left >= _FAIR_COUNT:
        counted = yield from _sample_on(trials)
        if trials.plain_failures >= _FEWEST_COUNTED or not surveyed.probability:
            return counted
        return _answer(trials, _claim_of_climbs(trials, [pilot], surveyed), "sampling")
    ways = [climb.way for climb in pilot if climb.arrived or climb.chance > _NEGLIGIBLE * likeliest]
    rounds = [pilot]
    cost = trials.runs - before
    while trials.left > 1.2 * cost:
        before = trials.runs
        climbs = yield from climbs_from(trials, founders, ways)
        cost = trials.runs - before
        rounds += [] if any(climb.is_cut_short for climb in climbs) else [climbs]
    while trials.left:
        yield from trials.sample(min(trials.batch, trials.left))
    return _answer(trials, _claim_of_climbs(trials, rounds, surveyed), "subset simulation")


def _claim_of_climbs(trials: Trials, rounds: list[list[Climb]], surveyed: Estimate) -> Estimate:
    """The founders are independent, so how unevenly their descendants share the failures gives the error."""
    families = [np.sum(arrived, axis=0) for climbs in rounds if (arrived := [x.weights for x in climbs if x.arrived])]
    weights = np.concatenate([np.zeros(0), *families]) / len(rounds)
    weights = weights[weights > 0]
    found = weighed_sum(weights, next_heavier(weights))
    plain = _plain_estimate(trials)
    reached = {climb.way for climbs in rounds for climb in climbs if climb.arrived}
    unreached = sum(climb.chance for climb in rounds[0] if climb.way not in reached)
    is_sound = effective_count(weights) >= _FEWEST_FAMILIES and unreached <= _NEGLIGIBLE * found.probability
    if is_sound and max(plain.low, surveyed.low / 2) <= found.high:
        return found._replace(high=min(found.high + unreached, 1.0))
    if trials.plain_failures >= _FEWEST_COUNTED:
        return plain
    probability = max(found.probability, surveyed.probability)
    return Estimate(probability, plain.low, min(max(found.high, plain.high, probability), 1.0))


def _sample_on(trials: Trials) -> Search:
    while trials.plain_failures < _GOOD_COUNT and trials.left:
        yield from trials.sample(min(trials.batch, trials.left))
    return _counted(trials)


def _plain_estimate(trials: Trials) -> Estimate:
    low, high = binomial_interval(trials.plain_failures, trials.plain, 0.95)
    return Estimate(trials.plain_failures / trials.plain, float(low), float(high))


def _counted(trials: Trials) -> dict[str, Any]:
    """The answer of plain sampling, which overlooks nothing that its interval does not allow for."""
    return _answer(trials, _plain_estimate(trials), "sampling") | {"unseen": 0.0}


def _answer(trials: Trials, found: Estimate, method: str) -> dict[str, Any]:
    unseen = float(binomial_interval(0, trials.plain, 0.95)[1])
    return {**found._asdict(), "runs": trials.runs, "method": method, "unseen": unseen, "failure": trials.failure}


def _claim(trials: Trials, stages: list[Weighed], ascents: list[Ascent], seen: dict[int, Points]) -> Estimate:
    """The estimate that the evidence bears out.

    Its interval is narrow only if every way of failing is accounted for, and none of the `stages` speaks against it.
    Otherwise `high` allows for all that the plain runs could have missed.
    """
    *earlier, final = stages
    arrived = {ascent.way: ascent for ascent in ascents if ascent.arrived}
    poorly_weighed = [way for way in seen if not _is_weighed(final, way, arrived.get(way))]
    stand_ins = {}
    for way in poorly_weighed:
        if stand_in := _stand_in(arrived.get(way), stages):
            stand_ins[way] = stand_in
    found = _total(final, stand_ins)
    unreached = [ascent.chance for ascent in ascents if ascent.way not in seen]
    plain = _plain_estimate(trials)
    lower_bounds = [plain.low, *(weighed_sum(stage.weights, 0.0).low / 2 for stage in earlier)]
    accounted_for = (
        found.probability >= RAREST
        and len(stand_ins) == len(poorly_weighed)
        and all(chance <= _NEGLIGIBLE * found.probability for chance in unreached)
        and (not trials.noisy or _noise_was_followed(ascents))
        and all(way in stand_ins or _is_covered(final, points, found.high) for way, points in seen.items())
        and max(lower_bounds) <= found.high
    )
    if accounted_for:
        return found._replace(high=min(found.high + sum(unreached), 1.0))
    if trials.plain_failures >= _FEWEST_COUNTED:
        return plain
    rough = [ascent.chance for way, ascent in arrived.items() if way in poorly_weighed and not ascent.noise_stuck]
    probability = max([found.probability, *rough]) or plain.probability
    return Estimate(probability, found.low, min(max(found.high, plain.high, probability), 1.0))


def _total(final: Weighed, stand_ins: dict[int, Estimate]) -> Estimate:
    """The weighed failures; but for the ways that have `stand_ins`, those."""
    weights = final.weights[(final.points.scores[:, list(stand_ins)] < 0).all(axis=1)]
    weighed = weighed_sum(weights, min(next_heavier(weights), 1 / final.plain))
    return Estimate(
        weighed.probability + sum(found.probability for found in stand_ins.values()),
        weighed.low + max((found.low for found in stand_ins.values()), default=0.0),  # they may overlap
        weighed.high + sum(found.high for found in stand_ins.values()),
    )


def _stand_in(ascent: Ascent | None, stages: list[Weighed]) -> Estimate | None:
    """A subset simulation's own estimate, unless a stage has seen more: it may have followed the wrong slope."""
    found = ascent.estimate() if ascent else None
    if ascent is None or found is None or any(stage.of(ascent.way).sum() > 2 * found.high for stage in stages):
        return None
    return found


def _is_covered(final: Weighed, failures: Points, high: float) -> bool:
    """Whether the draws cover the known `failures`: few are where one draw would have outweighed all the others."""
    return bool((final.weights_at(failures.z) > 3 * high).mean() < 0.005)


def _noise_was_followed(ascents: list[Ascent]) -> bool:
    """Whether the ascents felt the noise, and kept up with it. If not, it may cause a failure that has no slope."""
    return any(ascent.noise_felt for ascent in ascents) and not any(ascent.noise_stuck for ascent in ascents)


def _is_weighed(final: Weighed, way: int, ascent: Ascent | None) -> bool:
    """Whether a way's failures were drawn often enough to be measured, and its `ascent` found no more of them."""
    weights = final.of(way)
    if len(weights) < _FEWEST_WEIGHED:
        return False
    chance = ascent.chance if ascent else 0.0
    if max(weights.sum(), chance) < _NEGLIGIBLE**2 * final.weights.sum():
        return True
    if effective_count(weights) < _FEWEST_WEIGHED:
        return False
    high = weighed_sum(weights, next_heavier(weights)).high
    if tail_index(weights) < 0.6:
        return chance <= _MARKOV * high
    # Heavy tails may mean that the mixture covers only a patch of the region, as on a thin curved one.
    found = ascent.estimate() if ascent else None
    return (found.low if found else chance / 3) <= high

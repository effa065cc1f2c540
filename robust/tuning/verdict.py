"""What a tuning found, in words."""

import math
from collections.abc import Iterator

import numpy as np

from robust.tuning.fresh import Fresh
from robust.tuning.front import BEATS, worst_change
from robust.tuning.result import Point
from robust.tuning.shares import interval_text, setting_text, share_text
from robust.tuning.sign_off import Outcome
from robust.tuning.space import Space


def verdict_on(outcome: Outcome, fresh: Fresh, cases: int) -> str:
    point, tune = outcome.point, fresh.tune
    if outcome.is_miss and not outcome.front:
        return outcome.reason or _no_front(point, fresh, cases)
    if outcome.is_miss:
        return (
            f"No gains could be shown to pass {setting_text(tune.pass_rate)} with {setting_text(tune.confidence or 0)} "
            f"confidence. The nearest miss passes {_rate(point, fresh)}. Tune on more samples, or lower `pass_rate`."
        )
    sentences = [outcome.reason.replace(BEATS, _gain(point, outcome.baseline)), *_assurance(point, fresh)]
    if tune.worst_case:
        added = {0: "No worst case was", 1: "One worst case was"}.get(cases, f"{cases} worst cases were")
        noise = ", with the noise of sample 0," if fresh.is_noisy else ""
        sentences.append(f"{added} added, and the last search of the box{noise} found no failure.")
    return " ".join(sentences)


def range_warnings(point: Point, fresh: Fresh) -> list[str]:
    ends = Space(fresh.tune.gains).at_ends(point.gains)
    texts = []
    for name, end in ends.items():
        advice = " Better gains may lie beyond it." if point.gains[name] else ""
        texts.append(f"{name} = {point.gains[name]:.4g} sits at the {end} end of its range.{advice}")
    return texts


def _gain(point: Point, baseline: Point) -> str:
    values, default = (np.array(list(x.validated.values())) for x in (point, baseline))
    (change,) = worst_change(values[None], default)
    if change >= 0:
        return "The recommended gains beat the default ones where they were chosen, but not on fresh scenarios."
    amount = f"at least {math.floor(-1000 * change) / 10:g}% " if 0.001 <= -change < 1e6 else ""
    gain = f"{amount}better than the default gains in every objective"
    return f"On fresh scenarios the recommended gains are {gain}."


def _rate(point: Point, fresh: Fresh) -> str:
    if not fresh.is_random:
        return f"{share_text(point.validated_pass_rate)} of the study's scenarios, in which nothing is random"
    what = "samples with fresh noise" if fresh.is_listed else "fresh samples"
    interval = interval_text(point.pass_low, point.pass_high)
    return f"{share_text(point.validated_pass_rate)} ({interval}) on {point.samples:,} {what}"


def _assurance(point: Point, fresh: Fresh) -> Iterator[str]:
    tune = fresh.tune
    yield f"They pass {_rate(point, fresh)}."
    if fresh.is_proving:
        yield f"So they reach {setting_text(tune.pass_rate)} with {setting_text(tune.confidence or 0)} confidence."
    elif point.validated_pass_rate < tune.pass_rate - 1e-12:
        yield f"That is short of {setting_text(tune.pass_rate)}."
    if not fresh.is_proving and not fresh.is_listed and point.pass_low < tune.pass_rate < 1:
        yield f"To be sure of {setting_text(tune.pass_rate)}, add confidence = 0.95."


def _no_front(miss: Point, fresh: Fresh, cases: int) -> str:
    reasons = [f"{n:,} diverge" if name == "diverged" else f'{n:,} break "{name}"' for name, n in miss.failing.items()]
    lacking = [name for name, value in miss.objectives.items() if not np.isfinite(value)]
    reasons += [f'"{name}" has no value' for name in lacking]
    if cases and not lacking and miss.pass_rate >= fresh.tune.pass_rate - 1e-12:
        reasons.append("it fails in a worst case")
    remedy = "Widen the gains' ranges, add trials, or ease the requirements."
    if lacking and miss.pass_rate > 0:
        remedy += " To allow scenarios with no value, let them break a requirement, and lower `pass_rate`."
    return (
        f"No trial is feasible. The nearest miss passes {share_text(miss.pass_rate)} of the {fresh.plan.total:,} "
        f"scenarios: {', '.join(reasons)}. {remedy}"
    )

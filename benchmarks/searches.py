"""How right `risk` is, over many seeds, on problems whose probability of failing has a closed form.

`python -m benchmarks.searches [RUNS [SEEDS [NAME ...]]]` picks one budget, the number of seeds, and problems.
"""

import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, stats

import robust
from robust.analysis.rare.estimate import estimate
from robust.analysis.rare.trials import Trials
from robust.analysis.searches import plan_to_search
from robust.execution.tasks import simulate
from robust.study.loops import compiled

tail, edge = stats.norm.sf, stats.norm.isf
DEFAULT_RUNS = 2_000_000  # what `risk` spends on models as cheap as these


@dataclass(frozen=True)
class Problem:
    """Each metric is a function of the uncertain names. The one state diverges where its `rate` has no value."""

    uncertain: dict[str, Any]
    metrics: dict[str, Any]
    require: list[str]
    exact: float
    rate: str = "0"

    def study(self) -> robust.Study:
        return robust.Study(
            plant={"states": {"x": {"rate": self.rate}}},
            time={"duration": 1, "step": 1, "method": "euler"},
            uncertain=self.uncertain,
            metrics={name: {"max": x} if isinstance(x, str) else x for name, x in self.metrics.items()},
            require={f"r{number}": text for number, text in enumerate(self.require)},
        )


def gaussians(count: int) -> dict[str, Any]:
    return {f"z{i}": {"normal": [0, 1]} for i in range(count)}


def uniforms(count: int) -> dict[str, Any]:
    return {f"u{i}": {"uniform": [0, 1]} for i in range(count)}


def terms(pattern: str, numbers: range, between: str = " + ") -> str:
    return between.join(pattern.format(i) for i in numbers)


def diagonal(numbers: range) -> str:
    """A standard Gaussian that all these names share in."""
    return f"({terms('z{}', numbers)})/sqrt({len(numbers)})"


def either(*chances: float) -> float:
    """The probability of at least one of independent events."""
    return -math.expm1(sum(math.log1p(-chance) for chance in chances))


def gaussian_mean(function: Any) -> float:
    return integrate.quad(lambda z: stats.norm.pdf(z) * function(z), -12, 12, epsabs=0, limit=200)[0]


SINGLE = {
    "plane": Problem(gaussians(4), {"f": diagonal(range(4))}, [f"f < {edge(1e-9)}"], 1e-9),
    "sphere": Problem(gaussians(20), {"f": terms("z{}^2", range(20))}, [f"f < {stats.chi2.isf(1e-7, 20)}"], 1e-7),
    "parabola": Problem(
        gaussians(2), {"f": "z0 + 0.1*z1^2"}, ["f < 5.4"], gaussian_mean(lambda z: tail(5.4 - 0.1 * z * z))
    ),
    "corner": Problem(uniforms(10), {"f": terms("u{}", range(10))}, ["f > 0.8"], 0.8**10 / math.factorial(10)),
    "thin ring": Problem(
        gaussians(2), {"f": "z0^2 + z1^2"}, ["abs(f - 4) > 1e-4"], math.exp(-2) * 2 * math.sinh(0.5e-4)
    ),
}
SEVERAL = {
    "idle requirement": Problem(
        gaussians(2), {"f": "9 + 0.1*z0", "g": "exp(z1)"}, ["f < 10", f"g < exp({edge(1e-5)})"], 1e-5
    ),
    "two tails": Problem(gaussians(1), {"f": "z0"}, ["-5.6 < f < 5.5"], tail(5.6) + tail(5.5)),
    "abs of a skewed metric": Problem(
        gaussians(6),
        {"f": f"min({diagonal(range(6))}, 0)^3/20 + max({diagonal(range(6))}, 0)"},
        ["abs(f) < 5"],
        tail(5) + tail(100 ** (1 / 3)),
    ),
    "gentle and steep": Problem(
        gaussians(2), {"f": "max(0.9 + z0/60, exp(3*(z1 - 4.5)))"}, ["f < 1"], either(tail(6), tail(4.5))
    ),
    "gentle and steep in 20": Problem(
        gaussians(20),
        {"f": f"max(0.9 + {diagonal(range(10))}/56, exp(4*({diagonal(range(10, 20))} - 5.2)))"},
        ["f < 1"],
        either(tail(5.6), tail(5.2)),
    ),
    "series of eight": Problem(
        gaussians(8),
        {f"f{i}": f"{1 + i}*z{i}" for i in range(8)},
        [f"f{i} < {(1 + i) * (4.6 + 0.1 * i)}" for i in range(8)],
        either(*(tail(4.6 + 0.1 * i) for i in range(8))),
    ),
    "forty tails": Problem(
        gaussians(20), {"f": f"max({terms('abs(z{})', range(20), ', ')})"}, ["f < 5.5"], either(*[2 * tail(5.5)] * 20)
    ),
    "common series": Problem(
        gaussians(3),
        {"f": "z0", "g": "z1", "h": "z2"},
        ["f < 3.3 and abs(g) < 3.5", "h > -4"],
        either(tail(3.3), 2 * tail(3.5), tail(4)),
    ),
    "four quadrants": Problem(
        gaussians(2), {"f": "abs(z0*z1)"}, ["f < 14"], gaussian_mean(lambda z: 2 * tail(14 / max(abs(z), 1e-9)))
    ),
    "parallel beside series": Problem(
        gaussians(5),
        {"f": "z0", "g": "z1", "h": "z2", "k": "z3 + z4"},
        ["f < 2.5 or g < 2.5 or abs(h) < 2.5", "k < 7"],
        either(2 * tail(2.5) ** 3, tail(7 / math.sqrt(2))),
    ),
    "sphere and orthant": Problem(
        gaussians(12),
        {"f": f"max(({terms('z{}^2', range(8))})/50, min({terms('z{}', range(8, 12), ', ')})/1.9)"},
        ["f < 1"],
        either(stats.chi2.sf(50, 8), tail(1.9) ** 4),
    ),
    "orthant behind a plane": Problem(
        gaussians(20),
        {"f": f"max(0.9 - {diagonal(range(20))}/58, 2*min({terms('z{}', range(6), ', ')}) - 1.6)"},
        ["f < 1"],
        tail(5.8) + tail(1.3) ** 6,  # they overlap by less than a millionth of this
    ),
    "bump behind a plane": Problem(
        gaussians(3),
        {"f": "max(0.9 + z0/58, 2*exp(-((z1 - 3)^2 + (z2 - 2)^2)/0.02))"},
        ["f < 1"],
        either(tail(5.8), stats.ncx2.cdf(0.02 * math.log(2), 2, 13)),
    ),
    "noise behind a plane": Problem(
        gaussians(2),
        {"f": "max(0.9 + z0/58, exp(3*(normal(1) + 0.1*z1 - 4.2)))"},
        ["f < 1"],
        either(tail(5.8), tail(4.2 / math.sqrt(1.01))),
    ),
    "island beside a plane": Problem(
        gaussians(3),
        {"f": "(z0 - 2)^2 + (z1 + 1)^2", "g": "z2"},
        ["f > 1e-5", "g < 5"],
        either(stats.ncx2.cdf(1e-5, 2, 5), tail(5)),
    ),
    "sudden divergence": Problem(
        gaussians(10), {"f": "z0"}, ["f < 6"], either(tail(6), tail(4.6)), rate=f"sqrt(4.6 - {diagonal(range(1, 10))})"
    ),
    "metric with no value": Problem(
        gaussians(3),
        {"f": "z0", "g": {"max": "z2", "when": "z1 > -4.8"}},
        ["f < 5.3", "g < 100"],
        either(tail(5.3), tail(4.8)),
    ),
    "cliff in a corner": Problem(
        uniforms(3) | gaussians(1),
        {"f": "z0 + 100*(u0 > 0.99 and u1 < 0.01 and u2 > 0.98)"},
        ["f < 5.6"],
        either(2e-6, tail(5.6)),
    ),
    "narrow cliff": Problem(
        uniforms(1) | gaussians(1),
        {"f": "z0", "g": "abs(u0 - 0.3) < 5e-6"},
        ["f < 6", "g < 0.5"],
        either(1e-5, tail(6)),
    ),
    "choices": Problem(
        gaussians(2) | {"c": {"choice": [1, 2, 3, 4, 5, 6, 7]}},
        {"f": "where(c == 3, exp(2*(z1 - 4.4)), 0.8 + z0/26)"},
        ["f < 1"],
        tail(4.4) / 7 + tail(5.2) * 6 / 7,
    ),
    "lognormal and noise": Problem(
        gaussians(2) | {"k": {"lognormal": [1, 0.5]}},
        {"f": "z0 + z1 + normal(0.5)", "g": "k"},
        ["abs(f) < 7.5", "g < 9"],
        either(2 * tail(7.5 / 1.5), tail((math.log(9) + math.log(1.25) / 2) / math.sqrt(math.log(1.25)))),
    ),
    "noise beside a plane": Problem(
        gaussians(2),
        {"f": "z0", "g": "normal(1) + 0.1*z1"},
        ["f < 5.6", "g < 4.2"],
        either(tail(5.6), tail(4.2 / math.sqrt(1.01))),
    ),
}
PROBLEMS = SINGLE | SEVERAL


def risk_here(study: robust.Study, runs: int, seed: int) -> dict[str, Any]:
    """What `risk` gives for a study of one cell, without workers to wait for."""
    plan = plan_to_search(study, seed, needs_ranges=False)
    controller = plan.controllers[0]
    search = estimate(Trials(plan, runs, noisy="sample" in compiled(plan, controller).inputs))
    scenarios = next(search)
    while True:
        try:
            scenarios = search.send(scenarios | simulate(plan, controller, scenarios))
        except StopIteration as end:
            return end.value


def report(name: str, runs: int, seeds: int) -> None:
    study, exact = PROBLEMS[name].study(), PROBLEMS[name].exact
    found = [risk_here(study, runs, seed) for seed in range(seeds)]
    probability, low, high = (np.array([x[key] for x in found]) / exact for key in ("probability", "low", "high"))
    covered = int(((low <= 1) & (high >= 1)).sum())
    print(
        f"{name:24} {exact:8.1e} {covered:3} of {seeds} cover. Over the truth: estimates {probability.min():.2f} to "
        f"{probability.max():.2f}, median interval {np.median(low):.2f} to {np.median(high):.2f}, "
        f"lowest high {high.min():.2f}",
        flush=True,
    )


if __name__ == "__main__":
    budgets = [int(sys.argv[1])] if sys.argv[1:] else [50_000, DEFAULT_RUNS]
    seeds = int(sys.argv[2]) if sys.argv[2:] else 20
    for runs in budgets:
        print(f"\nRisk against closed forms, with {runs:,} runs")
        for name in sys.argv[3:] or PROBLEMS:
            report(name, runs, seeds)

"""Random metrics of a loop, with the values that they tend to as the step shrinks."""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal

from tests.properties.loops import Loop
from tests.properties.oracle import BOUND, Moment, Solution
from tests.properties.signals import BETWEEN_STEPS, braced

MARGIN = 2e-3  # by which a loop must keep clear of a decision that its step's error could tip
SOLVED, SAMPLES = 33, 2048  # points in a stretch: from the solution, and interpolated between those
SIGNALS = {
    "x1": lambda now: now.x1,
    "x2": lambda now: now.x2,
    "y": lambda now: now.y,
    "y.error": lambda now: now.signal(now.loop.reference) - now.y,
    "u": lambda now: now.limited,
    "u.applied": lambda now: now.applied,
}


@dataclass(frozen=True)
class Measure:
    """`metric` is None for a built-in one. The error of `value` is below `accuracy`.

    `order` is infinite for what holds at any step. The unit is time to the power `time_power`.
    """

    metric: dict | None
    value: float
    order: float = 1
    accuracy: float = 1e-4
    time_power: int = 0


class Trace:
    """The solution at the middles of many short intervals, each with its length as `weight`.

    The instants at which steps begin are there too, with no weight: a signal may have a value at one instant alone.
    """

    def __init__(self, solution):
        self.rows = []
        for stretch in solution.stretches:
            if stretch.start % solution.loop.step == 0:
                self.rows.append([solution.instant(stretch.start)])
            times = np.linspace(float(stretch.start), float(stretch.end), SOLVED)
            points = zip(times, stretch.states(times).T, strict=True)
            self.rows.append([Moment(solution, stretch, t, stretch.middle, x) for t, x in points])
        self.weight = np.concatenate(
            [np.full(SAMPLES, (row[-1].t - row[0].t) / SAMPLES) if row[1:] else [0] for row in self.rows]
        )
        self.t = self.of(lambda now: now.t)

    def of(self, function):
        middles = (np.arange(SAMPLES) + 0.5) / SAMPLES * (SOLVED - 1)
        rows = [[function(now) for now in row] for row in self.rows]
        return np.concatenate([np.interp(middles, range(SOLVED), row) if row[1:] else row for row in rows])

    def reduce(self, reducer, x, when=True):
        when = np.broadcast_to(when, self.t.shape)
        x, weight, t = x[when], self.weight[when], self.t[when]
        if reducer == "integral":
            return x @ weight
        if reducer in ("first", "last", "longest"):
            return _timed(reducer, x.astype(bool), weight, t)
        mean = np.average(x, weights=weight)
        return {
            "max": x.max(),
            "min": x.min(),
            "mean": mean,
            "rms": math.sqrt(np.average(x**2, weights=weight)),
            "variance": np.average((x - mean) ** 2, weights=weight),
            "tv": np.abs(np.diff(x)).sum() / weight.sum(),
        }[reducer]


def _timed(reducer, holds, weight, t):
    if not holds.any():
        return math.nan if reducer == "first" else 0.0
    if reducer == "longest":
        return np.bincount(np.cumsum(~holds), weight * holds).max()
    return t[holds][0 if reducer == "first" else -1]


class Case:
    """A loop, its solution, and what to measure."""

    def __init__(self, loop, solution):
        self.loop, self.solution, self.random = loop, solution, loop.random
        self.trace = Trace(solution)
        self.signals = {name: self.trace.of(function) for name, function in SIGNALS.items()}
        self.start = self.random.choice([0, (self.random.randint(1, 8) + BETWEEN_STEPS[0]) * loop.step])
        self.accuracy = {4: 2e-11, 2: 1e-9, 1: 1e-6}[loop.order]
        groups = (self._finals, self._instants, self._built_in, self._sums, self._times, self._without_value)
        self.measures = {name: measure for group in groups for name, measure in group()}

    def tables(self):
        tables = self.loop.tables()
        tables["metrics"] = {name: measure.metric for name, measure in self.measures.items() if measure.metric}
        tables["metrics"]["start"] = braced(self.start)
        if self.loop.period:
            tables["time"]["chatter_period"] = braced(8 * self.loop.period)
        return tables

    def _exact(self, metric, value):
        return Measure(metric, value, self.loop.order, self.accuracy)

    def _finals(self):
        loop, end = self.loop, self.solution.instant(self.loop.duration)
        yield "x1.final", self._exact(None, end.x1)
        yield "x2.final", self._exact(None, end.x2)
        if loop.fraction:
            yield "slow.final", self._exact(None, end.slow)
        if loop.stiffness:
            yield "bound.final", self._exact(None, end.states[BOUND])
            yield "lost_mass", Measure({"max": "abs(free + bound - 1)"}, 0, math.inf, 1e-9)
        if loop.floor or loop.ceiling:
            yield "trespass", Measure({"max": "max(x2 - x2.max, x2.min - x2, 0)"}, 0, math.inf, 1e-14)
        yield "overdrive", Measure({"max": "max(u - u.max, u.min - u, 0)"}, 0, math.inf, 1e-14)

    def _instants(self):
        """Signals at one instant, where they may jump."""
        loop = self.loop
        every = loop.period or loop.step
        for number, name in enumerate(["y", "u", "u.applied"]):
            at = self.random.randrange(1, loop.steps) * loop.step
            metric = {"final": name, "when": f"t <= {loop.signals.spelt(at)}"}
            yield f"instant{number}", self._exact(metric, SIGNALS[name](self.solution.instant(at)))
        index = self.random.randrange(1, loop.duration // every)
        reading = self.solution.readings[index] if loop.period else self.solution.instant(index * every).measured
        yield "reading", self._exact({"final": "y.measured", "when": f"t <= {braced(index * every)}"}, reading)

    def _built_in(self):
        trace, counted = self.trace, self.trace.t >= float(self.start)
        error, command = self.signals["y.error"], self.signals["u"]
        beyond = trace.of(lambda now: max(now.command - now.limits[1], now.limits[0] - now.command, -1))
        for name, reducer, x, power in [
            ("y.iae", "integral", abs(error), 1),
            ("y.ise", "integral", error**2, 1),
            ("y.itae", "integral", trace.t * abs(error), 2),
            ("y.rmse", "rms", error, 0),
            ("y.variance", "variance", error, 0),
            ("y.peak", "max", abs(error), 0),
            ("u.tv", "tv", command, -1),
            ("u.effort", "rms", command, 0),
        ]:
            yield name, Measure(None, trace.reduce(reducer, x, counted), time_power=power)
        shares = [trace.reduce("mean", 1.0 * (beyond >= shift), counted) for shift in (-MARGIN, 0, MARGIN)]
        yield "u.saturation", Measure(None, shares[1], accuracy=1e-3 + shares[0] - shares[2])
        if self.loop.period:
            yield "u.chatter", Measure(None, self._chatter("u", self.start))
            yield "shaking", Measure({"chatter": "x1"}, self._chatter("x1", 0))

    def _chatter(self, name, start):
        """The RMS over the control instants from `start` on. Butterworth's numerator is a second difference.

        The signal comes from the past with the smaller of its first two slopes, or level if they differ in sign, and
        the first two instants score 0.
        """
        instants = [index * self.loop.period for index in range(len(self.solution.commands))]
        slopes = np.diff([SIGNALS[name](self.solution.instant(at)) for at in instants])
        past = np.median([0, *slopes[:2]])
        numerator, denominator = signal.butter(2, 1 / 8, "highpass", fs=1)
        passed = np.r_[0, 0, signal.lfilter(numerator[:1], denominator, np.diff(slopes, prepend=past))[1:]]
        return math.sqrt(np.mean(passed[np.array(instants) >= start] ** 2))

    def _sums(self):
        trace, signals = self.trace, self.loop.signals
        for reducer in ("max", "min", "mean", "rms", "variance", "integral", "tv"):
            name = self.random.choice(["x1"] if reducer == "tv" else list(SIGNALS))
            metric, when = {reducer: name}, True
            if self.random.random() < 0.7:
                condition = signals.comparison(0) if reducer == "tv" else self._condition_on_time()
                metric["when"], when = condition.text, trace.of(lambda now, c=condition: now.signal(c)) > 0.5
            value = trace.reduce(reducer, self.signals[name], when)
            yield f"own_{reducer}", Measure(metric, value, time_power={"integral": 1, "tv": -1}.get(reducer, 0))

    def _condition_on_time(self):
        """Its edges are on steps, as the solution is already cut."""
        signals = self.loop.signals
        return signals.pulses() if self.random.random() < 0.4 else signals.comparison(0)

    def _times(self):
        """Of conditions that do not graze their level. A step's error moves a crossing by up to `accuracy`."""
        for reducer in ("first", "last", "longest"):
            name = self.random.choice(["x1", "y", "u.applied"])
            x, (relation, side) = self.signals[name], self.random.choice([(">", 1), ("<", -1)])
            level = round(self.random.uniform(x.min(), x.max()), 3)
            times = [self.trace.reduce(reducer, side * (x - level) > shift) for shift in (-MARGIN, 0, MARGIN)]
            if np.ptp(times) < 20 * MARGIN:
                metric = {reducer: f"{name} {relation} {level}"}
                yield f"own_{reducer}", Measure(metric, times[1], accuracy=5e-4 + np.ptp(times) / 2, time_power=1)
        reducer, condition = self.random.choice(["first", "last", "longest"]), self._condition_on_time()
        holds = self.trace.of(lambda now: now.signal(condition)) > 0.5
        yield "timed", Measure({reducer: condition.text}, self.trace.reduce(reducer, holds), 1, 5e-4, 1)

    def _without_value(self):
        """The root has no value in the first step, where x1 has its initial value."""
        condition = f"sqrt(x1 - {self.loop.initial[0]} - 0.01) < 0.3"
        reducer = self.random.choice(["first", "last", "longest"])
        yield "undecided", Measure({reducer: condition}, math.nan)
        reducer = self.random.choice(["max", "min", "mean", "rms", "variance", "integral", "tv", "final"])
        yield "uncounted", Measure({reducer: "x2", "when": condition}, math.nan)


@cache
def case(seed):
    """The seed's first loop that keeps clear of ties, which the oracle alone decides."""
    for attempt in itertools.count():
        loop = Loop(seed, attempt)
        solution = Solution(loop)
        if solution.margin > MARGIN:
            return Case(loop, solution)

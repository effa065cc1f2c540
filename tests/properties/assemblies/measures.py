"""Metrics of an assembly, with the values that they tend to as the step shrinks."""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from tests.properties.assemblies.loops import Assembly
from tests.properties.assemblies.solver import Solution
from tests.properties.measures import MARGIN, Measure
from tests.properties.signals import braced

POINTS = 65  # in a stretch
ATTEMPTS = 40


class Response:
    """The output's progress from its value at `start` to `goal`. A `shift` moves the levels that it must cross."""

    def __init__(self, case, goal):
        self.case, self.start = case, float(case.loop.start)
        self.origin = case.output(self.start)
        self.size = goal - self.origin
        counted = case.t >= self.start
        self.t, self.x = case.t[counted], (case.y[counted] - self.origin) / self.size

    def at(self, t):
        return (self.case.output(t) - self.origin) / self.size

    def crossings(self, level):
        changes = np.flatnonzero(np.diff(self.x >= level))
        return [brentq(lambda t: self.at(t) - level, self.t[i], self.t[i + 1], xtol=1e-14) for i in changes]

    def overshoot(self, shift):
        top = self.x.argmax()
        around = self.t[max(top - 1, 0)], self.t[min(top + 1, len(self.t) - 1)]
        found = minimize_scalar(lambda t: -self.at(t), bounds=around, method="bounded", options={"xatol": 1e-12})
        peak = max(self.x[top], -found.fun)
        return 100 * max(peak - 1, 0) if peak >= 0.9 + shift else math.nan

    def rise(self, shift):
        ends = self.crossings(0.9 + shift)
        return ends[0] - self.crossings(0.1 - shift)[0] if ends else math.nan

    def settling(self, band):
        if abs(self.x[-1] - 1) > band:
            return math.nan
        *earlier, entry = sorted(self.crossings(1 - band) + self.crossings(1 + band))
        if earlier and self.t[-1] - entry <= min(earlier[-1] - earlier[-2], entry - earlier[-1]):
            return math.nan
        return entry - self.start


class Case:
    """An assembly, its solution, and what to measure."""

    def __init__(self, loop, solution):
        self.loop, self.solution, self.random = loop, solution, loop.random
        self.accuracy = {4: 2e-11, 3: 2e-11, 2: 1e-9, 1: 1e-6}[loop.order]
        if "continuous actuator with a rate limit" in loop.features:
            self.accuracy += 5e-8  # the oracle's limiter lags by LAYER
        times = [np.linspace(stretch.start, stretch.end, POINTS) for stretch in solution.stretches]
        values = [stretch.values(loop.y, t) for stretch, t in zip(solution.stretches, times, strict=True)]
        self.t, kept = np.unique(np.concatenate(times), return_index=True)
        self.y = np.concatenate(values)[kept]
        self.measures = dict(self._instants()) | dict(self._steps())
        self.measures |= dict(self._values())

    def output(self, t):
        return self.solution.instant(t)[self.loop.y]

    def tables(self):
        metrics = {name: measure.metric for name, measure in self.measures.items() if measure.metric}
        return self.loop.tables() | {"metrics": metrics}

    def _exact(self, metric, value):
        return Measure(metric, value, self.loop.order, self.accuracy)

    def _instants(self):
        loop, end = self.loop, self.solution.instant(self.loop.duration)
        for part in (loop.x1, loop.x2):
            yield f"{part.text}.final", self._exact(None, end[part])
        for number, (name, part) in enumerate([("y", loop.y), ("u", loop.limited), ("u.applied", loop.applied)]):
            at = self.random.randrange(1, loop.steps) * loop.step
            if part is loop.y or loop.period or not loop.sensor["quantum"]:  # a command that slides has no limit
                metric = {"final": name, "when": f"t <= {braced(at)}"}
                yield f"instant{number}", self._exact(metric, self.solution.instant(at)[part])

    def _steps(self):
        """To the reference, and to a goal near the end. Those that graze a level are left out."""
        loop = self.loop
        origin = self.output(float(loop.start))
        near = round(origin + self.random.uniform(0.85, 1.05) * (self.y[-1] - origin), 3)
        when = {"when": f"t >= {braced(loop.start)}"} if loop.start else {}
        for label, goal, keys in [("reference", loop.goal, when), ("goal", near, when | {"to": near})]:
            if abs(goal - origin) > 0.1:
                yield from self._step(label, Response(self, goal), keys)

    def _step(self, label, response, keys):
        """A crossing lies on a straight line between steps, which has order 2. So has a peak, unless it is a kink."""
        order, band = min(self.loop.order, 2), self.loop.number(0.1, 0.25)
        for reducer, more, value, own_order, time_power in [
            ("overshoot", {}, response.overshoot, 2 if self.loop.order == 4 else 1, 0),
            ("rise", {}, response.rise, order, 1),
            ("settling", {"band": band}, lambda shift: response.settling(band + shift), order, 1),
        ]:
            metric = {reducer: "y"} | keys | more
            values = [value(shift) for shift in (-5 * MARGIN, 0, 5 * MARGIN)]
            if np.ptp(values) < 100 * MARGIN:
                gain = (100 if reducer == "overshoot" else 10) / abs(response.size)
                yield f"{reducer}_{label}", Measure(metric, values[1], own_order, gain * self.accuracy, time_power)
            elif response.x.max() < 0.6:
                yield f"{reducer}_{label}", Measure(metric, math.nan, time_power=time_power)

    def _values(self):
        x1, x2 = (self.measures[f"{name}.final"].value for name in ("x1", "x2"))
        yield "blend", self._exact({"value": "x1.final/decay1 - 0.5*x2.final"}, x1 / self.loop.decay[0] - 0.5 * x2)
        yield "twice", self._exact({"value": "hypot(blend, 1)"}, math.hypot(x1 / self.loop.decay[0] - 0.5 * x2, 1))
        if rise := self.measures.get("rise_goal"):
            metric = {"value": "rise_goal/{1} + x1.final"}
            yield "score", Measure(metric, rise.value + x1, rise.order, rise.accuracy + self.accuracy)


@cache
def case(seed):
    """The seed's first assembly that keeps clear of ties, which the oracle alone decides."""
    for attempt in range(ATTEMPTS):
        loop = Assembly(seed, attempt)
        solution = Solution(loop)
        if solution.margin > MARGIN:
            return Case(loop, solution)
    raise AssertionError(f"every assembly of seed {seed} comes near a tie")

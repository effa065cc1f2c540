"""An assembly in continuous time, solved by SciPy. Nothing here comes from the engine.

The run is cut at the longest steps, at their delayed images, at each part's edges and at events. No delay is shorter
than the longest step, so a stretch needs only earlier ones.
"""

import bisect
import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.integrate import solve_ivp

from tests.properties.assemblies.parts import Delay

MOMENT = 1e-10  # far shorter than any stretch


class Moment:
    """The parts' values at the time `t`, on the piece that holds at the exact time `at`."""

    def __init__(self, solution, t, at, x, kept):
        self.solution, self.t, self.at, self.x, self.kept = solution, t, at, x, kept
        self._values = {}

    def __getitem__(self, part):
        if part not in self._values:
            self._values[part] = part.value(self)
        return self._values[part]

    def states(self, part):
        return self.x[self.solution.places[part]]

    def earlier(self, delay):
        return self.solution.past(self.t - float(delay), self.at - delay)


class Stretch:
    def __init__(self, solution, solved, middle, kept):
        self.solution, self.states, self.middle, self.kept = solution, solved.sol, middle, kept
        self.start, self.end = solved.t[0], solved.t[-1]
        self._curves = {}

    def values(self, part, times):
        points = zip(times, self.states(times).T, strict=True)
        return np.array([Moment(self.solution, t, self.middle, x, self.kept)[part] for t, x in points])

    def curve(self, part):
        if part not in self._curves:
            domain = [self.start, self.end]
            self._curves[part] = np.polynomial.Chebyshev.interpolate(lambda t: self.values(part, t), 32, domain)
        return self._curves[part]


class Solution:
    """`margin` is how near an event came to a step, or a reading to rounding the other way."""

    def __init__(self, loop):
        self.loop, self.stretches, self._starts, self.margin = loop, [], [], math.inf
        self.moving = [part for part in loop.parts if part.initial]
        self.events = [(part, *event) for part in self.moving for event in part.events]
        self.places, initial = {}, []
        for part in self.moving:
            self.places[part] = slice(len(initial), len(initial) + len(part.initial))
            initial += part.initial
        self.past = lru_cache(maxsize=256)(self.moment)  # an implicit solver asks for the same times many times
        self.is_stiff = any(part.is_stiff for part in loop.parts)
        now = Moment(self, 0.0, Fraction(0), np.array(initial, float), {part: part.kept for part in loop.parts})
        cuts = self._cuts()
        while now.at < loop.duration:
            if loop.period and now.at % loop.period == 0:
                now = self._control(now)
            if now.at == 0:
                self.first = now
            edges = [edge for part in loop.parts for edge in part.edges(now) if edge > now.at + MOMENT]
            end = min([cuts[bisect.bisect_right(cuts, now.at)], *edges])
            now = Moment(self, float(end), end, self._solve(now, end), now.kept)

    def _cuts(self):
        loop = self.loop
        cuts = {index * loop.step for index in range(loop.steps + 1)}
        for part in loop.parts:
            if isinstance(part, Delay):
                cuts |= {cut + part.time for cut in cuts}
        return sorted(cut for cut in cuts if cut <= loop.duration)

    def _control(self, now):
        for part in self.loop.parts:
            self.margin = min(self.margin, part.margin(now))
            now = Moment(self, now.t, now.at, now.x, now.kept | {part: part.sample(now)})
        return Moment(self, now.t, now.at, now.x, {part: part.advance(now) for part in self.loop.parts})

    def _crossing(self, part, level):
        def crossing(t, x):
            return level(x[self.places[part]])

        crossing.terminal, crossing.direction = True, 1
        return crossing

    def _solve(self, opening, end):
        middle, t, x = (opening.at + end) / 2, opening.t, opening.x

        def rates(t, x):
            now = Moment(self, t, middle, x, opening.kept)
            return [rate for part in self.moving for rate in part.rates(now)]

        tolerance = {1: 1e-9, 2: 1e-11 if self.is_stiff else 1e-12}.get(self.loop.order, 1e-13)
        options = {"rtol": tolerance, "atol": tolerance, "dense_output": True}
        options["events"] = [self._crossing(part, level) for part, level, _ in self.events] or None
        while True:
            solved = solve_ivp(rates, (t, float(end)), x, "Radau" if self.is_stiff else "DOP853", **options)
            assert solved.success, solved.message
            self.stretches.append(Stretch(self, solved, middle, opening.kept))
            self._starts.append(t)
            t, x = solved.t[-1], solved.y[:, -1].copy()
            if solved.status == 0:
                return x
            self.margin = min(self.margin, abs(math.remainder(t, self.loop.step)))
            for (part, _, action), times in zip(self.events, solved.t_events, strict=True):
                if len(times):
                    x[self.places[part]] = action(x[self.places[part]])

    def moment(self, t, at):
        """On a cut, the stretch is the one on the side of `at`."""
        side = MOMENT if float(at) > t - MOMENT else -MOMENT
        stretch = self.stretches[max(bisect.bisect_right(self._starts, t + side) - 1, 0)]
        return Moment(self, t, at, stretch.states(t), stretch.kept)

    def instant(self, at):
        return self.moment(float(at), at)

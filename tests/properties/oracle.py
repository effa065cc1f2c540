"""A random loop in continuous time, as the manual describes it, solved by SciPy. Nothing here comes from the engine.

The run is cut at every time at which something can jump. Each stretch between two cuts is an ordinary initial value
problem, whose delayed signals come from the dense output of earlier stretches.
"""

import bisect
import itertools
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import rgamma

from tests.properties.loops import COUPLINGS

X1, X2, Z, LAGGED, BOUND = range(5)
MOMENT = Fraction(1, 10**9)  # far shorter than any stretch
WALL = 1e7  # a state's bound is a spring of this stiffness, which gives way by about its reciprocal


def _at(signal, t, at, otherwise):
    return signal.value(t, at) if signal else otherwise


def _clip(x, low, high):
    return min(max(x, low), high)


@dataclass
class Stretch:
    start: Fraction
    end: Fraction
    slewed: float  # the rate limiter's output at the start
    states: Any = None  # a function of time

    @cached_property
    def middle(self):
        return (self.start + self.end) / 2


class Moment:
    """The loop's signals at the time `t`, on the piece that holds at the exact time `at`."""

    def __init__(self, solution, stretch, t, at, states):
        self.solution, self.loop, self.stretch = solution, solution.loop, stretch
        self.t, self.at, self.states = t, at, states

    def signal(self, signal, otherwise=None):
        return _at(signal, self.t, self.at, otherwise)

    def earlier(self, delay):
        return self.solution.moment(self.t - float(delay), self.at - delay)

    @property
    def x1(self):
        return self.states[X1]

    @cached_property
    def x2(self):
        return _clip(self.states[X2], self.signal(self.loop.floor, -math.inf), self.signal(self.loop.ceiling, math.inf))

    @property
    def slow(self):
        """The solution of D^a f = t - f from 0, which is a Mittag-Leffler series."""
        powers = self.loop.fraction * np.arange(1, 61) + 1
        return float(np.sum((-1.0) ** np.arange(60) * max(self.t, 0) ** powers * rgamma(powers + 1)))

    def law(self, reading, memory):
        loop = self.loop
        error = self.signal(loop.reference) - reading
        return loop.kp * error + self.signal(loop.forward) + 0.6 * self.states[Z] + 0.5 * memory

    @cached_property
    def command(self):
        if self.loop.period:
            return self.solution.commands[self.at // self.loop.period]
        return self.law(self.measured, 0)

    @cached_property
    def limits(self):
        return self.signal(self.loop.low, -math.inf), self.signal(self.loop.high, math.inf)

    @cached_property
    def limited(self):
        return _clip(self.command, *self.limits)

    @property
    def slewed(self):
        """Within a stretch the target moves more slowly than the limit, so once it is caught it is followed."""
        loop = self.loop
        if self.at < loop.input_delay:
            return loop.resting
        target = self.earlier(loop.input_delay).limited if loop.input_delay else self.limited
        if not loop.rate_limit:
            return target
        reach = loop.rate_limit * max(self.t - float(self.stretch.start), 0)
        return _clip(target, self.stretch.slewed - reach, self.stretch.slewed + reach)

    def shaped(self, slewed):
        size = max(abs(slewed) - self.signal(self.loop.dead_zone, 0), 0)
        return self.signal(self.loop.gain, 1) * math.copysign(size, slewed)

    @cached_property
    def applied(self):
        return self.states[LAGGED] if self.loop.lag else self.shaped(self.slewed)

    def output(self, applied):
        return self.x1 + 0.3 * self.x2 + self.loop.feedthrough * applied

    @cached_property
    def y(self):
        return self.output(self.applied if self.loop.feedthrough else 0)

    def sensed(self, applied=None):
        """Before rounding. A controller that is about to act gives the input that its sensor sees."""
        loop = self.loop
        if self.at < loop.sensor_delay:
            y = self.solution.initial_output
        elif loop.sensor_delay:
            y = self.earlier(loop.sensor_delay).y
        else:
            y = self.y if applied is None else self.output(applied)
        return y + self.signal(loop.offset, 0)

    def rounded(self, value):
        return round(value / self.loop.quantum) * self.loop.quantum if self.loop.quantum else value

    @cached_property
    def measured(self):
        return self.rounded(self.sensed())

    def rates(self):
        loop, x1, x2, rates = self.loop, self.x1, self.x2, np.zeros(5)
        rates[X1] = -loop.decay[0] * x1 + COUPLINGS[loop.coupling][0](x2) + self.applied + self.signal(loop.push)
        rates[X2] = -loop.decay[1] * x2 + math.sin(x1) + self.signal(loop.stir) * math.cos(x2)
        rates[X2] += WALL * (x2 - self.states[X2])
        if loop.stiffness:
            bound = self.states[BOUND]
            rates[BOUND] = loop.stiffness * ((1.5 + math.sin(x1)) * (1 - bound) - bound**2)
            rates[X2] += 0.4 * bound
        if loop.fraction:
            rates[X2] -= 0.5 * self.slow
        if loop.integrates:
            rates[Z] = self.signal(loop.reference) - self.measured - 0.5 * self.states[Z]
        if loop.lag:
            rates[LAGGED] = (self.shaped(self.slewed) - self.states[LAGGED]) / loop.lag
        return rates


class Solution:
    """`readings` and `commands` are those of the control instants.

    `margin` is how near a reading came to rounding the other way, or a held command to a limit. Where that is tiny,
    no finite step can be expected to decide as the exact solution does.
    """

    def __init__(self, loop):
        self.loop, self.stretches, self._starts = loop, [], []
        self.readings, self.commands, self.margin = [], [], math.inf
        self._memory = 0.0
        states, slewed = np.array([*loop.initial, 0, 0, 0]), loop.resting
        first = Moment(self, None, 0.0, Fraction(0), states)
        applied = states[LAGGED] = first.shaped(slewed)  # the input just before each stretch
        self.initial_output = first.output(applied)
        for start, end in itertools.pairwise(self._cuts()):
            stretch = Stretch(start, end, slewed)
            opening = Moment(self, stretch, float(start), start, states)
            states[X2] = opening.x2
            if loop.period and start % loop.period == 0:
                self._control(opening, applied)
            states = self._solve(stretch, states)
            closing = Moment(self, stretch, float(end), stretch.middle, states)
            slewed, applied = closing.slewed, closing.applied

    def _cuts(self):
        loop = self.loop
        short = any(0 < delay < loop.step for delay in (loop.input_delay, loop.sensor_delay))
        cuts = {index * loop.step for index in range(loop.steps + 1)} | loop.signals.edges
        for delay in (loop.input_delay, loop.sensor_delay):
            cuts |= {cut + delay for cut in cuts}
        if short:  # no stretch may need its own past
            cuts |= {index * loop.step / 4 for index in range(4 * loop.steps)}
        return sorted(cut for cut in cuts if cut <= loop.duration)

    def _control(self, now, applied):
        sensed = now.sensed(applied)
        reading = now.rounded(sensed)
        command = now.law(reading, self._memory)
        self.readings.append(reading)
        self.commands.append(command)
        if self.loop.remembers:
            self._memory = 0.5 * self._memory + 0.3 * (now.signal(self.loop.reference) - reading)
        self.margin = min(self.margin, *(abs(command - limit) for limit in now.limits))
        if self.loop.quantum:
            self.margin = min(self.margin, self.loop.quantum / 2 - abs(sensed - reading))

    def _solve(self, stretch, states):
        loop = self.loop
        method = "Radau" if loop.stiffness or loop.floor or loop.ceiling else "DOP853"
        tolerance = 1e-9 if loop.order == 1 else 1e-13
        solved = solve_ivp(
            lambda t, x: Moment(self, stretch, t, stretch.middle, x).rates(),
            (float(stretch.start), float(stretch.end)),
            states,
            method,
            rtol=tolerance,
            atol=tolerance,
            dense_output=True,
        )
        assert solved.success, solved.message
        stretch.states = solved.sol
        self.stretches.append(stretch)
        self._starts.append(float(stretch.start))
        return solved.y[:, -1].copy()

    def moment(self, t, at):
        """On a cut, the stretch is the one on the side of `at`."""
        side = float(MOMENT) if float(at) > t - float(MOMENT) else -float(MOMENT)
        stretch = self.stretches[max(bisect.bisect_right(self._starts, t + side) - 1, 0)]
        return Moment(self, stretch, t, at, stretch.states(t))

    def instant(self, at):
        return self.moment(float(at), at)

"""The parts of an assembly. Each is a signal: `text` for the study, and its meaning by the manual for the oracle.

Times in the text are in braces, as in `signals`. `now` is a `solver.Moment`, and `now[part]` a part's value then.
"""

import math
from fractions import Fraction

import numpy as np
from scipy import signal
from scipy.optimize import brentq
from scipy.special import gamma

LAYER = 1e-8  # the width of the ramp that stands for a jump along which a loop can slide
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def clip(x, low, high):
    return min(max(x, low), high)


class Part:
    """`initial` has its continuous states, and `now.kept[part]` what it keeps between control instants.

    `events` are pairs: a function of the states that rises through 0, and one that gives the states after that.
    """

    text = None
    initial = ()
    kept = None
    events = ()
    is_stiff = False

    def value(self, now):
        return now.states(self)[0]

    def sample(self, now):
        """What it keeps from a control instant on. The parts that follow it see that at once."""
        return now.kept[self]

    def advance(self, now):
        """The same, once all parts have sampled."""
        return now.kept[self]

    def edges(self, now):
        """The coming times at which it jumps, other than on steps."""
        return ()

    def margin(self, now):
        """How far it is from deciding otherwise at a control instant."""
        return math.inf


class Formula(Part):
    def __init__(self, text, value):
        self.text, self.value = text, value


class Function(Part):
    def __init__(self, text, function, *sources):
        self.text, self.function, self.sources = text, function, sources

    def value(self, now):
        return self.function(*(now[source] for source in self.sources))


class States(Part):
    """Its value is the first state."""

    def __init__(self, text, initial, rates, events=(), is_stiff=False):
        self.text, self.initial, self.rates, self.events, self.is_stiff = text, initial, rates, events, is_stiff


class Hold(Part):
    def __init__(self, source):
        self.text, self.source = source.text, source

    def value(self, now):
        return now.kept[self]

    def sample(self, now):
        return now[self.source]


class Next(Part):
    def __init__(self, text, initial, advance):
        self.text, self.kept, self.advance = text, initial, advance

    def value(self, now):
        return now.kept[self]


class Staircase(Part):
    """The greatest whole number below its source."""

    is_stiff = True

    def __init__(self, source, is_sampled):
        self.source, self.is_sampled = source, is_sampled

    def value(self, now):
        whole, rest = divmod(now[self.source], 1)
        return whole + max(1 - (1 - rest) / (10 * LAYER), 0)

    def margin(self, now):
        return abs(math.remainder(now[self.source], 1)) / 4 if self.is_sampled else math.inf


class Delay(Part):
    def __init__(self, text, source, time, before=None):
        self.text, self.source, self.time, self.before = text, source, time, before

    def value(self, now):
        if now.at >= self.time:
            return now.earlier(self.time)[self.source]
        if self.before is not None:
            return self.before
        return (now if now.at == 0 else now.solution.first)[self.source]


class Echo(Delay):
    """A delay in a loop with no dynamics, so that its first jump comes round again and again."""

    def edges(self, now):
        return [(now.at // self.time + 1) * self.time]


class Transfer(Part):
    """In s. The polynomials have their highest power first."""

    def __init__(self, text, source, numerator, denominator):
        self.text, self.source = text, source
        self.a, self.b, self.c, self.d = signal.tf2ss(numerator, denominator)
        self.initial = [0] * len(self.a)

    def value(self, now):
        direct = self.d[0, 0] * now[self.source] if self.d[0, 0] else 0
        return self.c[0] @ now.states(self) + direct

    def rates(self, now):
        return self.a @ now.states(self) + self.b[:, 0] * now[self.source]


class SampledTransfer(Part):
    """In z. It keeps all its samples, and filters them anew."""

    kept = ((), 0.0)

    def __init__(self, text, source, numerator, denominator):
        self.text, self.source, self.denominator = text, source, denominator
        self.numerator = np.r_[np.zeros(len(denominator) - len(numerator)), numerator]

    def value(self, now):
        return now.kept[self][1]

    def sample(self, now):
        samples = (*now.kept[self][0], now[self.source])
        return samples, signal.lfilter(self.numerator, self.denominator, samples)[-1]


class Pid(Part):
    """Its states are the integral and the filtered error."""

    initial = (0, 0)

    def __init__(self, text, error, gains, lag, limits):
        self.text, self.error, self.lag, self.limits = text, error, lag, limits
        self.kp, self.ki, self.kd = gains
        self.is_stiff = bool(self.ki) and math.isfinite(limits[1])

    def _slope(self, now):
        return (now[self.error] - now.states(self)[1]) / self.lag if self.lag else 0

    def _wanted(self, now):
        return self.kp * now[self.error] + now.states(self)[0] + self.kd * self._slope(now)

    def value(self, now):
        return clip(self._wanted(now), *self.limits)

    def rates(self, now):
        push, wanted = self.ki * now[self.error], self._wanted(now)
        beyond = wanted - self.limits[1] if push > 0 else self.limits[0] - wanted
        return push * clip(1 - beyond / (10 * LAYER), 0, 1), self._slope(now)


class DigitalPid(Part):
    """It keeps its value before the limits, its sum for the next instant, its slope and its error."""

    kept = (0.0, 0.0, 0.0, 0.0)

    def __init__(self, text, error, gains, lag, limits, period):
        self.text, self.error, self.lag, self.limits, self.period = text, error, lag, limits, float(period)
        self.kp, self.ki, self.kd = gains

    def value(self, now):
        return clip(now.kept[self][0], *self.limits)

    def sample(self, now):
        _, total, slope, last = now.kept[self]
        error = now[self.error]
        slope = (self.lag * slope + error - last) / (self.lag + self.period)
        wanted = self.kp * error + total + self.kd * slope
        winds_up = wanted > self.limits[1] if error > 0 else wanted < self.limits[0]
        return wanted, total + (0 if winds_up else self.period * self.ki * error), slope, error

    def margin(self, now):
        return min(abs(now.kept[self][0] - limit) for limit in self.limits)


class Pwm(Part):
    """`duty` is a function of a moment and a time after it. It moves more slowly than the phase."""

    def __init__(self, text, duty, period):
        self.text, self.duty, self.period = text, duty, period

    def value(self, now):
        return float(now.at / self.period % 1 < self.duty(now, float(now.at)))

    def edges(self, now):
        start, period = now.at // self.period * self.period, float(self.period)
        share = brentq(lambda share: share - self.duty(now, float(start) + share * period), 0, 1, xtol=1e-15)
        return start + Fraction(share) * self.period, start + self.period


class SampledPwm(Part):
    """The mean over a hold."""

    def __init__(self, text, duty, period, hold):
        self.text, self.duty, self.period, self.hold = text, duty, period, hold

    def value(self, now):
        def time_on(until):
            turns, phase = divmod(until / self.period, 1)
            return (turns * now[self.duty] + min(phase, now[self.duty])) * self.period

        return (time_on(now.at + self.hold) - time_on(now.at)) / self.hold


class Fractional(Part):
    """At a control instant. Caputo's derivative of order a is the integral of order 1 - a of the slope.

    With v = (t - time)^order the kernel is 1, and Gauss's rule takes each stretch.
    """

    def __init__(self, text, source, order, is_derivative):
        self.text, self.source, self.is_derivative = text, source, is_derivative
        self.order = 1 - order if is_derivative else order

    def value(self, now):
        total = 0.0
        for stretch in now.solution.stretches:
            curve = stretch.curve(self.source).deriv(int(self.is_derivative))
            far, near = (max(now.t - time, 0) ** self.order for time in (stretch.start, stretch.end))
            v = near + (far - near) * (NODES + 1) / 2
            total += (far - near) / 2 * WEIGHTS @ curve(now.t - v ** (1 / self.order))
        return total / gamma(self.order + 1)

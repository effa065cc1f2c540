"""Random signals of time, each as text for a study and as a Python function for the oracle.

In the text, a time is written in braces, as in `after({0.3})`, so that a loop can be given in any unit of time.
The functions take the time twice. `at` is exact and picks the piece; `t` is a float, at which that piece is worked out.
At an instant the two are equal. Inside a stretch between edges, `at` is the stretch's middle.
"""

import bisect
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
BETWEEN_STEPS = (Fraction("0.3713"), Fraction("0.4391"))  # of the longest step; no shorter step lands on them either


@dataclass(frozen=True)
class Signal:
    text: str
    value: Callable[[float, Fraction], float]

    def scaled(self, offset, factor):
        return Signal(f"{offset} + {factor}*({self.text})", lambda t, at: offset + factor * self.value(t, at))


def constant(number):
    return Signal(repr(number), lambda t, at: number)


def braced(time):
    return f"{{{float(time)!r}}}"


class Signals:
    """Draws signals of size about 1 that leave a loop the order `order`, and notes all that the loop must know."""

    def __init__(self, random, step, steps, order):
        self.random, self.step, self.steps, self.order = random, step, steps, order
        self.edges = set()
        self.parameters = {}
        self.logs = {}

    def number(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def any(self):
        kinds = [self.wave, self.after, self.stairs, self.ramps, self.log, self.switch, self.window]
        kinds += [self.sign, self.pulses, self.sawtooth, self.square_wave, self.corner, self.guard]
        return self.random.choice(kinds)()

    def times(self, count, order_between):
        """Different times in order. They may lie between steps if the loop has no more than `order_between`."""
        times = []
        for index in sorted(self.random.sample(range(1, self.steps - 1), count)):
            between = self.order <= order_between and self.random.random() < 0.5
            times.append((index + (self.random.choice(BETWEEN_STEPS) if between else 0)) * self.step)
        self.edges.update(times)
        return times

    def spelt(self, time):
        """As a decimal, as a product that rounds differently, or as a parameter."""
        form = self.random.choice(["decimal", "product", "parameter"])
        if form == "decimal":
            return braced(time)
        if form == "product":
            return f"({float(time / self.step)!r}*{braced(self.step)})"
        name = f"edge{len(self.parameters)}"
        self.parameters[name] = braced(time)
        return f"nominal({name})" if self.random.random() < 0.3 else name

    def wave(self):
        speed, phase = self.number(1, 4), self.number(0, 6)
        return Signal(f"sin({speed}*t/{{1}} + {phase})", lambda t, at: math.sin(speed * t + phase))

    def after(self, order_between=1):
        (time,) = self.times(1, order_between)
        return Signal(f"after({self.spelt(time)})", lambda t, at: float(at >= time))

    def stairs(self, order_between=1):
        times = self.times(3, order_between)
        levels = [self.number(-1, 1) for _ in times]
        points = ", ".join(f"[{self.spelt(time)}, {level}]" for time, level in zip(times, levels, strict=True))
        return Signal(f"steps([{points}])", lambda t, at: [0, *levels][bisect.bisect_right(times, at)])

    def _knots(self):
        """Straight lines through four points, perhaps with a jump."""
        times = self.times(3, order_between=2)
        if self.random.random() < 0.6:
            times = sorted([*times, *2 * [x for x in self.times(1, order_between=1) if x not in times]])
        levels = [self.number(-1, 1) for _ in times]

        def value(t, at):
            right = bisect.bisect_right(times, at)
            if right in (0, len(times)):
                return levels[max(right - 1, 0)]
            share = (t - float(times[right - 1])) / float(times[right] - times[right - 1])
            return levels[right - 1] + share * (levels[right] - levels[right - 1])

        return list(zip(times, levels, strict=True)), value

    def ramps(self):
        knots, value = self._knots()
        spelling = {time: self.spelt(time) for time, _ in knots}
        return Signal(f"ramps([{', '.join(f'[{spelling[time]}, {level}]' for time, level in knots)}])", value)

    def log(self):
        knots, value = self._knots()
        knots = [(0, knots[0][1]), *knots, (self.steps * self.step, knots[-1][1])]
        file = f"log{len(self.logs)}.csv"
        self.logs[file] = "t,level\n" + "".join(f"{braced(time)},{level}\n" for time, level in knots)
        return Signal(f'table("{file}", "level")', value)

    def comparison(self, order_between=1):
        (time,) = self.times(1, order_between)
        relation, edge = self.random.choice(list(RELATIONS)), self.spelt(time)
        text = self.random.choice(
            [f"t {relation} {edge}", f"{edge} {MIRRORED[relation]} t", f"t - {edge} {relation} 0"]
        )
        return Signal(text, lambda t, at: float(RELATIONS[relation](at, time)))

    def switch(self):
        condition, yes, no = self.comparison(), self.wave(), self.wave()
        return Signal(
            f"where({condition.text}, {yes.text}, {no.text})",
            lambda t, at: (yes if condition.value(t, at) else no).value(t, at),
        )

    def window(self):
        start, end = self.times(2, order_between=1)
        first, second = self.random.choices(["<", "<="], k=2)
        return Signal(
            f"({self.spelt(start)} {first} t {second} {self.spelt(end)})",
            lambda t, at: float(RELATIONS[first](start, at) and RELATIONS[second](at, end)),
        )

    def sign(self):
        (time,) = self.times(1, order_between=1)
        return Signal(f"sign(t - {self.spelt(time)})", lambda t, at: (at > time) - (at < time))

    def _repeat(self, period, *phases):
        self.edges.update(turn * period + phase for turn in range(self.steps) for phase in phases)

    def pulses(self):
        count = self.random.randint(3, 7)
        period, width = count * self.step, self.random.randrange(1, count) * self.step
        relation = self.random.choice(list(RELATIONS))
        self._repeat(period, 0, width)
        return Signal(
            f"(mod(t, {self.spelt(period)}) {relation} {self.spelt(width)})",
            lambda t, at: float(RELATIONS[relation](at % period, width)),
        )

    def sawtooth(self):
        period = self.random.randint(3, 7) * self.step
        self._repeat(period, 0)
        return Signal(f"mod(t, {self.spelt(period)})/{braced(period)}", lambda t, at: t / float(period) - at // period)

    def square_wave(self):
        half = self.random.randint(2, 5) * self.step
        self._repeat(half, 0)
        return Signal(
            f"sign(sin(pi*t/{self.spelt(half)}))", lambda t, at: 0 if at % half == 0 else 1 - 2 * (at // half % 2)
        )

    def corner(self):
        (time,) = self.times(1, order_between=2)
        since = f"(t - {self.spelt(time)})/{{1}}"
        if self.random.random() < 0.5:
            return Signal(f"abs({since})", lambda t, at: abs(t - float(time)))
        return Signal(f"max({since}, 0)", lambda t, at: max(t - float(time), 0))

    def guard(self):
        """A root that has no value beyond its guard. Its square is a straight line, and it alone has order 1.5."""
        (time,) = self.times(1, order_between=2)
        relation, edge = self.random.choice(list(RELATIONS)), self.spelt(time)
        inside, side = (f"t - {edge}", 1) if ">" in relation else (f"{edge} - t", -1)
        power = 1 if self.order == 1 else 2
        return Signal(
            f"where(t {relation} {edge}, sqrt(({inside})/{{1}})^{power}, 0)",
            lambda t, at: max(side * (t - float(time)), 0) ** (power / 2),
        )

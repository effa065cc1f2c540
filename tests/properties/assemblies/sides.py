"""The plant or the controller of an assembly: its tables, and the random parts that either of them can have."""

import math
from fractions import Fraction

import numpy as np

from tests.properties.assemblies.parts import (
    Delay,
    DigitalPid,
    Formula,
    Function,
    Pid,
    SampledTransfer,
    Staircase,
    States,
    Transfer,
)
from tests.properties.signals import braced

# Each is smooth for every x.
ELEMENTARY = {
    "tan": ("tan(sin(X))", lambda x: math.tan(math.sin(x))),
    "asin": ("asin(0.8*sin(X))", lambda x: math.asin(0.8 * math.sin(x))),
    "acos": ("acos(0.8*cos(X))", lambda x: math.acos(0.8 * math.cos(x))),
    "atan": ("atan(2*X)", lambda x: math.atan(2 * x)),
    "atan2": ("atan2(-1 - X^2, 3*X - 1)", lambda x: math.atan2(-1 - x**2, 3 * x - 1)),
    "sinh": ("sinh(sin(X))", lambda x: math.sinh(math.sin(x))),
    "cosh": ("cosh(sin(X))", lambda x: math.cosh(math.sin(x))),
    "cbrt": ("cbrt(sin(X) - 1.5)", lambda x: np.cbrt(math.sin(x) - 1.5)),
    "hypot": ("hypot(X, -0.7)", lambda x: math.hypot(x, -0.7)),
    "log10": ("log10(0.5 + X^2)", lambda x: math.log10(0.5 + x**2)),
    "erf": ("erf(2*X - 0.5)", lambda x: math.erf(2 * x - 0.5)),
}
# Name: (the function, what makes it floor(x + that), but for ties)
ROUNDINGS = {"floor": (math.floor, 0), "ceil": (math.ceil, 1), "round": (round, 0.5)}
BETWEEN_STEPS = Fraction("0.2719")  # of the longest step


class Side:
    def __init__(self, loop, name):
        self.loop, self.name = loop, name
        self.tables = {"parameters": {}, "let": {}, "states": {}, "events": {}}
        self.is_sampled = name == "controller" and bool(loop.period)

    def has(self, feature, chance, order=4):
        return self.loop.has(f"{self.name}: {feature}", chance, order)

    def named(self, value):
        """A parameter, so that it can be swept."""
        name = f"p{len(self.tables['parameters'])}"
        self.tables["parameters"][name] = value
        return name

    def delay_time(self):
        part = BETWEEN_STEPS if self.loop.has("delay between steps", 0.6, 2) else 0
        return (self.loop.random.randint(1, 3) + part) * self.loop.step

    def elementary(self, source):
        text, function = ELEMENTARY[self.loop.choice(list(ELEMENTARY))]
        return Function(text.replace("X", source.text), function, source)

    def rounding_of_time(self):
        """Its edges lie on steps."""
        name, unit = self.loop.choice(list(ROUNDINGS)), self.loop.random.choice([4, 6]) * self.loop.step
        return Formula(f"0.3*{name}(t/{braced(unit)})", lambda now: 0.3 * ROUNDINGS[name][0](now.at / unit))

    def rounding(self, source):
        name, shift = self.loop.choice(list(ROUNDINGS)), self.loop.number(0.1, 0.4)
        shifted = Function(None, lambda x: 4 * x + shift + ROUNDINGS[name][1], source)
        stairs = self.loop.add(Staircase(shifted, self.is_sampled))
        return Function(f"{name}(4*{source.text} + {shift})/4", lambda x: x / 4, stairs)

    def _breakpoints(self, count):
        return [round(-0.3 + 1.1 * (index + self.loop.number(0, 0.6)) / count, 3) for index in range(count)]

    def lookup(self, source, other):
        loop, file = self.loop, f"{self.name}_table.csv"
        kind = loop.choice(["inline lookup", "curve file", "map file"])
        direction = -1 if kind != "inline lookup" and loop.has("falling breakpoints", 0.4) else 1
        xs = self._breakpoints(5)
        if kind == "map file":
            columns = self._breakpoints(3)
            grid = [[loop.number(-1, 1) for _ in columns] for _ in xs]
            rows = [[x, *row] for x, row in zip(xs, grid, strict=True)][::direction]
            loop.files[file] = _csv([["row", *columns], *rows])

            def bilinear(row, column):
                return np.interp(column, columns, [np.interp(row, xs, levels) for levels in zip(*grid, strict=True)])

            return Function(f'lookup("{file}", {source.text}, {other.text})', bilinear, source, other)
        ys = [loop.number(-1, 1) for _ in xs]
        if kind == "curve file":
            rows = [[-x, x, y] for x, y in zip(xs, ys, strict=True)][::direction]
            loop.files[file] = _csv([["spare", "charge", "volts"], *rows])
            text = f'lookup("{file}", "volts", {source.text}, by="charge")'
        else:
            levels = [self.named(y) if loop.random.random() < 0.2 else y for y in ys]
            points = ", ".join(f"[{x}, {level}]" for x, level in zip(xs, levels, strict=True))
            text = f"lookup([{points}], {source.text})"
        return Function(text, lambda x: np.interp(x, xs, ys), source)

    def delay(self, source):
        time = self.delay_time()
        before = self.loop.number(-0.5, 0.5) if self.loop.has("delay with initial", 0.5) else None
        initial = "" if before is None else f", initial={before}"
        return self.loop.add(Delay(f"delay({source.text}, {self.named(braced(time))}{initial})", source, time, before))

    def transfer(self, source):
        """With a gain near 1."""
        loop = self.loop
        lead, lag = loop.number(0.05, 0.3), loop.number(0.2, 0.4)
        a, b = f"{self.named(braced(lead))}*s", f"{self.named(braced(lag))}*s"
        forms = {
            "lead and lag": (f"({a} + 1)/({b} + 1)", [lead, 1], [lag, 1]),
            "resonance": (f"(1 - {a})/(({b})^2 + {b} + 1)", [-lead, 1], [lag**2, lag, 1]),
            "double pole": (f"({a} + 1)/({b} + 1)^2", [lead, 1], [lag**2, 2 * lag, 1]),
            "sum": (f"0.5 + 0.5/({b} + 1)", [0.5 * lag, 1], [lag, 1]),
            "closed loop": (f"(1/({b}*({b} + 1)))/(1 + 1/({b}*({b} + 1)))", [1], [lag**2, lag, 1]),
        }
        text, numerator, denominator = forms[loop.choice(list(forms))]
        delayed = source
        if self.has("dead time", 0.5, 1 if loop.jumps_at_events else 2):
            time = self.delay_time()
            text = f"({text})*exp(-{self.named(braced(time))}*s)"
            delayed = loop.add(Delay(None, source, time, 0))
        return loop.add(Transfer(f"tf({source.text}, {text})", delayed, numerator, denominator))

    def sampled_transfer(self, source):
        pole = self.loop.number(0.2, 0.6)
        name = self.named(pole)
        forms = [
            (f"0.6*(z - 0.1)/(z - {name})", [0.6, -0.06], [1, -pole]),
            (f"0.4*z/(z - {name})^2", [0.4, 0], [1, -2 * pole, pole**2]),
            (f"(0.5 + 0.3*z^-1)/(1 - {name}*z^-1 + 0.3*z^-2)", [0.5, 0.3, 0], [1, -pole, 0.3]),
        ]
        text, numerator, denominator = self.loop.random.choice(forms)
        return self.loop.add(SampledTransfer(f"tf({source.text}, {text})", source, numerator, denominator))

    def pid(self, error):
        loop = self.loop
        timing = "sampled" if self.is_sampled else "continuous" if self.name == "controller" else "plant's"
        kp, ki, kd, lag, limits = loop.number(0.8, 2), 0, 0, 0, (-math.inf, math.inf)
        arguments = [error.text, self.named(kp)]
        is_limited = loop.has(f"{timing} pid with limits", 0.7 if loop.order == 1 else 0.3, 2)
        if loop.has(f"{timing} pid with an integral", 0.85, 1 if is_limited else 4):
            ki = loop.number(1, 3)
            arguments.append(f"ki={self.named(ki)}/{{1}}")
        if loop.has(f"{timing} pid with a filter", 0.45):
            kd, lag = loop.number(0.05, 0.2), loop.number(0.2, 0.4)
            arguments += [f"kd={braced(kd)}", f"filter={self.named(braced(lag))}"]
        elif self.is_sampled and loop.has("sampled pid with differences", 0.8):
            kd = loop.number(0.02, 0.08)
            arguments.append(f"kd={self.named(braced(kd))}")
        if is_limited:
            limits = loop.number(-0.3, 0), loop.number(0.7, 1.2)
            arguments += [f"low={limits[0]}", f"high={self.named(limits[1])}"]
        settings = f"pid({', '.join(arguments)})", error, (kp, ki, kd), lag, limits
        return loop.add(DigitalPid(*settings, loop.period) if self.is_sampled else Pid(*settings))

    def thermostat(self, source):
        """A mode that two events switch."""
        level = self.loop.number(0.15, 0.3)
        name = self.named(level)
        self.tables["states"]["mode"] = {"initial": 1, "rate": 0}
        self.tables["states"]["heat"] = {"rate": f"(2*mode - 1 + 0.4*sin({source.text}) - heat)/{{1}}"}
        self.tables["events"]["hot"] = {"when": f"heat >= {name}", "set": {"mode": 0}}
        self.tables["events"]["cold"] = {"when": f"heat < -{name}", "set": {"mode": 1, "heat": "0.5*heat"}}

        def rates(now):
            mode, heat = now.states(part)
            return 0, 2 * mode - 1 + 0.4 * math.sin(now[source]) - heat

        events = [(lambda x: x[1] - level, lambda x: (0, x[1])), (lambda x: -level - x[1], lambda x: (1, x[1] / 2))]
        part = States("mode", (1, 0), rates, events)
        return self.loop.add(part)

    def ball(self, source):
        """Its height. It loses too little for its bounces to pile up."""
        height, rebound = self.loop.number(0.3, 0.6), self.loop.number(0.8, 0.95)
        self.tables["states"]["height"] = {"initial": height, "rate": "speed/{1}"}
        self.tables["states"]["speed"] = {"rate": f"(sin({source.text}) - 5 - 0.2*speed)/{{1}}"}
        self.tables["events"]["bounce"] = {"when": "height <= 0", "set": {"speed": f"-{self.named(rebound)}*speed"}}

        def rates(now):
            speed = now.states(part)[1]
            return speed, math.sin(now[source]) - 5 - 0.2 * speed

        part = States("height", (height, 0), rates, [(lambda x: -x[0], lambda x: (x[0], -rebound * x[1]))])
        return self.loop.add(part)


def _csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)

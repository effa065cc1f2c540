"""Random closed loops. A loop first draws the order that it must have, then only features that allow that order.

    x1' = -decay1 x1 + coupling(x2) + u + push         y = x1 + 0.3 x2 + feedthrough u
    x2' = -decay2 x2 + sin(x1) + stir cos(x2) + ...    u = kp y.error + 0.6 z + 0.5 w + forward

The dots are a stiff pair that trades mass, and a fractional state. `z` has a `rate` and `w` a `next`.
"""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from random import Random

import robust
from tests.properties.signals import Signals, braced, constant

# Text: (function, the highest order that a loop with it has)
COUPLINGS = {
    "tanh(x2)": (math.tanh, 4),
    "exp(-x2^2)": (lambda x: math.exp(-(x**2)), 4),
    "log(2 + cos(x2))": (lambda x: math.log(2 + math.cos(x)), 4),
    "abs(x2 - 0.3)": (lambda x: abs(x - 0.3), 2),
    "clip(x2, -0.2, 0.4)": (lambda x: min(max(x, -0.2), 0.4), 2),
    "where(x2 > 0.2, sqrt(x2 - 0.2)^2, 0)": (lambda x: max(x - 0.2, 0), 2),
}
# Parts of the longest step. With them, a sensor never reads near an edge that lies between steps.
ACTUATOR_PART, SENSOR_PART = Fraction("0.2719"), Fraction("0.2917")


class Loop:
    """`step` is the longest step. A feature that the loop lacks is None, or has its neutral value."""

    def __init__(self, seed, attempt=0):
        self.random = random = Random(f"{seed}/{attempt}")
        self.order = (4, 1, 2)[seed % 3]
        self.step, self.steps = Fraction(random.choice(["0.1", "0.07", "0.06", "0.09"])), random.randint(18, 26)
        self.duration = self.step * self.steps
        self.signals = Signals(random, self.step, self.steps, self.order)
        self.period = None if self.has(0.25, 1) else random.randint(1, 3) * self.step
        self.method = "euler" if self.has(0.2, 1) else None
        self._draw_plant()
        self._draw_actuator()
        self._draw_sensor()
        self._draw_controller()

    def has(self, chance, order=4):
        """Whether the loop gets a feature that has this order."""
        return self.order <= order and self.random.random() < chance

    def _draw_plant(self):
        signals, number = self.signals, self.signals.number
        self.decay = number(0.5, 2), number(0.5, 2)
        self.initial = number(-0.3, 0.3), number(-0.1, 0.1)
        self.coupling = self.random.choice([text for text, (_, order) in COUPLINGS.items() if order >= self.order])
        self.push, self.stir = signals.any(), signals.any()
        self.stiffness = self.random.choice([30, 1e3, 1e6]) if self.has(0.35, 1) else None
        self.fraction = number(0.6, 0.95) if self.has(0.25, 1) else None
        self.floor = self._setting(-0.25, 0.1, moves_at=1) if self.has(0.3, 1) else None
        self.ceiling = self._setting(0.3, 0.15, moves_at=1) if self.has(0.3, 1) else None

    def _setting(self, middle, swing, moves_at):
        """A constant, one that jumps, or one that moves smoothly, which leaves the order `moves_at`."""
        if self.has(0.4, moves_at):
            return self.signals.wave().scaled(middle, swing)
        if self.has(0.5):
            return self.random.choice([self.signals.after, self.signals.stairs])(0).scaled(middle, swing)
        return constant(middle)

    def _delay(self, part):
        if self.has(0.5, 2):
            return (self.random.randint(0, 2) + part) * self.step
        return self.random.randint(1, 4) * self.step

    def _draw_actuator(self):
        number = self.signals.number
        self.low = self._setting(-0.7, 0.2, moves_at=1) if self.has(0.6) else None
        self.high = self._setting(0.7, 0.2, moves_at=1) if self.has(0.6) else None
        self.resting = number(-0.4, 0.4) if self.has(0.5) else 0
        self.input_delay = self._delay(ACTUATOR_PART) if self.has(0.45) else 0
        self.rate_limit = number(1, 4) if self.period and self.has(0.5, 2) else None  # faster than any limit moves
        self.lag = number(0.1, 0.4) if self.has(0.5) else 0
        jumps_between_steps = self.input_delay % self.step and not self.rate_limit
        has_dead_zone = self.has(0.4, 1 if jumps_between_steps else 4)
        self.dead_zone = self._setting(0.15, 0.1, moves_at=2) if has_dead_zone else None
        self.gain = self._setting(0.9, 0.3, moves_at=2 if self.lag else 4) if self.has(0.5) else None

    def _draw_sensor(self):
        self.feedthrough = self.signals.number(0.1, 0.4) if self.period and self.has(0.4) else 0
        self.sensor_delay = self._delay(SENSOR_PART) if self.has(0.45) else 0
        self.offset = self.signals.wave().scaled(0, 0.05) if self.has(0.3) else None
        self.quantum = 0.125 if self.period and self.has(0.25) else 0

    def _draw_controller(self):
        self.kp = self.signals.number(0.5, 1.5)
        self.reference = self.signals.any().scaled(0.1, 0.6)
        self.forward = self.signals.any().scaled(0, 0.5)
        stepwise = self.sensor_delay or self.offset or self.quantum  # the first two are held over a step
        self.integrates = self.has(0.6, 1 if stepwise else 4)
        self.remembers = bool(self.period) and self.has(0.5)

    def tables(self):
        """The study, with its times in braces."""
        return {
            "plant": self._plant(),
            "controller": {"law": self._controller()},
            "time": {
                "duration": braced(self.duration),
                "step": braced(self.step),
                "control_period": self.period and braced(self.period),
                "method": self.method,
            },
        }

    def _plant(self):
        second = f"-decay2*x2 + sin(x1) + ({self.stir.text})*cos(x2)"
        more = {}
        if self.stiffness:
            flux = f"{self.stiffness}*((1.5 + sin(x1))*free - bound^2)/{{1}}"
            more["free"] = {"initial": 1, "rate": f"-{flux}", "stiff": True}
            more["bound"] = {"initial": 0, "rate": flux, "stiff": True}
            second += " + 0.4*bound"
        if self.fraction:
            more["slow"] = {"order": self.fraction, "rate": f"(t/{{1}} - slow)/{{1}}^{self.fraction}"}
            second += " - 0.5*slow"
        states = {
            "x1": {"initial": self.initial[0], "rate": f"(-decay1*x1 + coupled + u + ({self.push.text}))/{{1}}"},
            "x2": {"initial": self.initial[1], "rate": f"({second})/{{1}}"} | _texts(min=self.floor, max=self.ceiling),
        }
        actuator = _texts(min=self.low, max=self.high, dead_zone=self.dead_zone, gain=self.gain)
        actuator |= {"initial": self.resting, "delay": braced(self.input_delay), "lag": braced(self.lag)}
        if self.rate_limit:
            actuator["rate_limit"] = f"{self.rate_limit}/{{1}}"
        sensor = _texts(reference=self.reference, noise=self.offset)
        sensor |= {"delay": braced(self.sensor_delay), "quantum": self.quantum}
        sensor["value"] = f"x1 + 0.3*x2 + {self.feedthrough}*u" if self.feedthrough else "x1 + 0.3*x2"
        return {
            "parameters": {"decay1": self.decay[0], "decay2": self.decay[1], **self.signals.parameters},
            "let": {"coupled": self.coupling},
            "states": states | more,
            "inputs": {"u": actuator},
            "outputs": {"y": sensor},
        }

    def _controller(self):
        forward = re.sub(r"(?<!nominal\()\bedge\d+", r"nominal(\g<0>)", self.forward.text)
        command, states = f"kp*y.error + {forward}", {}
        if self.integrates:
            states["z"] = {"rate": "(y.error - 0.5*z)/{1}"}
            command += " + 0.6*z"
        if self.remembers:
            states["w"] = {"next": "0.5*w + 0.3*y.error"}
            command += " + 0.5*w"
        return {"parameters": {"kp": self.kp}, "states": states, "commands": {"u": command}}

    def study(self, tables, directory, scale=1):
        return study_of(tables, self.signals.logs, directory, scale)


def study_of(tables, files, directory, scale):
    """`tables` as a study in which each time is `scale` times as long."""
    for file, text in files.items():
        (directory / file).write_text(_in_scale(text, scale))
    return robust.Study(**rewritten(tables, lambda text: _in_scale(text, scale)), directory=directory)


def _texts(**signals):
    return {key: signal.text for key, signal in signals.items() if signal}


def _in_scale(text, scale):
    return re.sub(r"\{(.*?)\}", lambda match: repr(float(match[1]) * scale), text)


def rewritten(value, rewrite):
    """Nested tables with `rewrite` applied to all their text, keys included."""
    if isinstance(value, Mapping):
        return {rewrite(key): rewritten(entry, rewrite) for key, entry in value.items()}
    if isinstance(value, list):
        return [rewritten(entry, rewrite) for entry in value]
    return rewrite(value) if isinstance(value, str) else value

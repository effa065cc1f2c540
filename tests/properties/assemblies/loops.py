"""Random closed loops that are assembled from parts. Each draws its order first, and then parts that allow it.

    x1' = -decay1 x1 + path(u)                         y = x1 + 0.3 x2
    x2' = -decay2 x2 + sin(x1) + 0.3 (terms)           u = law(y.error) + 0.2 (terms)

The seed alone decides the features. Another attempt has the same ones, with other numbers.
"""

import math
from fractions import Fraction
from random import Random

from scipy.special import gamma

from tests.properties.assemblies.parts import (
    LAYER,
    Delay,
    Echo,
    Formula,
    Fractional,
    Function,
    Hold,
    Next,
    Pwm,
    SampledPwm,
    Staircase,
    States,
    clip,
)
from tests.properties.assemblies.sides import Side
from tests.properties.loops import study_of
from tests.properties.signals import braced


class Assembly:
    """`step` is the longest step. `features` has what it drew, and `offered` all that it might have drawn."""

    def __init__(self, seed, attempt=0):
        self.structure, self.random = Random(f"features/{seed}"), Random(f"numbers/{seed}/{attempt}")
        self.order = (2, 1, 3, 2, 1, 4)[seed % 6]
        self.features, self.offered, self.parts, self.files = set(), set(), [], {}
        self.step, self.steps = Fraction(self.random.choice(["0.1", "0.07", "0.09"])), self.random.randint(20, 26)
        self.duration = self.step * self.steps
        self.period = 0 if self.has("continuous control", 0.5) else self.random.randint(1, 3) * self.step
        self.method = "implicit" if self.has("implicit", 0.35, 2) else "euler" if self.has("euler", 0.2, 1) else None
        self.fraction = False  # whether a rate has a fractional power of the unit of time
        self.jumps_at_events = self.jumps_between_steps = False  # the command, as far as it has come
        self.plant, self.controller = Side(self, "plant"), Side(self, "controller")
        self._draw_states()
        self._draw_reference()
        self._draw_sensor()
        self._draw_controller()
        self._draw_actuator()
        self._draw_path()
        self._draw_terms()

    def has(self, feature, chance, order=4):
        """Whether the loop gets a feature that has this order."""
        self.offered.add(feature)
        if self.order > order or self.structure.random() >= chance:
            return False
        self.features.add(feature)
        return True

    def choice(self, features):
        feature = self.structure.choice(features)
        self.offered.update(features)
        self.features.add(feature)
        return feature

    def number(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def add(self, part):
        """For a part that has a memory. They sample in this order."""
        self.parts.append(part)
        return part

    def _draw_states(self):
        self.decay = decay = self.number(0.8, 2), self.number(0.8, 2)

        def second(now):
            return [-decay[1] * now[self.x2] + math.sin(now[self.x1]) + 0.3 * sum(now[term] for term in self.terms)]

        self.x1 = self.add(
            States("x1", [self.number(-0.2, 0.2)], lambda now: [now[self.path] - decay[0] * now[self.x1]])
        )
        self.x2 = self.add(States("x2", [self.number(-0.1, 0.1)], second))
        self.y = Function("y", lambda x1, x2: x1 + 0.3 * x2, self.x1, self.x2)

    def _draw_reference(self):
        """The set point is `goal` from `start` on."""
        self.goal = self.number(0.5, 0.8)
        self.start = self.random.randint(1, 4) * self.step if self.has("set point that jumps", 0.5) else 0
        text = f"{self.goal}*after({braced(self.start)})" if self.start else self.goal
        self.reference = Formula(text, lambda now: self.goal * (now.at >= self.start))

    def _draw_sensor(self):
        """A sampled controller's rates get a delayed or rounded reading, and then have order 1."""
        self.sensor = {"value": "x1 + 0.3*x2", "reference": self.reference.text, "delay": 0, "quantum": 0}
        timing, reading = "sampled" if self.period else "continuous", self.y
        if self.has(f"{timing} sensor with a delay", 0.35, 1 if self.period else 2):
            time = self.plant.delay_time()
            self.sensor["delay"] = braced(time)
            reading = self.add(Delay(None, reading, time))
        if not self.period and self.has("continuous sensor with an offset", 0.3):
            time, clean = self.random.randint(5, 15) * self.step, reading
            self.sensor["noise"] = f"0.05*after({braced(time)})"
            reading = Formula(None, lambda now: now[clean] + 0.05 * (now.at >= time))
        if not self.period and self.has("continuous sensor with a quantum", 0.35, 1):
            self.sensor["quantum"] = 0.125
            stairs = self.add(Staircase(Function(None, lambda y: 8 * y + 0.5, reading), is_sampled=False))
            reading = Function(None, lambda count: count / 8, stairs)
        self.reading = Function("y", float, reading)
        self.error = Function("y.error", lambda reference, y: reference - y, self.reference, reading)

    def _draw_controller(self):
        side, error = self.controller, self.error
        self.sensors = {}
        if self.period and side.has("tf in z", 0.25):
            law = side.sampled_transfer(error)
        elif side.has("tf in s", 0.3):
            law = side.transfer(error)
            self.jumps_between_steps = isinstance(law.source, Delay) and bool(law.source.time % self.step)
        else:
            law = side.pid(error)
        terms = [side.elementary(error)]
        if side.has("rounding of time", 0.25):
            terms.append(side.rounding_of_time())
        if side.has("lookup", 0.3, 2):
            terms.append(side.lookup(self.reading, error))
        if side.has("delay", 0.35, 2):
            terms.append(side.delay(error))
            self.jumps_between_steps |= bool(terms[-1].time % self.step)
        if side.has("events", 0.6 if self.order == 3 else 0.2, 3):
            terms.append(side.thermostat(error))
            self.jumps_at_events = not self.period
        if self.period:
            terms += self._sampled_terms()
        text = " + ".join([law.text, *(f"0.2*{term.text}" for term in terms)])
        self.command = Function(text, lambda first, *others: first + 0.2 * sum(others), law, *terms)
        if self.period:
            self.command, self.jumps_between_steps = self.add(Hold(self.command)), False

    def _sampled_terms(self):
        side = self.controller
        if side.has("rounding", 0.2):
            yield side.rounding(self.error)
        if side.has("pwm", 0.3, 2):
            duty, period = Function(None, lambda x: 0.5 + 0.4 * math.sin(x), self.error), self._pwm_period()
            yield SampledPwm(f"pwm(0.5 + 0.4*sin(y.error), {side.named(braced(period))})", duty, period, self.period)
        if side.has("fractional_integral", 0.6, 1):
            order = self._integral_order()
            yield Fractional(self._fractional(side, "integral", "y.error", order), self.error, order, False)
        if side.has("fractional_derivative", 0.5, 1):
            order = self.number(0.2, 0.7)
            yield Fractional(self._fractional(side, "derivative", "y", order), self.reading, order, True)
        if self.has("plant: next state that is measured", 0.35):
            self.plant.tables["states"]["tally"] = {"initial": 0.2, "next": "0.6*tally + 0.3*u - x2"}
            self.sensors["tally"] = {}
            tally = Next("tally", 0.2, lambda now: 0.6 * now[tally] + 0.3 * now[self.applied] - now[self.x2])
            yield self.add(tally)

    def _integral_order(self):
        orders = {"integral below 1": self.number(0.3, 0.9), "integral above 1": self.number(1.1, 1.9)}
        orders["whole integral"] = self.random.choice([1, 2])
        return orders[self.choice(list(orders))]

    def _fractional(self, side, kind, signal, order):
        self.fraction, name = True, side.named(order)
        return f"fractional_{kind}({signal}, {name}){'/' if kind == 'integral' else '*'}{{1}}^{name}"

    def _pwm_period(self):
        return (self.random.randint(3, 5) + self.random.choice([0, Fraction("0.4391")])) * self.step

    def _draw_actuator(self):
        """A jump between steps keeps its area only through linear stages. An event's has order 1 once it is sampled."""
        timing, signal = "sampled" if self.period else "continuous", self.command
        resting = self.number(-0.3, 0.3)
        self.actuator = {"initial": resting}
        if self.has(f"{timing} actuator with limits", 0.4, self._kink_order()):
            low, high = self.number(-0.3, 0), self.number(0.7, 1.3)
            self.actuator |= {"min": low, "max": high}
            signal = Function(None, lambda u: clip(u, low, high), signal)
        self.limited = signal
        if self.has(f"{timing} actuator with a delay", 0.3, 1 if self.jumps_at_events else 2):
            time = self.plant.delay_time()
            self.actuator["delay"] = braced(time)
            signal = self.add(Delay(None, signal, time, resting))
            self.jumps_between_steps |= bool(time % self.step)
        if not self.period and self.has("continuous actuator with a rate limit", 0.3, 1 if self.jumps_at_events else 2):
            signal = self._rate_limited(signal, resting)
        zone = self.number(0.05, 0.2) if self.has(f"{timing} actuator with a dead zone", 0.3, self._kink_order()) else 0
        gain = self.number(0.7, 1.3) if self.has(f"{timing} actuator with a gain", 0.4) else 1
        self.actuator |= {"dead_zone": zone, "gain": gain}

        def shaped(u):
            return gain * math.copysign(max(abs(u) - zone, 0), u)

        signal = target = Function(None, shaped, signal)
        if self.has(f"{timing} actuator with a lag", 0.4):
            lag = self.number(0.15, 0.3)
            self.actuator["lag"] = braced(lag)
            signal = self.add(States(None, [shaped(resting)], lambda now: [(now[target] - now[signal]) / lag]))
        self.applied = Function("u", float, signal)

    def _kink_order(self):
        return 1 if self.jumps_between_steps else 2

    def _rate_limited(self, target, resting):
        """It follows with a lag that is too short to see."""
        limit = self.number(2, 5)
        self.actuator["rate_limit"] = f"{limit}/{{1}}"

        def rates(now):
            return [clip((now[target] - now[slewed]) / LAYER, -limit, limit)]

        slewed = States(None, [resting], rates, is_stiff=True)
        return self.add(slewed)

    def _draw_path(self):
        side, self.path = self.plant, self.applied
        if self.period and side.has("tf in z", 0.3):
            self.path = side.sampled_transfer(self.applied)
        elif side.has("tf in s", 0.45):
            self.path = side.transfer(self.applied)
        elif side.has("delay", 0.5, 1 if self.jumps_at_events else 2):
            self.path = side.delay(self.applied)

    def _draw_terms(self):
        side, x1, x2 = self.plant, self.x1, self.x2
        self.terms = terms = [side.elementary(x1), side.elementary(x2)]
        if side.has("rounding of time", 0.25):
            terms.append(side.rounding_of_time())
        if side.has("rounding", 0.3, 1):
            terms.append(side.rounding(x1))
        if side.has("lookup", 0.4, 2):
            terms.append(side.lookup(x1, x2))
        if side.has("delay of a state", 0.25, 2):
            terms.append(side.delay(x2))
        if side.has("delay that moves", 0.25, 1):
            terms.append(self._moving_delay())
        if side.has("delay that feeds itself", 0.25, 2):
            terms.append(self._echo())
        if side.has("pwm", 0.35, 2):
            terms.append(self._pwm())
        if side.has("bouncing event", 0.6 if self.order == 3 else 0.2, 3):
            terms.append(side.ball(x1))
        if side.has("switching events", 0.6 if self.order == 3 else 0.2, 3):
            terms.append(side.thermostat(x1))
        if side.has("fractional_integral", 0.3, 1):
            terms.append(self._of_a_parabola("integral", self._integral_order()))
        if side.has("fractional_derivative", 0.3, 1):
            terms.append(self._of_a_parabola("derivative", self.random.choice([self.number(0.2, 0.9), 1])))
        if side.has("next state in a rate", 0.3, 1):
            terms.append(self._next_state())
        if self.method == "implicit" and side.has("stiff state", 0.6):
            terms.append(self._stiff_state())
        if side.has("pid", 0.15):
            terms.append(side.pid(Function("0.3 - x1", lambda x: 0.3 - x, x1)))

    def _moving_delay(self):
        def value(now):
            then = max(now.t - 0.3 - 0.1 * math.sin(3 * now.t), 0)
            return now.solution.instant(then)[self.x1] if then else self.x1.initial[0]

        return Formula("delay(x1, {0.3} + {0.1}*sin(3*t/{1}))", value)

    def _echo(self):
        time = self.plant.delay_time()
        self.plant.tables["let"]["echo"] = f"cos(x1) - 0.5*delay(echo, {self.plant.named(braced(time))}, initial=0.2)"
        echo = Formula("echo", lambda now: math.cos(now[self.x1]) - 0.5 * now[delayed])
        delayed = self.add(Echo(None, echo, time, 0.2))
        return echo

    def _pwm(self):
        period, middle = self._pwm_period(), self.number(0.3, 0.7)
        swing = 0.2 if self.has("pwm whose duty moves", 0.5, 1) else 0
        duty = self.plant.named(middle) + (f" + {swing}*sin(2*t/{{1}})" if swing else "")
        text = f"pwm({duty}, {self.plant.named(braced(period))})"
        return self.add(Pwm(text, lambda now, t: middle + swing * math.sin(2 * t), period))

    def _of_a_parabola(self, kind, order):
        """Caputo's derivative of the constant is 0."""
        shift = order if kind == "integral" else -order
        terms = [(0, 1), (1, 1), (2, -0.5)][kind == "derivative" :]

        def value(now):
            return sum(c * gamma(n + 1) / gamma(n + 1 + shift) * max(now.t, 0) ** (n + shift) for n, c in terms)

        return Formula(self._fractional(self.plant, kind, "1 + t/{1} - 0.5*(t/{1})^2", order), value)

    def _next_state(self):
        """It takes effect a step after its instant. Under a continuous controller that makes Euler's rule."""
        if self.period:
            self.plant.tables["states"]["stock"] = {"initial": 0.3, "next": "0.5*stock + x1"}
            stock = Next("stock", 0.3, lambda now: 0.5 * now[stock] + now[self.x1])
        else:
            self.plant.tables["states"]["stock"] = {"initial": 0.3, "next": "stock + time.step/{1}*(x1 - stock)"}
            stock = States("stock", [0.3], lambda now: [now[self.x1] - now[stock]])
        return self.add(stock)

    def _stiff_state(self):
        speed = self.random.choice([30, 1e3, 1e6])
        initial = math.sin(self.x1.initial[0])
        self.plant.tables["states"]["fast"] = {"initial": initial, "rate": f"{speed}*(sin(x1) - fast)/{{1}}"}
        fast = States("fast", [initial], lambda now: [speed * (math.sin(now[self.x1]) - now[fast])], is_stiff=True)
        return self.add(fast)

    def tables(self):
        """The study, with its times in braces."""
        plant = {name: dict(table) for name, table in self.plant.tables.items()}
        plant["parameters"] |= {"decay1": self.decay[0], "decay2": self.decay[1]}
        plant["let"]["coupled"] = " + ".join(term.text for term in self.terms)
        plant["states"]["x1"] = {"initial": self.x1.initial[0], "rate": f"({self.path.text} - decay1*x1)/{{1}}"}
        plant["states"]["x2"] = {"initial": self.x2.initial[0], "rate": "(-decay2*x2 + sin(x1) + 0.3*coupled)/{1}"}
        plant |= {"inputs": {"u": dict(self.actuator)}, "outputs": {"y": dict(self.sensor)}, "sensors": self.sensors}
        time = {"duration": braced(self.duration), "step": braced(self.step), "control_period": braced(self.period)}
        return {
            "plant": plant,
            "controller": {"law": self.controller.tables | {"commands": {"u": self.command.text}}},
            "time": time | {"method": self.method},
        }

    def study(self, tables, directory, scale=1):
        return study_of(tables, self.files, directory, scale)

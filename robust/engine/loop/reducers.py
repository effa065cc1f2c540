"""Metrics as running sums in registers, so that a run's memory does not grow with its duration."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

from robust.engine.graph.nodes import Node
from robust.engine.loop.builder import Builder
from robust.engine.loop.conditions import holds, unknown
from robust.engine.loop.corrections import Correction

Method = TypeVar("Method", bound=Callable[..., Node])

# The name of each reducer, and the unit of its result from the unit x of its signal and the unit t of time
REDUCERS: dict[str, str] = {}


def reducer(unit: str = "{x}") -> Callable[[Method], Method]:
    """Offers a method of Window to studies, under its name. It must pass a NaN on."""

    def add(method: Method) -> Method:
        REDUCERS[method.__name__] = unit
        return method

    return add


class Window:
    """Reduces signals over the steps at which `active` is true."""

    def __init__(self, builder: Builder, active: Node, label: str) -> None:
        self.builder = builder
        self.active = active
        self.label = label

    def _accumulate(self, label: str, x: Node, update: Callable[[Node], Node], initial: float = 0.0) -> Node:
        total = self.builder.graph.register(f"{self.label}.{label}", initial, x.varying or self.active.varying)
        total.next = self.active.gate(update(total), total)
        return total

    @cached_property
    def count(self) -> Node:
        return self._accumulate("count", self.active, lambda count: count + 1.0)

    def _if_any(self, result: Node) -> Node:
        return (self.count > 0.0).select(result, math.nan)

    def unless(self, lost: Node, result: Node, until: Node | None = None) -> Node:
        """`result`, or NaN if the mask `lost` was true in a step that counts, and before `until` had a value."""
        if lost.known is False:
            return result
        lost = lost & self.active
        self.builder.touch(Correction.NO_VALUE, lost)
        lost = lost if until is None else lost & until.is_nan()
        spoilt = self.builder.graph.register(f"{self.label}.spoilt")
        spoilt.next = lost.apply("any_lane").gate(lost.select(1.0, spoilt), spoilt)
        return (spoilt > 0.0).select(math.nan, result)

    def sum(self, x: Node) -> Node:
        return self._accumulate("sum", x, lambda total: total + x)

    def sum_of_products(self, x: Node, y: Node) -> Node:
        return self._accumulate("products", x * y, lambda total: x.apply("fma", y, total))

    def peak(self, size: Node) -> Node:
        """`max` of a signal that is never negative, and is watched for NaN elsewhere."""
        return self._if_any(self._accumulate("peak", size, lambda peak: size.apply("at_least", peak)))

    def mean_of_held(self, x: Node, first_step: Node) -> Node:
        """`mean`, from `first_step` on, of a signal that changes only at control instants: a hold is added at once."""
        builder = self.builder
        steps = self.builder.graph.shared("steps")
        share = ((builder.n + builder.steps_per_hold).minimum(steps) - builder.n.maximum(first_step)).maximum(0.0)
        return Window(builder, builder.controlling, self.label).sum_of_products(x, share) / (steps - first_step)

    @reducer()
    def max(self, x: Node) -> Node:
        return self._if_any(self._accumulate("max", x, x.maximum, -math.inf))

    @reducer()
    def min(self, x: Node) -> Node:
        return self._if_any(self._accumulate("min", x, x.minimum, math.inf))

    @reducer()
    def mean(self, x: Node) -> Node:
        return self.sum(x) / self.count

    @reducer()
    def rms(self, x: Node) -> Node:
        return (self.sum_of_products(x, x) / self.count).apply("sqrt")

    @reducer("{x} {t}")
    def integral(self, x: Node) -> Node:
        return self.sum(x) * self.builder.step

    @reducer("{x}^2")
    def variance(self, x: Node) -> Node:
        """About the first value, so that a large mean does not cancel a small variance."""
        first = self._accumulate("first", x, lambda first: self.count.equals(0.0).gate(x, first))
        shifted = x - first.next
        mean = self.mean(shifted)
        return (self.sum_of_products(shifted, shifted) / self.count - mean * mean).maximum(0.0)

    @reducer()
    def final(self, x: Node) -> Node:
        """Results are read at t = duration, where x has its final value."""
        return self.active.select(x, self._accumulate("last", x, lambda _: x, math.nan))

    @reducer("{x} {t}^-1")
    def tv(self, x: Node, changing: Node | None = None) -> Node:
        """`changing` may say at which steps x can change."""
        changing = changing or self.builder.graph.node(True)
        previous = self.builder.graph.register(f"{self.label}.previous", varying=x.varying)
        previous.next = changing.gate(x, previous)
        jumps = Window(self.builder, self.active & changing, self.label).sum(
            abs(x - self.builder.starting_at(x, previous))
        )
        return jumps / self.builder.time_of(self.count)

    @reducer()
    def chatter(self, x: Node) -> Node:
        return Window(self.builder, self.active & self.builder.controlling, self.label).rms(
            _high_pass(self.builder, x, self.label)
        )

    @reducer("{t}")
    def longest(self, x: Node) -> Node:
        """The longest time for which x holds. In most steps it holds in no lane, and then costs only its test."""
        builder = self.builder
        during = holds(x) & self.active
        began, due, longest = [builder.graph.register(f"{self.label}.{name}") for name in ("began", "due", "longest")]
        # `due` is the step that would continue a streak.
        beginning = (during & (due < builder.n)).select(builder.n, began)
        ending = during.select(builder.n + 1.0, due)
        changes = {began: beginning, due: ending, longest: longest.apply("at_least", ending - beginning)}
        anywhere = during.apply("any_lane")
        for register, value in changes.items():
            register.next = anywhere.gate(value, register)
        return self.unless(unknown(x), builder.time_of(longest))

    @reducer("{t}")
    def first(self, x: Node) -> Node:
        """What comes after that time cannot change it."""
        time = self._accumulate("first", x, lambda t: (holds(x) & t.is_nan()).select(self.builder.t, t), math.nan)
        return self.unless(unknown(x), time, until=time)

    @reducer("{t}")
    def last(self, x: Node) -> Node:
        return self.unless(unknown(x), self._accumulate("last", x, lambda t: holds(x).select(self.builder.t, t)))


def _high_pass(builder: Builder, x: Node, label: str) -> Node:
    """A second-order Butterworth high-pass of x, at the control instants.

    Its start is taken from the first three samples: x is supposed to have come from the past with the smaller of its
    first two slopes, or level if they differ in sign. So neither a ramp nor a relay starts with a transient.
    """
    period, cut_off = builder.hold, builder.setting("time.chatter_period")
    is_continuous = builder.setting("time.control_period").equals(0.0)
    cut_off = (is_continuous & cut_off.equals(0.0)).select(period * 20.0, cut_off)
    problem = "time.chatter_period is {}, but must exceed two control periods of {}. Raise it."
    builder.demand("time.chatter_period", cut_off > period * 2.0, problem, cut_off, period)
    angle = period * math.pi / cut_off
    k = angle.apply("sin") / angle.apply("cos")
    b0 = 1.0 / (1.0 + k * math.sqrt(2.0) + k * k)
    a1 = (k * k - 1.0) * b0 * 2.0
    a2 = (1.0 - k * math.sqrt(2.0) + k * k) * b0

    def count_instants() -> Node:
        return Window(builder, builder.controlling, "instants").count

    instant = builder.once("instants", count_instants)
    x1, slope1, y1, y2 = [builder.graph.register(f"{label}.{name}") for name in ("x1", "slope1", "y1", "y2")]
    slope = x - x1
    past_slope = (slope * slope1 > 0.0).select((abs(slope) < abs(slope1)).select(slope, slope1), 0.0)
    previous = instant.equals(2.0).gate((slope1 - past_slope) * b0, y1)
    y = (instant < 2.0).gate(0.0, (slope - slope1) * b0 - previous * a1 - y2 * a2)
    for register, value in ((x1, x), (slope1, slope), (y1, y), (y2, previous)):
        register.next = builder.controlling.gate(value, register)
    return y1.next

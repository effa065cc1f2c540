"""What an actuator delivers within one step, from the command that is held over it."""

import math

from robust.engine.graph.nodes import Node, Operand
from robust.engine.loop import devices
from robust.engine.loop.builder import Builder
from robust.engine.loop.corrections import Correction
from robust.engine.loop.devices import Earlier, Settings


class Actuator:
    """Delay, rate limit, dead zone, gain and lag. `first` and `last` give the settings at the two ends of the step.

    A rate limit passes on its mean over the step, and a lag is solved in closed form. So the plant gets the right
    impulse however fast they are, and one at its neutral value changes no bit.
    """

    def __init__(self, builder: Builder, name: str, command: Node, rest: Node, first: Settings, last: Settings) -> None:
        self.builder = builder
        self.name = name
        wanted = devices.earlier(builder, command, devices.non_negative(builder, f"{name}.delay", first), rest)
        self.wanted = wanted.interpolated()
        self.position, self._mean_position, final_position = self._rate_limited(wanted, rest, first)
        self._target = self._response(self._mean_position, first)
        self._lag = devices.non_negative(builder, f"{name}.lag", first)
        self.at_end = self._response(final_position, last)
        if self._lag.known != 0:
            builder.touch(Correction.LAG, self._lag > 0.0)
            register = builder.graph.register(f"{name}.lagging")
            self._lagging = builder.starting_at(self._response(rest, first), register)
            self._speed = builder.step / self._lag
            register.next = self.within(1.0, last)
            self.at_end = (self._lag > 0.0).select(register.next, self.at_end)

    def at_instant(self, settings: Settings) -> Node:
        """What it delivers just after the start of the step."""
        value = self._response(self.position, settings)
        return value if self._lag.known == 0 else (self._lag > 0.0).select(self._lagging, value)

    def mean(self) -> Node:
        """The mean over the step, for Euler's rule."""
        if self._lag.known == 0:
            return self._target
        return self._target + (self._lagging - self._target) * _mean_decay(self._speed)

    def first_stage(self) -> Node:
        """RK4's first value: that at the start to fourth order, and such that the stages' weighted mean is true."""
        if self._lag.known == 0:
            return self._target
        weight = _mean_decay(self._speed) * 6.0 - _decay(self._speed * 0.5) * 4.0 - _decay(self._speed)
        return self._target + (self._lagging - self._target) * weight

    def within(self, share: Operand, settings: Settings) -> Node:
        """What it delivers after this share of the step. A target that moves does so along a straight line."""
        target = self._response(self._mean_position, settings)
        if self._lag.known == 0:
            return target
        if share == 0:
            return (self._lag > 0.0).select(self.first_stage(), target)
        value = target + (self._lagging - self._target) * _decay(self._speed * share)
        if target is not self._target:
            value = value - (target - self._target) * _mean_decay(self._speed * share)
        return (self._lag > 0.0).select(value, target) if isinstance(share, Node) else value  # a node may be 0 too

    def _rate_limited(self, wanted: Earlier, rest: Node, settings: Settings) -> tuple[Node, Node, Node]:
        """The position at the start of the step, its mean over the step, and the position at the end.

        A delayed command changes within the step, and the position turns only then.
        """
        builder = self.builder
        limit = devices.non_negative(builder, f"{self.name}.rate_limit", settings)
        free = wanted.interpolated()
        if limit.known == math.inf:
            return free, free, free
        is_limited = limit < math.inf
        builder.touch(Correction.RATE_LIMIT, is_limited)
        register = builder.graph.register(f"{self.name}.position")
        start = builder.starting_at(rest, register)
        reach = limit * builder.step
        is_split = wanted.share > 0.0
        early_mean, turn = _slewed(start, wanted.older, reach * wanted.share)
        mean, end = _slewed(is_split.select(turn, start), wanted.newer, reach * (1.0 - wanted.share))
        mean = is_split.select(mean + wanted.share * (early_mean - mean), mean)
        register.next = is_limited.select(end, free)
        return is_limited.select(start, free), is_limited.select(mean, free), register.next

    def _response(self, position: Node, settings: Settings) -> Node:
        builder = self.builder
        response = devices.static_response(builder, self.name, position, settings)
        for name in (f"{self.name}.dead_zone", f"{self.name}.gain"):
            builder.touch_if_different(
                Correction.MOVING_SETTINGS, settings(name), builder.setting(name), through=response
            )
        return response


def _slewed(start: Node, wanted: Node, reach: Node) -> tuple[Node, Node]:
    """The mean and the last position over a time in which it can move by `reach`."""
    end = wanted.clip(start - reach, start + reach)
    moving_share = abs(end - start) * (reach > 0.0).select(1.0 / reach, 0.0)
    return end - (end - start) * moving_share * 0.5, end


def _decay(x: Node) -> Node:
    return (-x).apply("exp")


def _mean_decay(x: Node) -> Node:
    """The mean of exp(-s), for s from 0 to x."""
    return (x > 0.0).select(-(-x).apply("expm1") / x, 1.0)

"""Fractional integrals by the product-rectangle rule, with the whole past kept as a sum of exponentials.

The sample j steps back has the weight

    h^a ((j + 1)^a - j^a) / Gamma(a + 1) = h^a sin(pi a) / pi * integral of s^-a (1 - exp(-s)) exp(-s j) d(log s).

The trapezoid rule in log s turns the integral into modes that each decay by exp(-s) a step. The infinitely many modes
too slow for the run to tell apart are summed into one, with their total weight and their mean rate. Each weight is
then right to a relative 2e-7, for every order and length of run.
"""

import math

from robust.engine.graph.nodes import Node, Stage
from robust.engine.graph.operations.memories import FASTEST, SPACING
from robust.engine.loop.builder import Builder
from robust.errors import StudyError

# fmt: off
# Chebyshev fit of 1 / Gamma(1 + a) in a - 1/2, for 0 <= a <= 1
_INVERSE_GAMMA = (1.128379167095512, -0.04117452644528297, -0.5266544355252819, 0.1751020260438853,
                  0.05096686023090153, -0.04215516936538234, 0.006612898230031861, 0.0021207313668626954,
                  -0.001110734860636512, 0.00015235848667235095, 2.5382205170722014e-05, -1.3901892527552473e-05,
                  2.0777913025299413e-06, 7.278202710789519e-08)
# fmt: on


class Memory:
    """The integral of a sampled signal is `past + newest_weight * sample`; then `push(sample)`.

    At order 1 there is nothing to remember but a sum: `past` is then not defined, and the caller keeps that sum.
    """

    def __init__(self, builder: Builder, label: str, order: Node) -> None:
        self.builder = builder
        self.label = label
        self.order = order
        self.scale = builder.step.apply("power", order)
        inverse_gamma = builder.graph.node(_INVERSE_GAMMA[-1])
        for coefficient in reversed(_INVERSE_GAMMA[:-1]):
            inverse_gamma = inverse_gamma.apply("fma", order - 0.5, coefficient)
        self.newest_weight = order.equals(1.0).select(builder.step, self.scale * inverse_gamma).named(f"{label}.weight")
        self.past = builder.graph.register(f"{label}.past")

    def push(self, sample: Node) -> None:
        builder, order = self.builder, self.order
        graph = builder.graph
        count = builder.graph.shared("mode_count")
        first = graph.fresh(
            "prepare_modes", count * (3.0 * builder.memories), count, order, stage=Stage.CONSTANT, varying=False
        )
        builder.memories += 1

        rest = 1.0 - order
        density = (rest * math.pi).apply("sin") * (SPACING / math.pi)
        log_rate = FASTEST - count * SPACING  # of the fastest among the slow modes
        series, next_series = [-(power * -SPACING).apply("expm1") for power in (rest, rest + 1.0)]
        mean_rate = log_rate.apply("exp") * series / next_series
        weight = density * (rest * log_rate - mean_rate * 1.5).apply("exp") / series
        slow = graph.register(f"{self.label}.slow")
        slow.next = slow.apply("fma", (-mean_rate).apply("exp"), sample)

        fast = graph.fresh("remember", first, count, order, sample)
        self.past.next = fast * (self.scale * density) + slow.next * (self.scale * weight)


def check_order(builder: Builder, order: Node, what: str, key: tuple[str, ...] = (), most: float = 1.0) -> None:
    if order.stage != Stage.CONSTANT:
        raise StudyError(f"{what} cannot change during a run. Set, sweep or sample it.", key)
    valid = (order > 0.0) & (order <= most)
    problem = f"{what} is {{}}. It must be above 0 and at most {most:g}."
    builder.require(valid, problem, order, key=key)


def integral(builder: Builder, x: Node, order: Node) -> Node:
    """The Riemann-Liouville integral of x. Above order 1 it is the ordinary integral of that of one order less."""
    check_order(builder, order, "the order of fractional_integral()", most=2.0)
    is_double = order > 1.0
    inner = _integral(builder, x, is_double.select(order - 1.0, order))
    area = builder.graph.register("area")  # by trapezoids, but for half of the newest
    area.next = area + builder.step * inner
    return is_double.select(area + builder.step * 0.5 * inner, inner)


def derivative(builder: Builder, x: Node, order: Node) -> Node:
    """Caputo's derivative of x, by the L1 rule: x runs straight from each sample to the next."""
    check_order(builder, order, "the order of fractional_derivative()")
    previous = builder.graph.register("previous")
    previous.next = x
    slope = (x - builder.starting_at(x, previous)) / builder.step
    is_whole = order.equals(1.0)
    return is_whole.select(slope, _integral(builder, slope, is_whole.select(0.5, 1.0 - order)))


def _integral(builder: Builder, x: Node, order: Node) -> Node:
    """Each sample stands for the step that it ends."""
    sample = builder.n.equals(0.0).select(0.0, x)
    ordinary = builder.graph.register("integral")
    ordinary.next = ordinary + builder.step * sample
    memory = Memory(builder, "integral", order)
    memory.push(sample)
    return order.equals(1.0).select(ordinary.next, memory.past + memory.newest_weight * sample)

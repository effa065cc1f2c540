"""Comparisons, `sign`, `mod`, roundings and choices that switch with time alone, made safe from rounding."""

import math

from robust.engine.graph.nodes import Node, Stage, is_exact, reachable
from robust.engine.graph.operations import PURE
from robust.engine.loop.conditions import RELATIONS
from robust.engine.loop.corrections import Correction
from robust.engine.loop.time import Time

_ROUNDING = 1e-14  # relative; for a staircase such as t - mod(t, 0.1), which has no slope to tell an edge by
_TRUE_IF_EQUAL = ("less_equal", "greater_equal", "equal")
# Operation: the argument that can leave its domain
_DOMAINS = {"sqrt": 0, "log": 0, "power": 0, "/": 1}


def is_scheduled(time: Time, *nodes: Node) -> bool:
    """Whether these follow time, and no state but the discrete ones, which may hold the time of an event."""
    pending = list(nodes)
    seen = {time.t}  # after an event, that follows the states
    while pending:
        node = pending.pop()
        if node.stage == Stage.STATE and node not in seen and node not in time.builder.discrete:
            if node.op not in PURE:
                return False
            seen.add(node)
            pending += node.args
    return any(time.ahead(node) is not node for node in nodes)


def comparison(time: Time, relation: str, a: Node, b: Node) -> Node:
    on_edge = _crosses_zero(time, a - b) | _nearly_equal(a, b)
    equal = on_edge
    if time.inside and relation not in ("equal", "unequal"):
        a, b = time.ahead(a), time.ahead(b)
        equal = _nearly_equal(a, b)
    as_computed = RELATIONS[relation](a, b)
    mask = as_computed | equal if relation in _TRUE_IF_EQUAL else as_computed & ~equal
    time.builder.edges[mask] = on_edge
    return mask.apply("truth", a.is_nan() | b.is_nan())


def sign(time: Time, x: Node) -> Node:
    on_edge = _crosses_zero(time, x)
    result = time.ahead(x).apply("sign") if time.inside else on_edge.select(0.0, x.apply("sign"))
    changed = ~result.equals(x.apply("sign")) if is_exact(x) else on_edge
    time.builder.touch(Correction.EDGES, changed, through=result)
    return result


def remainder(time: Time, a: Node, period: Node) -> Node:
    """mod(a, period). It wraps on the step that it is meant to, and a stage at the end of that step sees the period."""
    plain = a.apply("mod", period)
    share = time.ahead(plain) / period
    if time.inside:
        wraps = (share >= 1.0) | (share < 0.0)
        jump = (share < 0.0).select(period, 0.0) - plain
    else:
        wraps = (share >= 1.0) | (time.behind(plain) / period >= 1.0)
        jump = -plain
    time.builder.touch(Correction.EDGES, wraps, through=wraps)
    return plain + wraps.select(jump, 0.0).apply("frozen")


def rounded(time: Time, op: str, x: Node) -> Node:
    """The `floor` or `rint` of x. It moves on at the step that it is meant to."""
    if time.inside:
        return time.ahead(x).apply(op)
    edge = x.apply("rint") if op == "floor" else x.apply("floor") + 0.5
    return _crosses_zero(time, x - edge).select(edge, x).apply(op)


def choice(time: Time, mask: Node, yes: Node, no: Node) -> Node:
    """An edge belongs to both its pieces. If rounding leaves one with no value there, the other gives it."""
    chosen = mask.select(yes, no)
    edges = [time.builder.edges[x] for x in reachable([mask]) if x in time.builder.edges] if time.builder.edges else []
    if not edges or not _can_leave_domain(time, chosen):
        return chosen
    lost = time.builder.graph.any(edges) & ~(abs(chosen) < math.inf)
    time.builder.touch(Correction.PIECES, lost, through=lost)
    return lost.select(mask.select(no, yes), chosen)


def _crosses_zero(time: Time, x: Node) -> Node:
    """Or touches it and turns back, as abs(t - 0.3) does."""
    before, after = time.behind(x), time.ahead(x)
    crosses = ((before <= 0.0) & (after >= 0.0)) | ((before >= 0.0) & (after <= 0.0))
    return crosses | (abs(x) * 2.0 < abs(before).apply("at_most", abs(after)))


def _nearly_equal(a: Node, b: Node) -> Node:
    return abs(a - b) < abs(a).apply("at_most", abs(b)) * _ROUNDING


def _can_leave_domain(time: Time, x: Node) -> bool:
    arguments = [node.args[_DOMAINS[node.op]] for node in reachable([x]) if node.op in _DOMAINS]
    return any(time.ahead(argument) is not argument for argument in arguments)

"""The functions of the language that are made of several operations, or that need a running loop."""

import math
from functools import reduce

from robust.engine.graph.nodes import Node
from robust.engine.loop import fractional, signals
from robust.engine.loop.conditions import holds, unknown
from robust.engine.loop.function import FUNCTIONS, function
from robust.engine.loop.moment import LoopScope
from robust.engine.loop.scope import Scope
from robust.model.expression import Expr, literal_of, table_key

__all__ = ["FUNCTIONS"]

_MOST_ARGUMENTS = 1000


@function("min(a, b, ...)", 2, _MOST_ARGUMENTS)
def _min(scope: Scope, *arguments: Expr) -> Node:
    return reduce(Node.minimum, list(map(scope.lower, arguments)))


@function("max(a, b, ...)", 2, _MOST_ARGUMENTS)
def _max(scope: Scope, *arguments: Expr) -> Node:
    return reduce(Node.maximum, list(map(scope.lower, arguments)))


@function("clip(x, low, high)", 3)
def _clip(scope: Scope, x: Expr, low: Expr, high: Expr) -> Node:
    return scope.lower(x).clip(scope.lower(low), scope.lower(high))


@function("where(condition, yes, no)", 3)
def _where(scope: Scope, *arguments: Expr) -> Node:
    condition, yes, no = map(scope.lower, arguments)
    return unknown(condition).select(math.nan, scope.choice(holds(condition), yes, no))


@function("held(x)", 1, needs_loop=True)
def _held(scope: LoopScope, x: Expr) -> Node:
    return scope.held.lower(x)


@function("nominal(parameter)", 1, needs_loop=True)
def _nominal(scope: LoopScope, parameter: Expr) -> Node:
    return scope.moment.nominal_scope.lower(parameter)


@function("fractional_integral(x, order)", 2, needs_loop=True)
def _fractional_integral(scope: LoopScope, *arguments: Expr) -> Node:
    x, order = map(scope.sampled().lower, arguments)
    return scope.builder.once(("integral", x, order), lambda: fractional.integral(scope.builder, x, order))


@function("after(t0)", 1, needs_loop=True)
def _after(scope: LoopScope, t0: Expr) -> Node:
    return signals.after(scope.moment.start.time, scope.moment.time, scope.held.lower(t0))


@function("steps([[t, value], ...])", 1, needs_loop=True)
def _steps(scope: LoopScope, *points: Expr) -> Node:
    return signals.steps(scope.moment.start.time, scope.moment.time, *_times_and_values(scope, points))


@function("ramps([[t, value], ...])", 1, needs_loop=True)
def _ramps(scope: LoopScope, *points: Expr) -> Node:
    return signals.ramps(scope.moment.time, *_times_and_values(scope, points))


def _times_and_values(scope: LoopScope, points: tuple[Expr, ...]) -> tuple[list[Node], list[Node]]:
    return list(map(scope.held.lower, points[::2])), list(map(scope.lower, points[1::2]))


@function('table("log.csv", "column")', 2, needs_loop=True)
def _table(scope: LoopScope, *arguments: Expr) -> Node:
    return signals.table(scope.moment.time, table_key(arguments))


@function("normal(sd) or normal(sd, hold=time)", 1, needs_loop=True)
def _normal(scope: LoopScope, *arguments: Expr) -> Node:
    return _noise(scope, "normal", arguments)


@function("uniform(low, high) or uniform(low, high, hold=time)", 2, needs_loop=True)
def _uniform(scope: LoopScope, *arguments: Expr) -> Node:
    return _noise(scope, "uniform", arguments)


@function("ou(sd, tau)", 2, needs_loop=True)
def _ou(scope: LoopScope, *arguments: Expr) -> Node:
    return _noise(scope, "ou", arguments)


def _noise(scope: LoopScope, kind: str, arguments: tuple[Expr, ...]) -> Node:
    source = f"{scope.builder.source}#{literal_of(arguments[-1])}"
    return scope.held.noise(kind, source, *map(scope.held.lower, arguments[:-1]))

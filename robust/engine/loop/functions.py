"""The functions of the language that are made of several operations, or that need a running loop."""

import math
from functools import reduce
from operator import methodcaller

from robust.engine.graph.nodes import Node, Stage
from robust.engine.loop import fractional, lookups, signals
from robust.engine.loop.conditions import holds, unknown
from robust.engine.loop.delays import Delay
from robust.engine.loop.description import Grid
from robust.engine.loop.function import FUNCTIONS, function
from robust.engine.loop.moment import LoopScope
from robust.engine.loop.scope import Scope
from robust.errors import StudyError
from robust.model.expression import Expr, Name, Number, function_of, literal_of, lookup_key, table_key
from robust.model.spelling import is_hidden

__all__ = ["FUNCTIONS"]

_MOST_ARGUMENTS = 1000
_FEW_POINTS = 8  # of a lookup. To compare with each of these is faster than to search them.
_NO_MEMORY = "tf(), pid() and delay() belong to a plant or a controller. Name this one there under `let`, and use that."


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


@function("floor(x)", 1)
def _floor(scope: Scope, x: Expr) -> Node:
    return scope.operation("floor", scope.lower(x))


@function("ceil(x)", 1)
def _ceil(scope: Scope, x: Expr) -> Node:
    return -scope.operation("floor", -scope.lower(x))


@function("round(x)", 1)
def _round(scope: Scope, x: Expr) -> Node:
    return scope.operation("rint", scope.lower(x))


@function("tf(x, G)", 2, needs_loop=True)
@function("pid(error, kp, ki=0, kd=0, filter=0, low=-inf, high=inf)", 2, 7, needs_loop=True)
def _not_expanded(scope: LoopScope, *arguments: Expr) -> Node:
    """In a plant and in its controller these have become states; see `expansion`."""
    raise StudyError(_NO_MEMORY)


@function("delay(x, T) or delay(x, T, initial=value)", 2, 3, needs_loop=True)
def _delay(scope: LoopScope, *arguments: Expr) -> Node:
    """`expansion` has given each argument a name."""
    builder = scope.builder
    names = [x.name for x in arguments if isinstance(x, Name)]
    if not is_hidden(builder.source):
        raise StudyError(_NO_MEMORY)

    def make() -> Delay:
        if names[2:] and scope.name(names[2]).stage == Stage.TIME:
            remedy = "For a history f, write where(t < T, f(t - T), delay(x, T))."
            raise StudyError(f"initial= of delay() is one value, and cannot change with time. {remedy}")
        x, time, *initial = (methodcaller("name", name) for name in names)
        stage = builder.stage_of(builder.source)
        return Delay(builder, x, time, initial[0] if initial else None, "the delay", builder.key, scope.at, stage)

    return builder.once(("delay", builder.source), make).read(scope)


@function(
    'lookup([[x, y], ...], x), lookup("curve.csv", "column", x, by="column") or lookup("map.csv", row, column)',
    2,
    3,
    needs_loop=True,
)
def _lookup(scope: LoopScope, *arguments: Expr) -> Node:
    if key := lookup_key(arguments):
        along = [x for x in arguments[1:] if function_of(x) not in ("column", "by")]
        return lookups.of_grid(scope.builder, scope.builder.loop.lookups[key], list(map(scope.lower, along)))
    *points, x = arguments
    numbers = [point.value for point in points if isinstance(point, Number)]
    if len(points) // 2 > _FEW_POINTS and len(numbers) == len(points) and numbers[::2] == sorted(numbers[::2]):
        return lookups.of_grid(scope.builder, Grid((tuple(numbers[::2]),), tuple(numbers[1::2])), [scope.lower(x)])
    places = list(map(scope.lower, points[::2]))
    lookups.check_order(scope.builder, places)
    return lookups.of_points(places, list(map(scope.lower, points[1::2])), scope.lower(x))


@function("pwm(duty, period)", 2, needs_loop=True)
def _pwm(scope: LoopScope, duty: Expr, period: Expr) -> Node:
    return signals.pulses(scope.builder, scope.lower(duty), scope.lower(period), *scope.held_steps())


@function("fractional_derivative(x, order)", 2, needs_loop=True)
def _fractional_derivative(scope: LoopScope, *arguments: Expr) -> Node:
    x, order = map(scope.sampled().lower, arguments)
    return scope.builder.once(("derivative", x, order), lambda: fractional.derivative(scope.builder, x, order))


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

"""`pid` as an integral, a filter and a difference, of which it has only those that it needs."""

from math import inf

from robust.engine.loop.expansion.parts import PERIOD, Demand, Parts, minus, over, plus, times
from robust.model.expression import ZERO, Expr, Number, apply


def pid(parts: Parts, error: Expr, kp: Expr, ki: Expr, kd: Expr, lag: Expr, low: Expr, high: Expr) -> Expr:
    """It starts at rest, so an error at the start is a step."""
    error = parts.define("error", error)
    total: Expr = apply("*", kp, error)
    total = plus(total, ZERO if ki == ZERO else parts.named("integral"))
    if kd != ZERO:
        kd = parts.define("kd", kd)
        total = plus(total, times(kd, _slope(parts, error, kd, parts.define("filter", lag), has_filter=lag != ZERO)))
    wanted = parts.define("unlimited value", total)
    is_limited = (low, high) != (Number(-inf), Number(inf))
    if is_limited:
        low, high = parts.define("low", low), parts.define("high", high)
        problem = "low= of pid() is {}, above its high=, {}. Swap them."
        parts.demands.append(Demand(apply("less_equal", low, high), problem, (low, high)))
    if ki != ZERO:
        push = parts.define("push", times(ki, error))
        rate = apply("where", _winds_up(push, wanted, low, high), ZERO, push) if is_limited else push
        parts.add_state("integral", {"rate": rate}, is_watched=True)
    return apply("clip", wanted, low, high) if is_limited else wanted


def _winds_up(push: Expr, wanted: Expr, low: Expr, high: Expr) -> Expr:
    upwards = apply("and", apply("greater", wanted, high), apply("greater", push, ZERO))
    downwards = apply("and", apply("less", wanted, low), apply("less", push, ZERO))
    return apply("or", upwards, downwards)


def _slope(parts: Parts, error: Expr, kd: Expr, lag: Expr, has_filter: bool) -> Expr:
    """The error's: filtered, or else from its last two samples."""
    is_filtered = apply("greater", lag, ZERO)
    is_sampled = ZERO if parts.owner is None else apply("greater", PERIOD, ZERO)
    parts.demands.append(
        Demand(apply("greater_equal", lag, ZERO), "filter= of pid() is {}. It must be 0 or more.", (lag,))
    )
    problem = "pid() has kd = {} and no filter, and only a sampled controller can take differences. Give it a filter=."
    parts.demands.append(Demand(apply("or", is_filtered, is_sampled, apply("equal", kd, ZERO)), problem, (kd,)))
    difference: Expr = ZERO
    if parts.owner is not None:
        parts.add_state("last error", {"next": error})
        quotient = over(minus(error, parts.named("last error")), PERIOD)
        difference = parts.held("difference", apply("where", is_sampled, quotient, ZERO))
    if not has_filter:
        return difference
    filtered = apply("where", is_filtered, over(minus(error, parts.named("filtered error")), lag), ZERO)
    slope = parts.define("filtered slope", filtered)
    parts.add_state("filtered error", {"rate": slope})
    return apply("where", is_filtered, slope, difference)

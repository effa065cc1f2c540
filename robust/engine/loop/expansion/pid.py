"""`pid` as an integral and a filter, of which it has only those that it needs. A sampled one sees only its samples."""

from math import inf

from robust.engine.loop.expansion.parts import PERIOD, Demand, Parts, minus, over, plus, times
from robust.model.expression import ZERO, Expr, Number, apply


def pid(parts: Parts, error: Expr, kp: Expr, ki: Expr, kd: Expr, lag: Expr, low: Expr, high: Expr) -> Expr:
    """It starts at rest, so an error at the start is a step."""
    error = parts.define("error", error)
    total = plus(times(kp, error), ZERO if ki == ZERO else parts.named("integral"))
    if kd != ZERO:
        total = plus(total, _derivative(parts, error, parts.define("kd", kd), lag))
    wanted = parts.define("unlimited value", total)
    is_limited = (low, high) != (Number(-inf), Number(inf))
    if is_limited:
        low, high = parts.define("low", low), parts.define("high", high)
        problem = "low= of pid() is {}, above its high=, {}. Swap them."
        parts.demands.append(Demand(apply("less_equal", low, high), problem, (low, high)))
    if ki != ZERO:
        push = parts.define("push", times(ki, error))
        rate = apply("where", _winds_up(push, wanted, low, high), ZERO, push) if is_limited else push
        summed = {"next": plus(parts.named("integral"), times(PERIOD, rate))}
        parts.add_state("integral", summed if parts.is_sampled else {"rate": rate}, is_watched=True)
    value = apply("clip", wanted, low, high) if is_limited else wanted
    return parts.held("value", value) if parts.is_sampled else value


def _winds_up(push: Expr, wanted: Expr, low: Expr, high: Expr) -> Expr:
    upwards = apply("and", apply("greater", wanted, high), apply("greater", push, ZERO))
    downwards = apply("and", apply("less", wanted, low), apply("less", push, ZERO))
    return apply("or", upwards, downwards)


def _derivative(parts: Parts, error: Expr, kd: Expr, lag: Expr) -> Expr:
    """A sampled filter takes backward differences. So it is stable at any period, and with no lag is a difference."""
    lag = parts.define("filter", lag)
    problem = "filter= of pid() is {}. It must be 0 or more."
    parts.demands.append(Demand(apply("greater_equal", lag, ZERO), problem, (lag,)))
    filtered = parts.named("filtered error")
    if parts.is_sampled:
        slope = parts.define("slope", over(minus(error, filtered), plus(lag, PERIOD)))
        parts.add_state("filtered error", {"next": plus(filtered, times(PERIOD, slope))}, is_watched=True)
        return times(kd, slope)
    has_filter = apply("greater", lag, ZERO)
    problem = "pid() has kd = {} and no filter, and only a sampled controller can take differences. Give it a filter=."
    parts.demands.append(Demand(apply("or", has_filter, apply("equal", kd, ZERO)), problem, (kd,)))
    slope = parts.define("slope", apply("where", has_filter, over(minus(error, filtered), lag), ZERO))
    parts.add_state("filtered error", {"rate": slope}, is_watched=True)
    return times(kd, slope)

"""`tf` as a chain of sections, one for each factor of its denominator, in the observable canonical form."""

from dataclasses import dataclass

from robust.engine.loop.expansion.parts import PERIOD, Demand, Parts, minus, over, plus, times
from robust.engine.loop.expansion.rational import MOST_POLES, Algebra, Polynomial, Rational, degree
from robust.errors import StudyError, quoted
from robust.model import printer
from robust.model.expression import (
    ONE,
    OPERATORS,
    ZERO,
    Expr,
    Name,
    apply,
    arguments_of,
    names_in,
    parts_of,
)


@dataclass
class _Section:
    below: list[Polynomial]
    above: list[Polynomial]

    @property
    def room(self) -> int:
        """How many more zeros it can take."""
        return degree(self.below) - degree(self.above)


def transfer(parts: Parts, x: Expr, function: Expr) -> Expr:
    """The response of `function` to x, from rest."""
    variable = _variable(function)
    algebra = Algebra(parts, variable)
    rational = algebra.read(function)
    _check(parts, function, rational, algebra.divisors)
    signal: Expr = parts.define("input", times(rational.gain, x) if rational.gain != ZERO else apply("*", ZERO, x))
    sections = _sections(rational)
    for number, section in enumerate(sections, 1):
        above, below = algebra.expanded(section.above), algebra.expanded(section.below)
        kind = "rate" if variable == "s" else "next"
        signal = _realised(parts, number, kind, above, below, signal, is_last=number == len(sections))
    if variable == "s" and parts.is_sampled and not any(section.room for section in sections):
        _caution(parts, rational)
    if variable == "z":
        problem = "a transfer function in z advances at control instants. Give a time.control_period above 0."
        parts.demands.append(Demand(apply("greater", PERIOD, ZERO), problem))
        return parts.held("output", signal)
    if rational.dead_time == ZERO:
        return signal
    return parts.delayed(signal, rational.dead_time, ZERO)


def _caution(parts: Parts, rational: Rational) -> None:
    """A kick that should die away within a control period would be held for all of it."""
    problem = (
        f"{parts.name} passes its input straight on, and has a pole of about {{}}, which is fast for the control "
        "period {}. So its kick is held for too long. Write it in z or with pid(), or use a shorter control period."
    )
    for factor in rational.below:
        speed = parts.shared(apply("abs", over(factor[-2], factor[-1])))
        parts.cautions.append(Demand(apply("less_equal", times(speed, PERIOD), ONE), problem, (speed, PERIOD)))


def _variable(function: Expr) -> str:
    used = [name for name in OPERATORS if Name(name) in parts_of(function)]
    if len(used) > 1:
        raise StudyError("a transfer function is in s or in z, not in both. If one is a parameter, rename it.")
    return used[0] if used else "s"


def _check(parts: Parts, function: Expr, rational: Rational, divisors: list[Expr]) -> None:
    text = quoted(printer.text(function).replace("**", "^"))
    zeros, poles = degree(rational.above.elements()), degree(rational.below.elements())
    if zeros > poles:
        raise StudyError(
            f"{text} is improper: its numerator has the degree {zeros}, and its denominator {poles}. "
            "Add a filter, as in s/(0.01*s + 1); or in z, a delay."
        )
    if poles > MOST_POLES:
        raise StudyError(f"the transfer function has more than {MOST_POLES} poles or zeros. Reduce its order.")
    parts.constants += _coefficients(function)
    shown = text.replace("{", "{{").replace("}", "}}")
    problem = f"the leading coefficient of the denominator of {shown} is {{}}. Keep it away from 0."
    for leading in dict.fromkeys([*divisors, *(factor[-1] for factor in rational.below)]):
        parts.demands.append(Demand(apply("unequal", leading, ZERO), problem, (leading,)))
    if rational.dead_time != ZERO:
        problem = f"the dead time of {shown} is {{}}. It must be 0 or more, as in exp(-2*s)."
        parts.demands.append(Demand(apply("greater_equal", rational.dead_time, ZERO), problem, (rational.dead_time,)))


def _coefficients(function: Expr) -> list[Expr]:
    """The largest parts that have no s or z in them."""
    if set(OPERATORS).isdisjoint(names_in(function)):
        return [function]
    return [part for argument in arguments_of(function) for part in _coefficients(argument)]


def _sections(rational: Rational) -> list[_Section]:
    """Each is proper. Factors of the denominator are joined only to make room for one of the numerator."""
    sections = [_Section([factor], []) for factor in rational.below.elements()]
    for factor in sorted(rational.above.elements(), key=len, reverse=True):
        sections.sort(key=lambda section: -section.room)
        while sections[0].room < len(factor) - 1:
            other = sections.pop(1)
            sections[0].below += other.below
            sections[0].above += other.above
        sections[0].above.append(factor)
    return sections


def _realised(
    parts: Parts, number: int, kind: str, above: Polynomial, below: Polynomial, x: Expr, is_last: bool
) -> Expr:
    """Adds a section's states, and returns its output."""
    order = len(below) - 1
    b = [parts.shared(over(term, below[-1])) for term in above] + [ZERO] * (len(below) - len(above))
    a = [parts.shared(over(term, below[-1])) for term in below[:-1]]
    names = [f"state {place} of section {number}" for place in range(1, order + 1)]
    y = parts.define(f"output of section {number}", plus(parts.named(names[0]), times(b[order], x)))
    for place, name in enumerate(names, 1):
        following = parts.named(names[place]) if place < order else ZERO
        value = plus(following, minus(times(b[order - place], x), times(a[order - place], y)))
        parts.add_state(name, {kind: value}, is_watched=is_last and place == 1)
    return y

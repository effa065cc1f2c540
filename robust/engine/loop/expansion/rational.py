"""A transfer function as a ratio of factors, whose coefficients are expressions.

Factors are multiplied out only where a sum needs that. So C*G/(1 + C*G) loses the factors that cancel, even unstable
ones, and (z - 0.999)^6 keeps its poles, which rounding would scatter.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import zip_longest

from robust.engine.loop.expansion.parts import Parts, over, plus, times
from robust.errors import StudyError, quoted
from robust.model import printer
from robust.model.expression import ONE, ZERO, Call, Expr, Name, Number, apply, negative, parts_of

MOST_POLES = 100

Polynomial = tuple[Expr, ...]  # the constant term comes first
VARIABLE: Polynomial = (ZERO, ONE)


@dataclass(frozen=True)
class Rational:
    """gain * exp(-dead_time * s) * the product of the factors `above` / that of those `below`."""

    gain: Expr
    above: Counter[Polynomial] = field(default_factory=Counter)
    below: Counter[Polynomial] = field(default_factory=Counter)
    dead_time: Expr = ZERO


def degree(factors: Iterable[Polynomial]) -> int:
    return sum(len(factor) - 1 for factor in factors)


class Algebra:
    """Reads expressions in `variable`. The coefficients that it makes go to `parts`."""

    def __init__(self, parts: Parts, variable: str) -> None:
        self.variable = variable
        self.shared = parts.shared
        self.divisors: list[Expr] = []  # the constant factors that it has divided by

    def read(self, expression: Expr) -> Rational:
        if Name(self.variable) not in parts_of(expression):
            return Rational(self.shared(expression))
        match expression:
            case Name():
                return Rational(ONE, Counter([VARIABLE]))
            case Call("+", terms):
                return reduce(self._sum, map(self.read, terms))
            case Call("*", factors):
                return reduce(self._product, map(self.read, factors))
            case Call("^", (base, Number(power))) if abs(power) <= MOST_POLES and power == int(power):
                factor = self.read(base) if power > 0 else self._inverse(self.read(base))
                return reduce(self._product, [factor] * abs(int(power)), Rational(ONE))
            case Call("exp", (exponent,)) if self.variable == "s":
                return self._dead_time(expression, self.read(exponent))
        raise self._refusal(expression)

    def expanded(self, factors: Iterable[Polynomial], gain: Expr = ONE) -> Polynomial:
        """Their product."""
        product: Polynomial = (gain,)
        for factor in factors:
            terms: list[Expr] = [ZERO] * (len(product) + len(factor) - 1)
            for i, a in enumerate(product):
                for j, b in enumerate(factor):
                    terms[i + j] = plus(terms[i + j], times(a, b))
            product = tuple(map(self.shared, terms))
        return product

    def _refusal(self, expression: Expr) -> StudyError:
        text = quoted(printer.text(expression).replace("**", "^"))
        return StudyError(
            f"{text} cannot be a part of a transfer function. That is a ratio of polynomials in {self.variable}, "
            f"whose powers are whole numbers up to {MOST_POLES}. One in s may have the factor exp(-L*s)."
        )

    def _dead_time(self, expression: Expr, exponent: Rational) -> Rational:
        if exponent.below or exponent.dead_time != ZERO or degree(exponent.above.elements()) > 1:
            raise self._refusal(expression)
        constant, slope = (*self.expanded(exponent.above.elements(), exponent.gain), ZERO)[:2]
        gain = ONE if constant == ZERO else self.shared(apply("exp", constant))
        return Rational(gain, dead_time=self.shared(negative(slope)))

    def _inverse(self, a: Rational) -> Rational:
        if a.gain == ZERO:
            raise StudyError("the transfer function is divided by 0. Check its denominator.")
        self.divisors.append(a.gain)
        return Rational(self.shared(over(ONE, a.gain)), a.below, a.above, self.shared(negative(a.dead_time)))

    def _product(self, a: Rational, b: Rational) -> Rational:
        above, below = a.above + b.above, a.below + b.below
        if max(degree(above.elements()), degree(below.elements())) > 2 * MOST_POLES:
            raise StudyError(f"the transfer function has more than {MOST_POLES} poles or zeros. Reduce its order.")
        gain = self.shared(times(a.gain, b.gain))
        return Rational(gain, above - below, below - above, self.shared(plus(a.dead_time, b.dead_time)))

    def _sum(self, a: Rational, b: Rational) -> Rational:
        if ZERO in (a.gain, b.gain):
            return a if b.gain == ZERO else b
        if a.dead_time != b.dead_time:
            raise StudyError(
                "a dead time must be a factor of the whole transfer function. Write a sum of tf() calls, "
                "and close a loop around one outside it."
            )
        common, below = a.above & b.above, a.below | b.below
        left, right = (self.expanded((x.above - common + (below - x.below)).elements(), x.gain) for x in (a, b))
        terms = [self.shared(plus(x, y)) for x, y in zip_longest(left, right, fillvalue=ZERO)]
        return self._product(replace(a, gain=ONE, above=common, below=below), _factored(terms))


def _factored(terms: list[Expr]) -> Rational:
    """A polynomial, with its power of the variable apart."""
    used = [power for power, term in enumerate(terms) if term != ZERO]
    if not used:
        return Rational(ZERO)
    power = Counter([VARIABLE] * used[0])
    if len(used) == 1:
        return Rational(terms[used[0]], power)
    return Rational(ONE, power + Counter([tuple(terms[used[0] : used[-1] + 1])]))

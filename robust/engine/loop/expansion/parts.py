"""What one call adds to a plant or a controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from robust.model.expression import ONE, ZERO, Call, Expr, Name, Number, apply, inverse, negative, number
from robust.model.plant import StateSpec

AT_INSTANT = Name("a control instant")  # 1 in a step that begins with one, and else 0
PERIOD = Name("time.control_period")


@dataclass(frozen=True)
class Demand:
    """A condition on a call's arguments. `problem` has a {} for each of the `shown` values."""

    condition: Expr
    problem: str
    shown: tuple[Expr, ...] = ()


@dataclass
class Parts:
    """The lets and states of the call that messages know as `name`. It was written at `key`.

    The names that are made here have spaces, so no user's name is among them. They have no dots.
    """

    name: str
    key: tuple[str, ...]
    owner: str | None
    is_sampled: bool = False  # whether it is in a controller that has control instants
    let: dict[str, Expr] = field(default_factory=dict)
    states: dict[str, StateSpec] = field(default_factory=dict)
    demands: list[Demand] = field(default_factory=list)
    cautions: list[Demand] = field(default_factory=list)  # a study that breaks one gets a warning
    constants: list[Expr] = field(default_factory=list)  # what must not change during a run
    _shared: dict[Expr, Name] = field(default_factory=dict)

    def named(self, what: str) -> Name:
        return Name(f"{what} of {self.name}")

    def define(self, what: str, value: Expr) -> Name:
        name = self.named(what)
        self.let[name.name] = value
        return name

    def add_state(self, what: str, equation: Mapping[str, Expr], is_watched: bool = False) -> None:
        """Only a state that has the size of a signal is watched for blowing up. Others may be of any size."""
        limit = {} if is_watched else {"blowup": Number(inf)}
        self.states[self.named(what).name] = StateSpec(**equation, **limit)  # type: ignore[arg-type]

    def held(self, what: str, value: Expr) -> Name:
        """`value` as it was at the last control instant."""
        self.add_state(f"last {what}", {"next": value}, is_watched=True)
        return self.define(what, apply("where", AT_INSTANT, apply("held", value), self.named(f"last {what}")))

    def delayed(self, *arguments: Expr) -> Name:
        """A call of `delay`. Its arguments get names, by which its line reads them at both ends of each step."""
        names = [self.define(what, x) for what, x in zip(("signal", "time", "past"), arguments, strict=False)]
        return self.define("line", apply("delay", *names))

    def shared(self, value: Expr) -> Expr:
        """A name for a coefficient, so that long products of polynomials stay short. Equal ones get one name."""
        if not isinstance(value, Call):
            return value
        if value not in self._shared:
            self._shared[value] = self.define(f"coefficient {len(self._shared) + 1}", value)
        return self._shared[value]


def plus(a: Expr, b: Expr) -> Expr:
    if isinstance(a, Number) and isinstance(b, Number) and abs(a.value + b.value) < inf:
        return number(a.value + b.value)
    if ZERO in (a, b):
        return a if b == ZERO else b
    return apply("+", a, b)


def minus(a: Expr, b: Expr) -> Expr:
    return ZERO if a == b else plus(a, negative(b))


def times(a: Expr, b: Expr) -> Expr:
    if isinstance(a, Number) and isinstance(b, Number) and abs(a.value * b.value) < inf:
        return number(a.value * b.value)
    if ZERO in (a, b):
        return ZERO
    if ONE in (a, b):
        return a if b == ONE else b
    return apply("*", a, b)


def over(a: Expr, b: Expr) -> Expr:
    return a if b == ONE or a == ZERO else apply("*", a, inverse(b))

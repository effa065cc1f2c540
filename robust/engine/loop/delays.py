"""A true delay of any signal, which may jump where one step meets the next.

A line keeps the signal just inside both ends of each step, and takes it to run straight between them. An instant reads
that at its delayed time. A stage of the integrator mixes the two past steps that its own overlaps, each at the stage's
place within it. That is of second order too, and keeps the area of a jump that arrives between two steps.
"""

from collections.abc import Callable

from robust.engine.graph.nodes import Node, Operand, Stage
from robust.engine.loop import devices
from robust.engine.loop.builder import Builder, CycleError
from robust.engine.loop.moment import LoopScope, Moment
from robust.errors import StudyError

ENDS = ("as a step opened", "as a step closed")  # the labels of the registers that feed a line
Signal = Callable[[LoopScope], Node]


def at_once(signal: Signal, scope: LoopScope) -> Node | None:
    """The signal's value; None if it needs, at this same moment, what is being worked out from it."""
    try:
        return signal(scope)
    except CycleError:
        return None


class Delay:
    """`signal` as it was a `time` ago. Before the start it was `initial`, or had its first value.

    Messages call the time `name`, and point to `key`. `view` gives the scope in which these are read at a moment.
    """

    def __init__(
        self,
        builder: Builder,
        signal: Signal,
        time: Signal,
        initial: Signal | None,
        name: str,
        key: tuple[str, ...],
        view: Callable[[Moment], LoopScope],
        stage: Stage = Stage.STATE,
    ) -> None:
        self.builder = builder
        self.signal = signal
        self.time = time
        self.initial = initial
        self.name = name
        self.key = key
        self.view = view
        self.stage = stage
        self._ends = [builder.graph.register(end, stage=stage) for end in ENDS]
        self._first = builder.graph.register("first", stage=stage)
        self._lines: list[devices.DelayLine] = []
        self._closes_loop = False
        builder.delays.append(self)

    def read(self, scope: LoopScope) -> Node:
        builder = self.builder
        moment = scope.moment
        time = self.time(scope)
        if time.known == 0:
            return self.signal(scope)
        present = at_once(self.signal, scope)
        self._closes_loop |= present is None
        whole, share = devices.in_steps(builder, time.maximum(0.0))
        if not self._lines:
            reach = whole + 1.0 if whole.stage == Stage.CONSTANT else builder.n
            self._lines = [devices.DelayLine(builder, end, reach, stage=self.stage) for end in self._ends]
        before = self._before_start(scope)
        place = 0.0 if moment.share is None else moment.share
        newer = self._past(whole, place, before)
        newer = newer if present is None else (whole > 0.0).select(newer, present)
        if moment.share is None:
            between = self._past(whole + 1.0, 1.0 - share, before)
        else:
            between = newer + share * (self._past(whole + 1.0, place, before) - newer)
        return time.is_nan().select(time, (share > 0.0).select(between, newer))

    def feed(self, instant: Moment, opening: Moment, closing: Moment) -> None:
        """Takes the signal at both ends of this step, and tests the time at its `instant`."""
        builder = self.builder
        time = self.time(self.view(instant))
        builder.require(time >= 0.0, f"{self.name} is {{}}. It must be 0 or more.", time, key=self.key)
        if not self._lines:
            return
        self._ends[0].next = self.signal(self.view(opening))
        self._ends[1].next = self.signal(self.view(closing))
        self._first.next = builder.starting_at(self._before_start(self.view(opening)), self._first)
        if self._closes_loop:
            problem = (
                f"{self.name} is {{}}, and nothing else breaks its loop, which would be algebraic within a step. "
                "Keep it at time.step = {} or more."
            )
            builder.require(devices.in_steps(builder, time)[0] >= 1.0, problem, time, builder.step, key=self.key)

    def _before_start(self, scope: LoopScope) -> Node:
        value = self.initial(scope.held) if self.initial else at_once(self.signal, scope.held)
        if value is None:
            raise StudyError(
                "this delay feeds itself, so its signal has no first value. Give it an initial=.", self.key
            )
        return value if value.stage == Stage.CONSTANT else self.builder.n.equals(0.0).gate(value, self._first)

    def _past(self, steps_back: Node, place: Operand, before: Node) -> Node:
        """At this place in an earlier step. That is stored a step later, when its end is known."""
        step = self.builder.n - steps_back
        opened, closed = (line.at(step + 1.0) for line in self._lines)
        self.builder.remembered.add(opened)
        value = opened if isinstance(place, float) and place == 0 else opened + (closed - opened) * place
        return (step < 0.0).select(before, value)

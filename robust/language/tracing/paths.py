"""Takes a function down each of its branches. It is run once for each path, and told what every `if` finds."""

from __future__ import annotations

import dis
import math
import sys
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NoReturn

from robust.language.tracing.merging import Merger
from robust.language.tracing.refusal import SOURCE, Untraceable
from robust.language.tracing.terms import COMPARISONS, Operand, Term, make

MOST_PATHS = 1024
MOST_DECISIONS = 200  # on one path
LONGEST_LIST = 64  # that a traced value can index. An array of floats has no limit.

Facts = dict[Term, bool]

_CURRENT: ContextVar[Path] = ContextVar("path")
_TOO_MANY = (
    f"its branches make more than {MOST_PATHS:,} paths. Write some with np.where, np.clip, min or max; or move "
    "each `if` into a function of its own, at the top level of a module, whose paths are then counted apart."
)
_ENDLESS = (
    "how often this runs depends on a traced value. Give a loop a fixed count, and make a long table an array of "
    "floats. For a parameter that is a count, use `constants`."
)


@dataclass
class Journal:
    """What a whole trace has met: each path's facts, each condition, and the first refusal, which code may swallow."""

    paths: dict[tuple[tuple[Term, bool], ...], None] = field(default_factory=dict)
    conditions: dict[Term, None] = field(default_factory=dict)
    refusal: Untraceable | None = None


class Path:
    """One run. It follows `script`, and then finds each new condition true."""

    def __init__(self, script: list[bool], facts: Facts, sizes: dict[Any, int], journal: Journal) -> None:
        self.script = script
        self.facts = dict(facts)
        self.sizes = sizes
        self.journal = journal
        self.decisions: list[tuple[Term, bool]] = []
        self.result: Any = None
        self.error: Exception | None = None
        self._index: tuple[Any, int] | None = None  # the last one that was tried: where, and its value

    def decide(self, condition: Operand) -> bool:
        if not isinstance(condition, Term):
            return bool(condition)
        if condition.op == "not":
            return not self.decide(condition.args[0])
        known = _implied(condition, self.facts)
        if known is not None:
            return known
        place = len(self.decisions)
        if place >= MOST_DECISIONS:
            refuse(_ENDLESS)
        answer = self.script[place] if place < len(self.script) else True
        self.decisions.append((condition, answer))
        self.facts[condition] = answer
        return answer

    def index(self, term: Term) -> int:
        """Tries 0, 1, 2 and so on, until an IndexError shows the table's size; and then the negative places."""
        frame: Any = sys._getframe()
        while frame.f_back and SOURCE not in frame.f_globals:
            frame = frame.f_back
        key = (frame.f_code, frame.f_lasti, term, *self.decisions)
        for fact, holds in self.facts.items():
            known = fact.args[1] if holds and fact.op == "equal" and fact.args[0] is term else None
            if isinstance(known, float) and known.is_integer():  # an earlier table has settled it
                self._index = (key, -1)
                return int(known)
        for place in self._places(key):
            if self.decide(make("equal", term, place)):
                self._index = (key, place)
                return place
        self._index = (key, -1)
        raise IndexError("the index is not in the table")

    def _places(self, key: Any) -> Iterator[int]:
        for place in count():
            if place > self.sizes.get(key, math.inf):
                break
            if place > LONGEST_LIST:
                refuse(_ENDLESS)
            yield place
        yield from range(-1, -self.sizes[key] - 1, -1)

    def run(self, function: Callable[[], Any]) -> None:
        token = _CURRENT.set(self)
        try:
            self.result = function()
        except Exception as error:
            self.error = error
        finally:
            _CURRENT.reset(token)
        if self.journal.refusal:
            raise self.journal.refusal
        self.journal.paths[tuple(self.facts.items())] = None
        if self._index and self._missed_the_table() and self._index[1] >= 0:
            self.sizes.setdefault(*self._index)

    def _missed_the_table(self) -> bool:
        if not isinstance(self.error, IndexError) or self._index is None:
            return False
        return _last_instruction(self.error) == self._index[0][:2]

    def has_no_value(self) -> bool:
        """Whether the function itself fails on this path, and not just the tracing of it."""
        if self.error is None:
            return self.result is None
        if isinstance(self.error, UnboundLocalError | ZeroDivisionError) or self._missed_the_table():
            return True
        code, offset = _last_instruction(self.error)
        return code is not None and dis.opname[code.co_code[offset]] == "RAISE_VARARGS"


def _last_instruction(error: Exception) -> tuple[Any, int]:
    """The code and the offset at which an error left the traced code."""
    found: tuple[Any, int] = (None, 0)
    link = error.__traceback__
    while link:
        if SOURCE in link.tb_frame.f_globals:
            found = (link.tb_frame.f_code, link.tb_lasti)
        link = link.tb_next
    return found


def _implied(condition: Term, facts: Facts) -> bool | None:
    """What the facts say of a condition, if it is among them or compares the same value with another number."""
    if condition in facts:
        return facts[condition]
    subject = _subject(condition)
    related = [fact for fact in facts if _subject(fact) is subject] if subject else []
    if not related:
        return None
    limits = [x for term in (condition, *related) for x in term.args if isinstance(x, float)]
    if condition.op == "equal":
        return None if all(_holds(fact, limits[0]) == facts[fact] for fact in related) else False
    trials = [x for limit in limits for x in (math.nextafter(limit, -math.inf), limit, math.nextafter(limit, math.inf))]
    answers = {_holds(condition, x) for x in trials if all(_holds(fact, x) == facts[fact] for fact in related)}
    return answers.pop() if len(answers) == 1 else None


def _subject(condition: Term) -> Term | None:
    """The value that a condition compares with a number."""
    terms = [x for x in condition.args if isinstance(x, Term)]
    return terms[0] if condition.op in COMPARISONS and len(terms) == 1 else None


def _holds(condition: Term, value: float) -> bool:
    a, b = (value if isinstance(x, Term) else x for x in condition.args)
    return a < b if condition.op == "less" else a <= b if condition.op == "less_equal" else a == b


def current() -> Path:
    path = _CURRENT.get(None)
    if path is None:
        raise TypeError("a traced value has no number, and means nothing outside of its trace")
    return path


def note(condition: Term) -> None:
    """The check will visit both of its sides, even if the code then drops it, as `is True` does."""
    if path := _CURRENT.get(None):
        path.journal.conditions[condition] = None


def refuse(problem: str) -> NoReturn:
    journal = current().journal
    error = Untraceable(problem)
    if journal.refusal is None:
        stack = reversed(list(traceback.walk_stack(sys._getframe())))
        error.places = [(frame.f_code.co_filename, line) for frame, line in stack if SOURCE in frame.f_globals]
        journal.refusal = error
    raise error


def explore(function: Callable[[], Any], journal: Journal, facts: Facts) -> Iterator[Path]:
    """Each path that `facts` leave open, depth first."""
    script: list[bool] = []
    sizes: dict[Any, int] = {}
    for _ in range(MOST_PATHS):
        path = Path(script, facts, sizes, journal)
        path.run(function)
        yield path
        script = [answer for _, answer in path.decisions]
        while script and not script[-1]:
            script.pop()
        if not script:
            return
        script[-1] = False
    raise Untraceable(_TOO_MANY)


Outcome = tuple[list[Operand] | None, Operand]  # the values, and the condition under which there are any


def joined(paths: list[tuple[Path, list[Operand] | None]], depth: int = 0) -> Outcome:
    """One set of values for all paths, given those of each. A path that fails has None."""
    first, values = paths[0]
    if len(paths) == 1:
        return values, values is not None
    decisions = [path.decisions[depth] if depth < len(path.decisions) else None for path, _ in paths]
    condition = first.decisions[depth][0]
    if set(decisions) != {(condition, True), (condition, False)}:
        raise Untraceable("it takes other branches when it is called again with the same values.")
    split = decisions.index((condition, False))
    yes, yes_if = joined(paths[:split], depth + 1)
    no, no_if = joined(paths[split:], depth + 1)
    merger = Merger(condition)
    defined = merger.merge(yes_if, no_if)
    if yes is None or no is None:
        return no if yes is None else yes, defined
    return list(map(merger.merge, yes, no)), defined

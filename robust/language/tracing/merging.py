"""Joins the two sides of a branch, so that what they have in common is computed once."""

from robust.language.tracing.terms import Operand, Term, make

Pair = tuple[Operand, Operand]

_DEEPEST = 100
_NEAR = 4  # levels


class Merger:
    """Makes where(c, f(a), f(b)) into f(where(c, a, b)). Branches in a row then add up, and do not multiply."""

    def __init__(self, condition: Term) -> None:
        self._condition = condition
        self._differences: dict[Pair, Pair] = {}
        self._merged: dict[Pair, Operand] = {}

    def merge(self, yes: Operand, no: Operand) -> Operand:
        if yes == no:
            return yes
        pair = (yes, no)
        if pair not in self._merged:
            if self._difference(pair, 0) == pair:
                self._merged[pair] = make("where", self._condition, yes, no)
            else:
                assert isinstance(yes, Term)
                assert isinstance(no, Term)
                self._merged[pair] = make(yes.op, *map(self.merge, yes.args, no.args))
        return self._merged[pair]

    def _difference(self, pair: Pair, depth: int) -> Pair:
        """The one pair of parts in which the two sides differ. If there are several, the sides themselves."""
        if pair not in self._differences:
            found = {self._difference(part, depth + 1) for part in _parts(pair)} if depth < _DEEPEST else set()
            self._differences[pair] = found.pop() if len(found) == 1 else pair
        return self._differences[pair]


def _parts(pair: Pair) -> list[Pair]:
    """The arguments that differ, if both sides are the same operation and a choice may move into it."""
    yes, no = pair
    if not isinstance(yes, Term) or not isinstance(no, Term) or yes.op != no.op:
        return []
    if yes.op == "lookup" and yes.args[:-1] != no.args[:-1]:
        return []
    if yes.op == "^" and yes.args[1] != no.args[1]:
        return []
    if _is_built_on(yes, no) or _is_built_on(no, yes):  # as after `if ...: total += x`, where the old total is shared
        return []
    return [(a, b) for a, b in zip(yes.args, no.args, strict=True) if a != b]


def _is_built_on(whole: Operand, part: Term, levels: int = _NEAR) -> bool:
    if not isinstance(whole, Term) or levels == 0:
        return False
    return any(x is part or _is_built_on(x, part, levels - 1) for x in whole.args)

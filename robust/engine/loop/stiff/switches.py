"""The jumps of some rates, each with a position between its two sides, so that states can slide along one."""

from collections.abc import Mapping, Sequence

from robust.engine.graph.derivative import derivative
from robust.engine.graph.nodes import Node, reachable
from robust.engine.graph.operations import PURE

# The terms of a sum, with their signs. A rate jumps where the sum is 0.
Surface = tuple[tuple[Node, float], ...]

_SWITCHES = ("sign", "<", "<=")


class Jump:
    """An unknown of Newton's method. Beyond -1 or 1 the states are on that side, and between them they slide."""

    def __init__(self, surface: Surface, guesses: Sequence[Node]) -> None:
        first, *rest = (term if weight == 1 else term * weight for term, weight in surface)
        self.distance = sum(rest, first)
        self.guesses = guesses
        used = set(reachable([self.distance]))
        self.slopes = {column: derivative(self.distance, x) for column, x in enumerate(guesses) if x in used}
        self.carried = first.graph.fresh("carried").named("position")
        self.position = self.carried.clip(-1.0, 1.0)
        self.is_free = abs(self.carried) <= 1.0

    def first_position(self, starts: Sequence[Node]) -> Node:
        """On the side that the states start from."""
        new = dict(zip(self.guesses, starts, strict=True))
        for node in reachable([self.distance]):
            if any(argument in new for argument in node.args):
                new[node] = node.graph.apply(node.op, *(new.get(argument, argument) for argument in node.args))
        return new.get(self.distance, self.distance).apply("sign") * 2.0

    def linearised(self, index: int) -> tuple[dict[int, Node], Node]:
        """Its row of Newton's matrix, and its residual."""
        row = {column: self.is_free.select(-slope, 0.0) for column, slope in self.slopes.items()}
        return row | {index: self.is_free.select(0.0, 1.0)}, self.is_free.select(-self.distance, 0.0)

    def updated(self, index: int, corrections: Sequence[Node], tolerance: float) -> tuple[Node, Node]:
        """The next position, and whether it has settled."""
        distance = self.distance
        for column, slope in self.slopes.items():
            distance = distance - slope * corrections[column]
        crosses = distance * self.position <= 0.0
        new = self.is_free.select(self.carried - corrections[index], crosses.select(self.position, self.carried))
        settled = (self.is_free & (abs(corrections[index]) <= tolerance)) | (~self.is_free & ~crosses)
        return new, settled


def surfaces(rate: Node, states: Sequence[Node]) -> list[Surface]:
    """Those that the rate jumps at, and that depend on the states."""
    moving = set(states)
    found = []
    for node in reachable([rate]):
        if any(argument in moving for argument in node.args):
            moving.add(node)
            if node.op in _SWITCHES and (surface := _surface(node)[0]):
                found.append(surface)
    return list(dict.fromkeys(found))


def relaxed(root: Node, positions: Mapping[Surface, Node]) -> Node:
    """`root` with a position from -1 to 1 in place of the sign of each surface. A mask becomes a share of 0 to 1."""
    new: dict[Node, Node] = {}
    shares: dict[Node, Node] = {}

    def share(mask: Node) -> Node:
        return shares.get(mask) or new.get(mask, mask).select(1.0, 0.0)

    for node in reachable([root]):
        arguments = [new.get(argument, argument) for argument in node.args]
        surface, side = _surface(node) if node.op in _SWITCHES else ((), 0.0)
        if surface in positions and node.op == "sign":
            new[node] = positions[surface] * side
        elif surface in positions:
            shares[node] = (positions[surface] * side + 1.0) * 0.5
        elif not any(argument in shares for argument in node.args):
            if node.op in PURE and arguments != list(node.args):
                new[node] = node.graph.apply(node.op, *arguments)
        elif node.op == "negate":
            shares[node] = 1.0 - share(node.args[0])
        elif node.op in ("&", "|"):
            shares[node] = (Node.minimum if node.op == "&" else Node.maximum)(*map(share, node.args))
        elif node.op == "truth":
            new[node] = share(node.args[0])
        elif node.op in ("select", "gate"):
            weight, yes, no = share(node.args[0]), *arguments[1:]
            mixed = weight * yes + (1.0 - weight) * no
            new[node] = mixed.is_nan().select((weight > 0.5).select(yes, no), mixed)  # one side may have no value
    return new.get(root, root)


def _surface(switch: Node) -> tuple[Surface, float]:
    """a - b and b - a are one surface. Also returns on which side of it the switch is positive, or true."""
    weights: dict[Node, float] = {}
    pending = [(switch.args[-1], 1.0), *((argument, -1.0) for argument in switch.args[:-1])]
    while pending:
        node, weight = pending.pop()
        if node.op in ("+", "-", "minus") and len(weights) + len(pending) < 32:
            pending += [(x, weight) for x in node.args[:-1]] + [(node.args[-1], weight if node.op == "+" else -weight)]
        elif not node.is_literal(0.0):
            weights[node] = weights.get(node, 0.0) + weight
    terms = sorted(((node, weight) for node, weight in weights.items() if weight), key=lambda term: term[0].index)
    side = -1.0 if terms and terms[0][1] < 0 else 1.0
    return tuple((node, weight * side) for node, weight in terms), side

"""Tells whether a loop has a derivative: it has none where it keeps switching, or sits on a switch."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from robust.engine.graph.derivative import derivatives, shifted
from robust.engine.graph.nodes import Node, reachable
from robust.engine.loop.linear.views import Views


class Switch(NamedTuple):
    """Masks: it has switched since the last step in a way that matters; it is just on its edge."""

    has_switched: Node
    is_on_edge: Node
    is_jump: bool = True


class Switches:
    """Those of the nodes between the `stand_ins` and the `equations` that jump, or have an infinite slope."""

    def __init__(self, views: Views, equations: Sequence[Node], stand_ins: Collection[Node]) -> None:
        self.views = views
        self.graph = views.graph
        self.equations = equations
        self.stand_ins = stand_ins
        self.moving = set(stand_ins)
        nodes = reachable([*equations, *views.duties], self._arguments)
        for node in nodes:
            if any(x in self.moving for x in self._arguments(node)):
                self.moving.add(node)
        self.nodes = [node for node in nodes if node in self.moving and node not in stand_ins]
        self.found = list(self._switches())

    def _arguments(self, node: Node) -> Sequence[Node]:
        return () if node.op == "frozen" else node.args

    @property
    def is_flat(self) -> Node:
        """Whether anything may block a small change now, for another reason than a gain of 0."""
        masks = [*self.views.flat, self.graph.node(any(switch.is_jump for switch in self.found))]
        for node in self.nodes:
            if node.op in ("at_least", "at_most"):
                masks.append(~node.equals(node.args[0]))
            elif node.op in ("tanh", "erf"):
                masks.append(abs(node.args[0]) > 5.0)
        is_tabled = any(node.index in nodes for node in self.nodes for nodes in self.views.smooth)
        return self.graph.any([*masks, self.graph.node(is_tabled)])

    def _switches(self) -> Iterator[Switch]:
        never = self.graph.node(False)
        for duty in self.views.duties:
            if duty in self.moving:
                yield Switch(never, self.graph.node(True))
        for node in self.nodes:
            if any(node.index in nodes for nodes in self.views.smooth):
                continue
            if node.op == "sign":
                # sign(v) * v^2 does not jump.
                matters = self._matters(node, node.args[0], 0.0)
                yield Switch(self._changed(node) & matters, node.equals(0.0) & matters)
            elif node.op in ("floor", "rint", "truth"):
                yield Switch(self._changed(node) & self._matters(node), never)
            elif node.op == "select" and node.args[0] in self.moving and not _is_nan(node.args[1]):
                # Pieces that meet change their order as they cross.
                mask, yes, no = node.args
                jumps = (yes - no) * self._last(yes - no) > 0.0
                yield Switch(self._changed(mask.select(1.0, 0.0)) & jumps & self._matters(node), never)
            elif node.op in ("abs", "at_least", "at_most"):
                edge = 0.0 if node.op == "abs" else node.args[1]
                yield Switch(never, node.args[0].equals(edge) & self._matters(node), is_jump=False)
            elif root := _steep_root(node):
                side, is_steep = root
                matters = is_steep & self._matters(node, side, 1.0)
                yield Switch(self._changed(side) & matters, side.equals(0.0) & matters)

    def _last(self, x: Node) -> Node:
        register = self.graph.register("last", math.nan, varying=x.varying)
        register.next = x
        return register

    def _changed(self, x: Node) -> Node:
        return abs(x - self._last(x)) > 0.0

    def _matters(self, node: Node, other: Node | None = None, value: float = 0.0) -> Node:
        """Whether an equation depends on `node`; if given, when an `other` node has this `value`."""
        slopes = [x for x in derivatives(self.equations, node, given=self.stand_ins) if not x.is_literal(0.0)]
        if other is not None:
            slopes = [shifted(slope, other, self.graph.node(value)) for slope in slopes]
        return self.graph.any(~slope.equals(0.0) for slope in slopes)


def _is_nan(node: Node) -> bool:
    return node.op == "literal" and math.isnan(node.known)


def _steep_root(node: Node) -> tuple[Node, Node] | None:
    """For a root of abs(x), or a cube root: the sign of x, and whether the slope is infinite where that changes."""
    if node.op == "cbrt":
        return node.args[0].apply("sign"), node.graph.node(True)
    if node.op in ("sqrt", "power") and node.args[0].op == "abs":
        is_steep = node.graph.node(True) if node.op == "sqrt" else node.args[1] < 1.0
        return node.args[0].args[0].apply("sign"), is_steep
    return None

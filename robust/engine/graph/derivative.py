"""How a node moves with a variable: its symbolic derivative, and its value a little further on."""

from collections.abc import Callable, Collection, Sequence

from robust.engine.graph.nodes import Node, reachable
from robust.engine.graph.operation import OPERATIONS, Derivative, flat

_STRUCTURE = ("iterate", "outcome", "clock")


def derivative(
    root: Node, variable: Node, beside: Callable[[Node], Node] = lambda x: x, given: Collection[Node] = ()
) -> Node:
    """The slope of `root` by `variable`, while the nodes that are `given` stay as they are.

    At a kink it is that of the piece that holds where `beside` takes a node.
    """
    return derivatives([root], variable, beside, given)[0]


def derivatives(
    roots: Sequence[Node], variable: Node, beside: Callable[[Node], Node] = lambda x: x, given: Collection[Node] = ()
) -> list[Node]:
    """The `derivative` of each of the `roots`, in one pass."""
    slopes = {variable: variable.graph.node(1.0)}
    for node in reachable(roots, lambda node: () if node is variable or node in given else node.args):
        if node is not variable and node not in given and any(arg in slopes for arg in node.args):
            slope = _rule(node)(node, [slopes.get(arg) for arg in node.args], beside)
            if slope is not None:
                slopes[node] = slope
    return [slopes.get(root, variable.graph.node(0.0)) for root in roots]


def shifted(root: Node, variable: Node, value: Node) -> Node:
    """`root` with `value` for `variable`, along its present piece: what is piecewise constant stays as it is."""
    moved = {variable: value}
    for node in reachable([root], lambda node: () if node is variable else node.args):
        if node is variable or not any(arg in moved for arg in node.args):
            continue
        args = [moved.get(arg, arg) for arg in node.args]
        if node.op == "mod":
            a, b = node.args
            new_a, new_b = args
            moved[node] = (
                node + (new_a - a) if new_b is b else node + (new_a - a - (a / b).apply("floor") * (new_b - b))
            )
        elif _rule(node) is not flat:
            moved[node] = root.graph.apply(node.op, *args)
    return moved.get(root, root)


def _rule(node: Node) -> Derivative:
    """How to differentiate a node. An iteration's outcome and the clock are no operations, and count as given."""
    return flat if node.op in _STRUCTURE else OPERATIONS[node.op].derivative

"""Questions about a graph that decide where in the kernel each node is computed."""

from collections.abc import Callable, Iterable, Sequence

from robust.engine.graph.nodes import Node, Stage, dependencies, operands, reachable
from robust.engine.graph.operation import OPERATIONS
from robust.engine.graph.operations import PURE

_CHEAP = ("+", "-", "*", "floor")


def eager_arguments(node: Node) -> Sequence[Node]:
    """Those that must be at hand before the node's own `if` or `for`."""
    if node.op == "iterate":
        return node.args[: len(node.data)]
    return node.args[:1] if node.op == "gate" else operands(node)


def batches(roots: Iterable[Node], is_at_hand: Callable[[Node], bool]) -> list[list[Node]]:
    """What remains to be computed for `roots`, in order. A batch is one node, or the gates that share an `if`.

    A gate joins the last `if` on its condition, unless it needs something that is computed after that.
    """
    result: list[list[Node]] = []
    places: dict[Node, int] = {}
    last_if: dict[Node, int] = {}
    for node in reachable(roots, lambda node: () if is_at_hand(node) else eager_arguments(node)):
        if is_at_hand(node):
            continue
        place = len(result)
        if node.op == "gate":
            needs = reachable(node.args, lambda x: () if x in places or is_at_hand(x) else operands(x))
            ready = max((places.get(x, -1) for x in needs), default=-1)
            earlier = last_if.get(node.args[0], place)
            place = last_if[node.args[0]] = earlier if ready <= earlier else place
        if place == len(result):
            result.append([])
        result[place].append(node)
        places[node] = place
    return result


def last_uses(order: list[list[Node]]) -> dict[Node, int]:
    """For each register, the place in `order` of the last batch that reads it."""
    placed = {node for batch in order for node in batch}
    last = {}
    for place, batch in enumerate(order):
        inside = reachable(
            (arg for node in batch for arg in operands(node)), lambda x: () if x in placed else operands(x)
        )
        last.update({node: place for node in inside if node.op == "register"})
    return last


def is_mask(node: Node) -> bool:
    return OPERATIONS[node.op].is_mask


def is_rare(condition: Node) -> bool:
    """Whether it marks one of the first steps, or something that a lane meets on its way, such as a fault."""
    if condition.op in ("==", "<"):
        count, limit = condition.args
        return count.op == "register" and limit.op == "literal"
    return condition.op == "any_lane" and condition.stage != Stage.CONSTANT


def signals_of_time(nodes: list[Node], counter: Node) -> list[Node]:
    """The costly values that depend only on the step `counter`, and that the rest of the graph uses.

    All lanes share them, so they can be computed for many steps at once, with one step in each lane.
    """
    cost = {counter: 0}
    for node in nodes:
        timed = [arg for arg in node.args if arg.stage != Stage.CONSTANT]
        if node.op in PURE and node.op != "gate" and not node.varying and timed and all(arg in cost for arg in timed):
            cost[node] = min(sum(cost[arg] for arg in timed) + (1 if node.op in _CHEAP else 3), 4)
    used = {arg for node in nodes if node not in cost for arg in dependencies(node)}
    return [node for node in nodes if node in cost and node in used and cost[node] > 3]

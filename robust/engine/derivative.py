"""How a node moves with a variable: its symbolic derivative, and its value a little further on."""

from collections.abc import Callable

from robust.engine.graph import Node, Operand, reachable

# Operation: its partial derivatives, from the node and its arguments. What is not listed is piecewise constant.
_PARTIALS: dict[str, Callable[..., tuple[Operand, ...]]] = {
    "+": lambda y, a, b: (1.0, 1.0),
    "-": lambda y, a, b: (1.0, -1.0),
    "*": lambda y, a, b: (b, a),
    "/": lambda y, a, b: (1.0 / b, -y / b),
    "fma": lambda y, a, b, c: (b, a, 1.0),
    "minus": lambda y, x: (-1.0,),
    "absolute": lambda y, x: (x.apply("sign"),),
    "sqrt": lambda y, x: (0.5 / y,),
    "exp": lambda y, x: (y,),
    "log": lambda y, x: (1.0 / x,),
    "sin": lambda y, x: (x.apply("cos"),),
    "cos": lambda y, x: (-x.apply("sin"),),
    "tanh": lambda y, x: (1.0 - y * y,),
    "power": lambda y, a, b: (b * a.apply("power", b - 1.0), y * a.apply("log")),
    "mod": lambda y, a, b: (1.0, -(a / b).apply("floor")),
}


def derivative(root: Node, variable: Node, beside: Callable[[Node], Node] = lambda x: x) -> Node:
    """At a kink of abs, min, max or clip it is the slope of the piece that holds where `beside` takes a node."""
    slopes = {variable: root.graph.node(1.0)}
    for node in reachable([root], lambda node: () if node is variable else node.args):
        if node is not variable and any(arg in slopes for arg in node.args):
            slope = _chain_rule(node, [slopes.get(arg) for arg in node.args], beside)
            if slope is not None:
                slopes[node] = slope
    return slopes.get(root, root.graph.node(0.0))


def shifted(root: Node, variable: Node, value: Node) -> Node:
    """`root` with `value` for `variable`, along its present piece: what is piecewise constant stays as it is."""
    moved = {variable: value}
    for node in reachable([root], lambda node: () if node is variable else node.args):
        if node is variable or not any(arg in moved for arg in node.args):
            continue
        args = [moved.get(arg, arg) for arg in node.args]
        if node.op == "mod":
            (a, b), (new_a, new_b) = node.args, args
            moved[node] = (
                node + (new_a - a) if new_b is b else node + (new_a - a - (a / b).apply("floor") * (new_b - b))
            )
        elif node.op in (*_PARTIALS, "select", "gate", "at_least", "at_most"):
            moved[node] = root.graph.apply(node.op, *args)
    return moved.get(root, root)


def _chain_rule(node: Node, inner: list[Node | None], beside: Callable[[Node], Node]) -> Node | None:
    if node.op in ("select", "gate"):
        return node.args[0].select(inner[1] or 0.0, inner[2] or 0.0) if inner[1] or inner[2] else None
    if node.op in ("at_least", "at_most"):
        x, bound = map(beside, node.args)
        return (x < bound if node.op == "at_least" else x > bound).select(inner[1] or 0.0, inner[0] or 0.0)
    if node.op not in _PARTIALS:
        return None
    partials = _PARTIALS[node.op](node, *(map(beside, node.args) if node.op == "absolute" else node.args))
    terms = [slope * partial for slope, partial in zip(inner, partials, strict=True) if slope]
    total = sum(terms[1:], terms[0])
    # sqrt(max(x, 0)) is flat where x < 0, although the chain rule says 0 * inf.
    return inner[0].equals(0.0).select(0.0, total) if node.op == "sqrt" and inner[0] else total

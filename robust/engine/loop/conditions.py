"""Conditions of the language. Each is 1, 0, or NaN where it cannot be told."""

from collections.abc import Callable

from robust.engine.graph.nodes import Node

RELATIONS: dict[str, Callable[[Node, Node], Node]] = {
    "less": Node.__lt__,
    "less_equal": Node.__le__,
    "greater": Node.__gt__,
    "greater_equal": Node.__ge__,
    "equal": Node.equals,
    "unequal": lambda a, b: (a < b) | (a > b),
}


def holds(x: Node) -> Node:
    """The lanes in which x is true: neither zero nor NaN."""
    return x.args[0] if x.op == "truth" else abs(x) > 0.0


def unknown(x: Node) -> Node:
    return x.args[1] if x.op == "truth" else x.is_nan()


def compare(relation: str, a: Node, b: Node) -> Node:
    """1 or 0; or NaN if a side is, so that a comparison hides no NaN."""
    return RELATIONS[relation](a, b).apply("truth", a.is_nan() | b.is_nan())


def logical_not(x: Node) -> Node:
    return (~holds(x) & ~unknown(x)).apply("truth", unknown(x))


def logical_or(a: Node, b: Node) -> Node:
    """True if one side is, whatever the other: `x <= 0 or log(x) > 1` is never NaN."""
    either = holds(a) | holds(b)
    return either.apply("truth", (unknown(a) | unknown(b)) & ~either)


def logical_and(a: Node, b: Node) -> Node:
    undecided = (unknown(a) | unknown(b)) & (holds(a) | unknown(a)) & (holds(b) | unknown(b))
    return (holds(a) & holds(b)).apply("truth", undecided)

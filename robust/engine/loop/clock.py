"""Tells whether a loop's controller is continuous, before its graph is built."""

from robust.engine.graph.nodes import Graph, Node
from robust.engine.loop.description import Loop
from robust.engine.loop.scope import Scope
from robust.errors import StudyError
from robust.model.names import definitions


class _Settings(Scope):
    def __init__(self, loop: Loop) -> None:
        super().__init__(Graph())
        self.loop = loop
        self.unread = definitions(loop.system)
        self.values: dict[str, Node] = {}

    def name(self, name: str) -> Node:
        if name not in self.values:
            definition = self.unread.pop(name, None)
            value = definition.value if definition and name not in self.loop.varied else None
            self.values[name] = self.graph.varied(name) if value is None else self.lower(value)
        return self.values[name]


def is_continuous(loop: Loop) -> bool:
    """Whether the control period is 0 in every scenario."""
    try:
        return loop.is_continuous or _Settings(loop).name("time.control_period").known == 0
    except StudyError:  # building the loop says what is wrong, and where
        return False

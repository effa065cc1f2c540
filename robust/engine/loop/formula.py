"""An expression of named arrays, evaluated outside a kernel: a requirement, or an objective."""

from collections.abc import Collection, Mapping
from typing import Any

from robust.engine.graph.nodes import Graph, Node, evaluate, varied_in
from robust.engine.loop.scope import Scope
from robust.errors import StudyError, suggestion
from robust.model.expression import Expr


class Formula(Scope):
    def __init__(self, expression: Expr, known: Collection[str]) -> None:
        super().__init__(Graph())
        self.known = known
        self._root = self.lower(expression)
        self.names = varied_in([self._root])
        self.is_condition = self._root.op == "truth"

    def name(self, name: str) -> Node:
        if not self.known:
            raise StudyError(f'expected a number, got the name "{name}".')
        if name not in self.known:
            remedy = 'Define one under [metrics], as in peak = { max = "abs(x)" }.'
            hint = (
                f"Use {name}.final, or a metric of it. {remedy}"
                if f"{name}.final" in self.known
                else suggestion(name, self.known, remedy)
            )
            raise StudyError(f'"{name}" is not a metric or a constant. {hint}')
        return self.graph.varied(name)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return evaluate(self._root, values)

"""Replaces each call that has a memory, in a plant and in its running controller."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import count
from typing import Any, TypeVar

from robust.engine.loop.description import Loop
from robust.engine.loop.expansion.parts import Parts
from robust.engine.loop.expansion.pid import pid
from robust.engine.loop.expansion.transfer import transfer
from robust.errors import located
from robust.model.code import Code
from robust.model.expression import Call, Expr, Name, function_of, parts_of
from robust.model.names import definitions, equations
from robust.model.plant import PlantSpec
from robust.model.system import ControllerSpec, SystemSpec

Spec = TypeVar("Spec", PlantSpec, ControllerSpec)


EXPANDED = {"tf": transfer, "pid": pid, "delay": Parts.delayed}


@dataclass(frozen=True)
class Expansion:
    """A system with the parts of its `calls` among its lets and states."""

    system: SystemSpec
    calls: list[Parts]


def expanded(loop: Loop, more: list[Parts], is_continuous: bool) -> Expansion:
    """`more` are other parts to add to the plant."""
    system = loop.system
    if not more and not any(function_of(part) in EXPANDED for x, _ in equations(system) for part in parts_of(x)):
        return Expansion(system, [])
    expander = _Expander(list(more), is_continuous)
    plant = expander.within(system.plant, ("plant",), None)
    controllers = dict(system.controllers)
    if loop.controller in controllers:
        key = ("controller", loop.controller)
        controllers[loop.controller] = expander.within(controllers[loop.controller], key, loop.controller)
    known = definitions(system)
    settings = dict(system.set)
    for name, value in system.set.items():
        if known[name].owner in (None, loop.controller) and known[name].owner != "open":
            settings[name] = expander.within(value, known[name].key, known[name].owner)
    if loop.controller in controllers:
        controllers[loop.controller] = expander.completed(controllers[loop.controller], loop.controller)
    system = replace(system, plant=expander.completed(plant, None), controllers=controllers, set=settings)
    return Expansion(system, expander.calls)


class _Expander:
    def __init__(self, calls: list[Parts], is_continuous: bool) -> None:
        self.calls = calls
        self.is_continuous = is_continuous
        self._names: set[tuple[str | None, str]] = set()

    def within(self, value: Any, key: tuple[str, ...], owner: str | None) -> Any:
        """A spec, a table or an expression, with its calls replaced."""
        if isinstance(value, Expr):
            with located(*key):
                return self._replaced(value, key, owner)
        if isinstance(value, Mapping):
            return {name: self.within(entry, (*key, name), owner) for name, entry in value.items()}
        if not is_dataclass(value) or isinstance(value, type | Code):
            return value
        changes = {x.name: self.within(getattr(value, x.name), (*key, x.name), owner) for x in fields(value)}
        return replace(value, **changes)

    def completed(self, spec: Spec, owner: str | None) -> Spec:
        calls = [parts for parts in self.calls if parts.owner == owner]
        let = {name: value for parts in calls for name, value in parts.let.items()}
        states = {name: state for parts in calls for name, state in parts.states.items()}
        return replace(spec, let={**spec.let, **let}, states={**spec.states, **states})

    def _replaced(self, expression: Expr, key: tuple[str, ...], owner: str | None) -> Expr:
        if not isinstance(expression, Call):
            return expression
        function = expression.function
        # In a transfer function, s and z are not the names that another call would take them for.
        inner = 1 if function == "tf" else len(expression.arguments)
        arguments = [
            *(self._replaced(x, key, owner) for x in expression.arguments[:inner]),
            *expression.arguments[inner:],
        ]
        if function not in EXPANDED:
            return Call(function, tuple(arguments))
        parts = Parts(self._new_name(function, key, owner), key, owner, owner is not None and not self.is_continuous)
        self.calls.append(parts)
        parts.let[parts.name] = EXPANDED[function](parts, *arguments)  # type: ignore[operator]
        return Name(parts.name)

    def _new_name(self, function: str, key: tuple[str, ...], owner: str | None) -> str:
        """Such as "tf() in y", and then "tf() 2 in y"."""
        words = [word for word in key[1 if key[0] == "set" else 2 if owner is None else 3 :] if word != "value"]
        place = " ".join(words).replace(".", " ") or "value"
        names = (
            f"{function}() {number} in {place}" if number > 1 else f"{function}() in {place}" for number in count(1)
        )
        name = next(name for name in names if (owner, name) not in self._names)
        self._names.add((owner, name))
        return name

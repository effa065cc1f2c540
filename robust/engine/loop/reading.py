"""Which names an expression reads, directly or through others. That follows from its text, and not from any value."""

from collections.abc import Callable, Collection, Iterator

from robust.model.expression import Expr, Name, names_in
from robust.model.names import definitions
from robust.model.system import SystemSpec


class Reading:
    """In a loop that `controller` closes. That one's names are given with its prefix."""

    def __init__(self, system: SystemSpec, controller: str, varied: Collection[str]) -> None:
        plant = system.plant
        law = system.laws[controller]
        self._controller = controller
        self._own = {*law.parameters, *law.states, *law.let}
        self._meanings: dict[str, list[str]] = {}
        for name, definition in definitions(system).items():
            if definition.value is not None and name not in varied:
                self._meanings[name] = self.direct(definition.value, definition.owner)
        for name, sensor in {**plant.outputs, **plant.sensors}.items():
            self._meanings[name] = self.direct(sensor.value or Name(name), None)
            self._meanings[f"{name}.error"] = [name, f"{name}.reference"]
            self._meanings[f"{name}.reference_rate"] = [f"{name}.reference", "t"]
        self._meanings |= {name: self.direct(value, None) for name, value in plant.let.items()}
        self._meanings |= {f"{controller}.{name}": self.direct(x, controller) for name, x in law.let.items()}
        self._equations = {name: self.direct(state.equation, None) for name, state in plant.states.items()}
        for name, state in law.states.items():
            self._equations[f"{controller}.{name}"] = self.direct(state.equation, controller)

    def direct(self, expression: Expr, owner: str | None) -> list[str]:
        names = names_in(expression)
        if owner != self._controller:
            return names
        return [f"{owner}.{name}" if name.partition(".")[0] in self._own else name for name in names]

    def through(self, names: Collection[str], states: Collection[str] = ()) -> set[str]:
        """`names`, and all that they are defined by. Only for these `states` is their equation followed."""
        found = set(names)
        pending = list(names)
        while pending:
            fresh = set(self._defining(pending.pop(), states)) - found
            found |= fresh
            pending += fresh
        return found

    def in_order(self, name: str, is_wanted: Callable[[str], bool]) -> list[str]:
        """The wanted names that `name` is defined by, each after those that define it."""
        name = name if name in self._meanings else f"{self._controller}.{name}"
        order, seen = [], {name}
        pending = [(name, iter(self._meanings.get(name, ())))]
        while pending:
            other = next((x for x in pending[-1][1] if x not in seen and is_wanted(x)), None)
            if other is None:
                order.append(pending.pop()[0])
            else:
                seen.add(other)
                pending.append((other, iter(self._meanings.get(other, ()))))
        return order[:-1]

    def of_state(self, name: str) -> set[str]:
        """What its rate or next value reads."""
        return self.through(self._equations[name])

    def _defining(self, name: str, states: Collection[str]) -> Iterator[str]:
        yield from self._meanings.get(name, ())
        if name in states:
            yield from self._equations[name]

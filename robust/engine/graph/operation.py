"""What there is to know of an operation, in one definition. Each file in `operations` makes some."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

# Takes a node, the slopes of its arguments (None where one does not move), and a function that gives a node's value
# just beside a kink. Returns the node's slope, or None if it does not move.
Derivative = Callable[[Any, Sequence[Any], Callable[[Any], Any]], Any]


@dataclass(frozen=True, kw_only=True)
class Operation:
    """An operation of a graph. Making one adds it to OPERATIONS.

    Attributes
    ----------
    name : str
        What nodes call it.
    arguments : str
        Their names, with commas between.
    value : callable or None
        What it computes, in NumPy. None if that needs a running kernel.
    derivative : callable
        Usually `partials(...)`; or `flat`, if it is piecewise constant.
    cost : int
        About how many vector instructions' time it takes. The size of tasks follows from this.
    code : callable
        What it computes, on `lanes.Value`s.
    in_language : bool
        Whether users may call it by its name. If SymPy has a function of that name, it must be the same one.
    exact : bool
        Whether `value` gives the bits of `code` on every CPU, so that a kernel's structure may depend on it.
    keeps_finite : bool
        Whether finite arguments always give a finite result, overflow aside.
    is_mask : bool
        Whether it gives true or false, and not a number.
    length : int
        If it is long, about how many instructions it has. Such code is not copied to every place that uses it.
    array : str
        The array of the kernel that it works on. Its code then also takes that first, and the lanes' numbers last.
    """

    name: str
    arguments: str
    value: Callable[..., Any] | None
    derivative: Derivative
    cost: int
    code: Callable[..., Any]
    in_language: bool = False
    exact: bool = False
    keeps_finite: bool = False
    is_mask: bool = False
    length: int = 0
    array: str = ""

    def __post_init__(self) -> None:
        if self.name in OPERATIONS:
            raise TypeError(f"the operation {self.name} is defined twice")
        if self.value is None and (self.in_language or self.exact):
            raise TypeError(f"the operation {self.name} needs a value")
        try:
            inspect.signature(self.code).bind(*range(self.count + (2 if self.array else 0)))
        except TypeError:
            raise TypeError(f"the code of the operation {self.name} does not take {self.arguments}") from None
        OPERATIONS[self.name] = self

    @property
    def count(self) -> int:
        """How many arguments it has."""
        return len(self.arguments.split(","))


OPERATIONS: dict[str, Operation] = {}


def flat(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> None:
    """The derivative of what is piecewise constant."""


def partials(each: Callable[..., Sequence[Any]]) -> Derivative:
    """The chain rule. `each` takes the result and the arguments as nodes, and gives the derivative by each argument."""

    def derivative(node: Any, slopes: Sequence[Any], beside: Callable[[Any], Any]) -> Any:
        factors = each(node, *node.args)
        terms = [slope * factor for slope, factor in zip(slopes, factors, strict=True) if slope]
        return sum(terms[1:], terms[0])

    return derivative

"""What the public classes of a model have in common: each is checked into a spec, and shows that with SymPy's types."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from robust.language.readers import Frozen, read_expression
from robust.language.records import Record, read_record
from robust.model.expression import Expr

if TYPE_CHECKING:
    import sympy

# What may be given for an expression. Read back from a model, it is always SymPy's.
Expression: TypeAlias = "str | float | sympy.Expr"

_PARTS: dict[type, type[Part]] = {}  # by their specs


@dataclasses.dataclass(frozen=True)
class Part(Record):
    """A plant, a state or the like, as users make and see it. All other code works on its spec."""

    _SPEC: ClassVar[type]

    def __init_subclass__(cls) -> None:
        _PARTS.setdefault(cls._SPEC, cls)

    def __post_init__(self) -> None:
        super().__post_init__()
        values = {field.name: vars(self).pop(field.name) for field in dataclasses.fields(self)}
        vars(self)["_spec"] = self._SPEC(**values)

    if not TYPE_CHECKING:  # a type checker would take any name for an attribute

        def __getattribute__(self, name: str) -> Any:
            """A field becomes SymPy's when it is first asked for, so that a study file never waits for that import."""
            held = object.__getattribute__(self, "__dict__")
            if name not in held and "_spec" in held and name in held["_spec"].__dataclass_fields__:
                held[name] = shown(getattr(held["_spec"], name))
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        """A copy needs only the spec. SymPy would rearrange its expressions as it copied them."""
        return {"_spec": spec_of(self)}

    @classmethod
    def _read(cls, value: Any) -> Any:
        """The spec of an object of this class, or of a table of its fields."""
        if isinstance(value, cls._SPEC):
            return value
        return spec_of(value if isinstance(value, cls) else read_record(cls, value))


def spec_of(part: Part) -> Any:
    return vars(part)["_spec"]


def shown(value: Any) -> Any:
    """A spec, or what is in one, as users get it."""
    if isinstance(value, Expr):
        from robust.language.symbolic import to_sympy

        return to_sympy(value)
    if isinstance(value, Mapping):
        return Frozen({name: shown(entry) for name, entry in value.items()})
    if type(value) in _PARTS:
        part = object.__new__(_PARTS[type(value)])
        vars(part)["_spec"] = value
        return part
    return value


def expression(value: Expression) -> sympy.Expr:
    """Read an expression as a model does.

    Parameters
    ----------
    value : str, float or sympy.Expr
        A formula in the expression language, a number, or a SymPy expression.

    Returns
    -------
    sympy.Expr
        With nothing simplified. It can be combined with other SymPy expressions, and used in any model.

    Examples
    --------
    >>> import robust
    >>> friction = robust.expression("c*sign(v)")
    >>> sorted(symbol.name for symbol in friction.free_symbols)
    ['c', 'v']
    >>> robust.State(rate=-2 * friction).rate.subs({"c": 1.5, "v": 4}).doit()
    -3.00000000000000
    """
    return shown(read_expression(value))

"""What the public classes of a model have in common: each is checked into a spec, and shows that with SymPy's types."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from robust.language.readers import Frozen, read_expression
from robust.language.records import Record, read_record
from robust.model.expression import Expr

if TYPE_CHECKING:
    from sympy import Expr as SympyExpr
else:

    class SympyExpr:
        """Stands for sympy.Expr in type hints, which can then be read without importing SymPy."""


# What may be given for an expression. Read back from a model, it is always SymPy's.
Expression: TypeAlias = str | float | SympyExpr

# A part's spec, the parts that it was made from, and the attributes that a subclass has added
_State: TypeAlias = "tuple[Any, tuple[Part, ...], dict[str, Any]]"

_PARTS: dict[type, type[Part]] = {}  # by their specs


@dataclasses.dataclass(frozen=True)
class Part(Record):
    """A plant, a state or the like, as users make and see it. All other code works on its spec."""

    __slots__ = ("_given", "_spec")  # so that `vars` has just the fields

    _SPEC: ClassVar[type]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        _PARTS.setdefault(cls._SPEC, cls)

    def __post_init__(self) -> None:
        given = _parts_in(vars(self).values())
        super().__post_init__()
        values = {field.name: vars(self).pop(field.name) for field in dataclasses.fields(self)}
        self.__setstate__((self._SPEC(**values), given, {}))

    if not TYPE_CHECKING:  # a type checker would take any name for an attribute

        def __getattribute__(self, name: str) -> Any:
            """A field becomes SymPy's when it is first asked for, so that a study file never waits for that import."""
            fields = type(self).__dataclass_fields__
            if (name in fields or name == "__dict__") and hasattr(self, "_spec"):
                held = object.__getattribute__(self, "__dict__")
                for field in self._spec.__dataclass_fields__:
                    if field not in held and name in (field, "__dict__"):
                        held[field] = shown(getattr(self._spec, field), self._given)
            return object.__getattribute__(self, name)

    def __getstate__(self) -> _State:
        """A copy gets its fields from the spec. SymPy would rearrange their expressions as it copied them."""
        spec = spec_of(self)
        held = object.__getattribute__(self, "__dict__")
        added = {name: value for name, value in held.items() if name not in spec.__dataclass_fields__}
        return spec, object.__getattribute__(self, "_given"), added

    def __setstate__(self, state: _State) -> None:
        spec, given, added = state
        object.__setattr__(self, "_spec", spec)
        object.__setattr__(self, "_given", given)
        object.__getattribute__(self, "__dict__").update(added)

    @classmethod
    def _read(cls, value: Any) -> Any:
        """The spec of an object of this class, or of a table of its fields."""
        if isinstance(value, cls._SPEC):
            return value
        return spec_of(value if isinstance(value, cls) else read_record(cls, value))


def spec_of(part: Part) -> Any:
    return object.__getattribute__(part, "_spec")


def _parts_in(fields: Iterable[object]) -> tuple[Part, ...]:
    """The parts among these values, and among the entries of those that are tables."""
    found = []
    for value in fields:
        entries = value.values() if isinstance(value, Mapping) else [value]
        found += [entry for entry in entries if isinstance(entry, Part)]
    return tuple(found)


def shown(value: Any, given: Iterable[Part] = ()) -> Any:
    """A spec, or what is in one, as users get it. Parts that they have `given` come back as the same objects."""
    parts = {id(spec_of(part)): part for part in given}

    def show(value: Any) -> Any:
        if isinstance(value, Expr):
            from robust.language.symbolic import to_sympy

            return to_sympy(value)
        if isinstance(value, Mapping):
            return Frozen({name: show(entry) for name, entry in value.items()})
        if isinstance(value, tuple):
            return tuple(map(show, value))
        if id(value) in parts:
            return parts[id(value)]
        if type(value) in _PARTS:
            part = object.__new__(_PARTS[type(value)])
            part.__setstate__((value, (), {}))
            return part
        return value

    return show(value)


def expression(value: Expression) -> SympyExpr:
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

"""What a traced function gets in place of numbers and arrays. They record all that is done with them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from robust.language.tracing import scalars
from robust.language.tracing.paths import current, note, refuse
from robust.language.tracing.scalars import UFUNCS
from robust.language.tracing.terms import Operand, Term, is_condition, make

_NEEDS_A_NUMBER = (
    "this needs the number of a traced value, as compiled code and an array of integers do. Write it with NumPy's "
    "functions, and arrays of floats. For a parameter that need not vary, use `constants`."
)
_REALS = (float, int, np.floating, np.integer)


class Symbol:
    """A scalar."""

    __slots__ = ("term",)

    shape = ()
    ndim = 0
    size = 1
    imag = 0.0

    def __init__(self, term: Term) -> None:
        self.term = term
        if is_condition(term):
            note(term)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __bool__(self) -> bool:
        return current().decide(self.term)

    def __index__(self) -> int:
        return current().index(self.term)

    def __float__(self) -> NoReturn:
        refuse(_NEEDS_A_NUMBER)

    __int__ = __complex__ = __float__

    def __hash__(self) -> NoReturn:
        refuse("a traced value cannot be the key of a dict or of a cache. Index a list or an array with it.")

    def __round__(self, digits: int | None = None) -> Any:
        scale = 10.0 ** (digits or 0)
        return wrapped(scalars.divide(make("round", scalars.multiply(self.term, scale)), scale))

    def __divmod__(self, period: Any) -> Any:
        return np.floor_divide(self, period), np.remainder(self, period)

    def __rdivmod__(self, total: Any) -> Any:
        return np.floor_divide(total, self), np.remainder(total, self)

    def __deepcopy__(self, _: Any) -> Symbol:
        return self

    def __format__(self, _: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<traced>"

    def item(self) -> Symbol:
        return self

    copy = squeeze = conjugate = item
    real = T = property(item)

    def __getattr__(self, name: str) -> Any:
        """NumPy's scalars have the methods of arrays."""
        if name not in ("clip", "astype", "reshape", "flatten", "ravel", "sum", "min", "max", "any", "all", "round"):
            raise AttributeError(f"a traced value has no attribute {name!r}")
        return getattr(as_array(self), name)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    operation = UFUNCS[ufunc.__name__]

    def method(*sides: Any) -> Any:
        sides = sides[::-1] if reflected else sides
        if any(isinstance(side, np.ndarray | list | tuple) for side in sides):
            return apply_ufunc(ufunc, "__call__", sides, {})
        if not all(isinstance(side, (Symbol, np.bool_, *_REALS)) for side in sides):
            return NotImplemented
        return wrapped(operation(*map(operand, sides)))

    return method


def _add_operators() -> None:
    arithmetic = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power}
    whole = {"floordiv": np.floor_divide, "mod": np.remainder}
    logic = {"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor}
    order = {"lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal}
    equality = {"eq": np.equal, "ne": np.not_equal}
    signs = {"neg": np.negative, "pos": np.positive, "abs": np.absolute, "invert": np.invert}
    roundings = {"floor": np.floor, "ceil": np.ceil, "trunc": np.trunc}
    table: Any
    for table in (arithmetic, whole, logic, order, equality, signs, roundings):
        for name, ufunc in table.items():
            setattr(Symbol, f"__{name}__", _operator(ufunc))
            if table in (arithmetic, whole, logic):
                setattr(Symbol, f"__r{name}__", _operator(ufunc, reflected=True))


_add_operators()
numbers.Real.register(Symbol)


class Array(np.ndarray):
    """An array of floats, any of which may be a symbol."""

    __array_priority__ = 100.0

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        axes = [axis for axis, part in enumerate(parts) if isinstance(part, Symbol)]
        if axes and all(isinstance(part, Symbol | int | slice) for part in parts):
            axis = axes[0]
            rows = self[(*parts[:axis], slice(None), *parts[axis + 1 :])]
            along = sum(isinstance(part, slice) for part in parts[:axis])
            table = operands(np.moveaxis(rows, along, -1))
            chosen = [scalars.entry(list(row), parts[axis].term) for row in table.reshape(-1, table.shape[-1])]
            return from_operands(chosen, table.shape[:-1])
        found = super().__getitem__(_decided(key))
        return np.float64(found) if type(found) is float else found

    def __setitem__(self, key: Any, value: Any) -> None:
        if _is_mask(key) and key.shape == self.shape and np.ndim(value) == 0:
            key, value = ..., elementwise(scalars.where, key, value, self)
        key = _decided(key)
        if isinstance(value, np.ndarray) and not isinstance(super().__getitem__(key), np.ndarray):
            value = value.item()
        super().__setitem__(key, value)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        return converted(self.copy(), dtype)

    def round(self, decimals: int = 0) -> Any:  # type: ignore[override]
        return elementwise(lambda x: operand(round(wrapped(x), decimals)), self)


def _is_mask(key: Any) -> bool:
    return isinstance(key, Array) and all(is_condition(x) for x in operands(key).flat)


def _decided(key: Any) -> Any:
    """An index with no symbols in its arrays. Each condition in a mask is a branch."""
    if isinstance(key, tuple):
        return tuple(map(_decided, key))
    return np.array([bool(x) for x in key.flat], bool).reshape(key.shape) if _is_mask(key) else key


def wrapped(x: Operand) -> Any:
    return Symbol(x) if isinstance(x, Term) else x


def operand(x: Any) -> Operand:
    if isinstance(x, Symbol):
        return x.term
    if isinstance(x, np.ndarray) and x.size == 1:
        return operand(x.item())
    if isinstance(x, bool | np.bool_):
        return bool(x)
    if not isinstance(x, _REALS):
        raise TypeError(f"expected a real number, got {type(x).__name__}")
    return float(x)


def as_array(value: Any) -> Array:
    return np.asarray(value, dtype=object).view(Array)


def operands(value: Any) -> np.ndarray:
    """A plain array of terms and floats."""
    given = np.asarray(value, dtype=object)
    return np.array([operand(x) for x in given.flat], dtype=object).reshape(given.shape)


def from_operands(flat: Any, shape: tuple[int, ...]) -> Any:
    """An array; or a scalar, if the shape is ()."""
    items = [wrapped(x) for x in flat]
    return as_array(items).reshape(shape) if shape else items[0]


def elementwise(operation: Callable[..., Operand], *arguments: Any) -> Any:
    together = np.broadcast(*map(operands, arguments), 0)
    return from_operands([operation(*items[:-1]) for items in together], together.shape)


def converted(value: Any, dtype: Any) -> Any:
    """What a change of type does to traced values."""
    kind = np.dtype(dtype)
    if kind == np.bool_:
        return elementwise(lambda x: make("not", make("not", x)), value)
    if kind.kind == "i":
        return elementwise(scalars.trunc, value)
    if kind not in (np.float64, object):
        refuse(f"equations are in float64, and this is in {kind}. Remove the conversion.")
    return value


def has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(has_symbols, value.flat))
    if isinstance(value, dict):
        return any(map(has_symbols, value.values()))
    if isinstance(value, list | tuple):
        return any(map(has_symbols, value))
    return isinstance(value, Symbol)


def plain(value: Any) -> Any:
    """A value with no symbols in it, as other libraries take it."""
    if isinstance(value, Array):
        is_mask = value.size > 0 and all(isinstance(x, bool | np.bool_) for x in value.flat)
        return np.asarray(value).astype(bool if is_mask else float)
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return value


def fillable(value: Any) -> Any:
    """A result of another library, with arrays that can take symbols."""
    if type(value) is np.ndarray and value.dtype in (np.float64, object):
        return as_array(value)
    if type(value) in (list, tuple):
        return type(value)(map(fillable, value))
    return value


def apply_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    (target,) = options.pop("out", (None,))
    if method == "at" and not has_symbols(inputs):
        return ufunc.at(np.asarray(inputs[0]), *plain(inputs[1:]))
    if has_symbols(inputs):
        result = _traced_ufunc(ufunc, method, inputs, options)
    else:
        options = {name: plain(option) for name, option in options.items() if name != "dtype"}
        result = fillable(getattr(ufunc, method)(*plain(inputs), **options))
    if target is None:
        return result
    if options.get("where", True) is not True:
        result = elementwise(scalars.where, options["where"], result, target)
    target[...] = result
    return target


def _traced_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = ufunc.__name__
    if name in ("matmul", "vecdot", "matvec", "vecmat"):
        return fillable(ufunc(*(np.asarray(x, dtype=object) for x in inputs)))
    if name in ("isnan", "isfinite", "isinf"):
        refuse(f"equations cannot test {name}: a scenario that is not finite counts as diverged. Remove the test.")
    if name not in UFUNCS or method not in ("__call__", "reduce", "accumulate", "outer"):
        refuse(f"equations have no {name}{'' if method == '__call__' else '.' + method}. np.interp can tabulate it.")
    if method == "__call__":
        return elementwise(UFUNCS[name], *inputs)
    if options.get("where", True) is not True:
        refuse(f"{name}.{method} is not traced with `where`. Use np.where.")
    kept = {key: value for key, value in options.items() if key in ("axis", "keepdims", "initial")}
    pairwise = np.frompyfunc(lambda a, b: wrapped(UFUNCS[name](operand(a), operand(b))), 2, 1, identity=None)
    return fillable(getattr(pairwise, method)(*(np.asarray(x, dtype=object) for x in inputs), **kept))


def unfilled(shape: Any) -> Array:
    """np.empty. An entry that is never filled has no value."""
    return as_array(np.full(shape, math.nan))

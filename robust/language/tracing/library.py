"""Stand-ins for the functions of NumPy, SciPy, math and Python. Without symbols, each calls the real one."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from robust.language.tracing import matrices, scalars
from robust.language.tracing.paths import refuse
from robust.language.tracing.refusal import described
from robust.language.tracing.scalars import UFUNCS
from robust.language.tracing.symbols import (
    Array,
    Symbol,
    as_array,
    converted,
    elementwise,
    fillable,
    has_symbols,
    operand,
    operands,
    plain,
    unfilled,
    wrapped,
)
from robust.language.tracing.terms import leaves_in

# These change an array, or give a view of it, and so must get the array itself.
_IN_PLACE = ("fill_diagonal", "copyto", "put")
_VIEWS = ("asarray", "asanyarray", "reshape", "ravel", "transpose", "squeeze", "atleast_1d", "atleast_2d", "split")
_UFUNC_OF_MATH = {
    "pow": "power",
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
}


class _NumberType(type):
    """`float`, `int` and the like: they convert symbols, and still serve as a dtype and in `isinstance`."""

    dtype: np.dtype[Any]
    original: type

    def __call__(cls, *arguments: Any) -> Any:
        if not has_symbols(arguments):
            return cls.original(*plain(arguments))
        value = arguments[0] if issubclass(cls.original, np.generic) else wrapped(operand(arguments[0]))
        return converted(value, cls.dtype)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(np.float64() if isinstance(value, Symbol) else value, cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.original

    def __hash__(cls) -> int:
        return hash(cls.original)


NUMBER_TYPES: dict[type, type] = {
    kind: _NumberType(kind.__name__, (), {"original": kind, "dtype": np.dtype(kind)})
    for kind in (float, int, np.float64, np.int64)
}


def _array(value: Any, dtype: Any = float, *, copy: bool | None = True, ndmin: int = 0, order: Any = None) -> Any:
    array = np.array(value, dtype=object, copy=copy or None, ndmin=ndmin)
    if any(np.ndim(x) > 0 for x in array.flat):
        raise ValueError("the parts of this array differ in shape")
    return converted(as_array(array), dtype or float)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return _array(np.broadcast_to(np.asarray(fill_value, dtype=object), shape), dtype)


def _like(model: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Any:
    return _full(np.shape(model) if shape is None else shape, fill_value, dtype)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        if limit is not None:
            a = elementwise(UFUNCS[bound.__name__], a, limit)
    if out is None:
        return a
    out[...] = a
    return out


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    places = list(operands(xp))
    if period is not None:
        refuse("np.interp is not traced with a `period`. Pass it x % period.")
    if any(term.key[0] != "p" for term in leaves_in(places)):
        refuse("the breakpoints of np.interp cannot change during a run. Shift or scale its x instead.")
    if not has_symbols(xp) and places != sorted(places):
        refuse("the breakpoints of np.interp do not rise. Sort them.")
    result = elementwise(partial(scalars.lookup, places, list(operands(fp))), x)
    if left is not None:
        result = elementwise(lambda x, y: scalars.where(scalars.less(x, places[0]), operand(left), y), x, result)
    if right is not None:
        result = elementwise(lambda x, y: scalars.where(scalars.less(places[-1], x), operand(right), y), x, result)
    return result


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = elementwise(scalars.where, condition, choice, default)
    return default


def _polyval(p: Any, x: Any) -> Any:
    x = as_array(x) if np.ndim(x) else x
    return reduce(lambda total, coefficient: total * x + coefficient, p, 0.0 * x)


def _sinc(x: Any) -> Any:
    angle = np.pi * as_array(x)
    return elementwise(scalars.where, angle == 0, 1.0, np.sin(angle) / angle)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(as_array(a) - b) <= atol + rtol * abs(as_array(b))


def _is_close_in_math(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Any:
    return abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)


def _where(condition: Any, *sides: Any) -> Any:
    """With no sides it gives places, and each condition is a branch."""
    return elementwise(scalars.where, condition, *sides) if sides else np.nonzero(np.asarray(condition).astype(bool))


def _square_wave(t: Any, duty: Any = 0.5) -> Any:
    return _where(np.mod(t, 2 * np.pi) < duty * 2 * np.pi, 1.0, -1.0)


def vectorized(function: Callable[..., Any], *arguments: Any) -> Any:
    """What np.vectorize makes of a function of scalars."""
    return elementwise(lambda *items: operand(function(*map(wrapped, items))), *arguments)


_LINEAR_ALGEBRA: dict[str, Callable[..., Any]] = {
    "solve": matrices.solve,
    "inv": matrices.inv,
    "det": matrices.det,
    "norm": matrices.norm,
}
_NUMPY: dict[str, Callable[..., Any]] = {
    **_LINEAR_ALGEBRA,
    **dict.fromkeys(("asarray", "asanyarray", "ascontiguousarray"), partial(_array, copy=None)),
    **dict.fromkeys(("round", "around"), lambda a, decimals=0: as_array(a).round(decimals)),
    "array": _array,
    "full": _full,
    "full_like": _like,
    "zeros_like": lambda model, *rest, **options: _like(model, 0.0, *rest, **options),
    "ones_like": lambda model, *rest, **options: _like(model, 1.0, *rest, **options),
    "empty_like": lambda model, *rest, **options: _like(model, math.nan, *rest, **options),
    "where": _where,
    "clip": _clip,
    "interp": _interp,
    "select": _select,
    "polyval": _polyval,
    "sinc": _sinc,
    "isclose": _isclose,
    "allclose": lambda *sides, **options: _isclose(*sides, **options).all(),
    "nan_to_num": lambda *_, **__: refuse("equations hide no NaN. Guard what makes it, with np.where or `if`."),
}
_SCIPY = {**_LINEAR_ALGEBRA, "square": _square_wave}


def _scalar(name: str, *arguments: Any) -> Any:
    return wrapped(UFUNCS[name](*map(operand, arguments)))


def _extreme(real: Callable[..., Any], name: str, *arguments: Any, **options: Any) -> Any:
    """`min` or `max`. Of scalars, it makes no branch."""
    items = list(arguments[0] if len(arguments) == 1 else arguments)
    if options or not has_symbols(items) or any(isinstance(x, list | tuple) or np.size(x) != 1 for x in items):
        return real(items, **options)
    return reduce(partial(elementwise, UFUNCS[name]), items)


BUILTINS = {
    "min": partial(_extreme, min, "minimum"),
    "max": partial(_extreme, max, "maximum"),
    "print": lambda *_, **__: None,
}
_MATH: dict[str, Callable[..., Any]] = {
    **{name: partial(_scalar, name) for name in UFUNCS},
    **{name: partial(_scalar, ufunc) for name, ufunc in _UFUNC_OF_MATH.items()},
    "log": lambda x, base=math.e: _scalar("log", x) / _scalar("log", base),
    "hypot": lambda *sides: reduce(partial(_scalar, "hypot"), sides, 0.0) if len(sides) != 2 else np.hypot(*sides),
    "remainder": lambda x, period: x - period * _scalar("rint", x / period),
    "isclose": _is_close_in_math,
    "dist": lambda a, b: matrices.norm(as_array(a) - as_array(b)),
    "fsum": sum,
    "prod": math.prod,
}


class Function:
    """A function of a library, as traced code sees it."""

    def __init__(self, real: Any) -> None:
        self._real = real
        self._name = getattr(real, "__name__", type(real).__name__)
        self._module = getattr(real, "__module__", None) or ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if self._name in _IN_PLACE or isinstance(self._real, np.ufunc):
            arguments = tuple(as_array(x) if isinstance(x, list | tuple) and has_symbols(x) else x for x in arguments)
            return fillable(self._real(*arguments, **options))
        if self._real is np.empty and np.empty(0, *arguments[1:], dtype=options.get("dtype")).dtype == float:
            return unfilled(arguments[0] if arguments else options["shape"])
        is_view = self._name in _VIEWS and bool(arguments) and isinstance(arguments[0], Array)
        if is_view or has_symbols(arguments) or has_symbols(options) or "out" in options:
            return self._traced(arguments, options)
        return fillable(self._real(*plain(arguments), **{name: plain(x) for name, x in options.items()}))

    def _traced(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        package = self._module.partition(".")[0]
        known = {"math": _MATH, "numpy": _NUMPY, "scipy": _SCIPY}.get(package, {})
        if "polynomial" in self._module or "sparse" in self._module:  # they have other functions of the same names
            known = {}
        if self._name in known:
            return known[self._name](*arguments, **options)
        if package == "numpy" and self._name in ("sum", "prod", "max", "min", "amax", "amin", "any", "all"):
            arguments = (as_array(arguments[0]), *arguments[1:])
        try:
            return fillable(self._real(*arguments, **options))
        except (TypeError, ValueError, AttributeError) as error:
            if package not in ("numpy", "scipy"):
                raise
            refuse(
                f"{self._name} does not take traced values ({described(error)}). Write it with NumPy's simpler "
                "functions, such as np.interp; or put the parameters that it reads in `constants`."
            )


class Indexer:
    """np.r_ or np.c_."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getitem__(self, key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        return fillable(self._real[tuple(np.array(x, dtype=object, ndmin=1) if has_symbols(x) else x for x in parts)])

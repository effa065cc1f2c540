"""A private copy of a function and of all that it names, in which libraries have their stand-ins.

Nothing is patched. The copy has the function's code and globals of its own, so no other caller or thread can tell.
"""

from __future__ import annotations

import builtins
import enum
import inspect
import random
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import BuiltinFunctionType, CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from robust.language.tracing.helpers import call_apart
from robust.language.tracing.library import BUILTINS, NUMBER_TYPES, Function, Indexer, vectorized
from robust.language.tracing.paths import refuse
from robust.language.tracing.refusal import SOURCE
from robust.language.tracing.symbols import Array, Symbol, fillable, has_symbols

_LIBRARIES = (sys.stdlib_module_names - {"__main__"}) | {"numpy", "scipy", "robust"}
_UNREPEATABLE = ("random", "_random", "secrets", "time", "numpy.random")
_SCALARS = (Symbol, float, int, str, np.generic, type(None))
_NOT_REPEATABLE = (
    "it draws random numbers or reads a clock, so it is no function of its arguments. For noise, read a parameter, "
    'and set that to "normal(0.1)" in the study.'
)


def is_library(thing: Any) -> bool:
    """Whether a module, a class or a function is called as it is, and not looked into."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None) or ""
    if name.partition(".")[0] not in _LIBRARIES:
        return False
    if name == "builtins":  # also claimed by what `exec` defines in a bare namespace
        members = vars(thing).values() if isinstance(thing, type) else [thing]
        return not any(isinstance(x, FunctionType) for x in members)
    return True


def _is_unrepeatable(thing: Any) -> bool:
    owner = getattr(thing, "__self__", None) if isinstance(thing, MethodType | BuiltinFunctionType) else thing
    if isinstance(owner, random.Random | np.random.Generator | np.random.RandomState):
        return True
    module = getattr(thing, "__module__", None)
    return callable(thing) and isinstance(module, str) and (module in _UNREPEATABLE or "numpy.random" in module)


class Namespace:
    """Makes the copies for one run. What a run changes in them, the next does not see."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # each with its original, which keeps its id taken
        self._globals: dict[int, _Globals] = {}
        self.builtins = vars(builtins) | BUILTINS | {"__import__": self._import, "super": self._super}
        self.builtins |= {"float": NUMBER_TYPES[float], "int": NUMBER_TYPES[int]}

    def copy(self, thing: Any) -> Any:
        if isinstance(thing, (*_SCALARS, Array, StandIn, Function, _Helper, enum.Enum)):
            return thing
        if id(thing) not in self._copies:
            self._copies[id(thing)] = (thing, thing)  # for what contains itself
            self._copies[id(thing)] = (thing, self._copied(thing))
        return self._copies[id(thing)][1]

    def _copied(self, thing: Any) -> Any:
        if _is_unrepeatable(thing):
            return _Unrepeatable()
        if isinstance(thing, np.ndarray):
            return fillable(thing)
        if type(thing) in (list, tuple):
            return type(thing)(map(self.copy, thing))
        if type(thing) is deque:
            return deque(map(self.copy, thing), thing.maxlen)
        if type(thing) is dict:
            return {key: self.copy(value) for key, value in thing.items()}
        if isinstance(thing, tuple) and hasattr(thing, "_make"):
            return thing._make(map(self.copy, thing))
        if isinstance(thing, partial):
            return partial(self.copy(thing.func), *self.copy(thing.args), **self.copy(thing.keywords))
        if isinstance(thing, np.vectorize) and not thing.excluded and not thing.signature:
            return partial(self._vectorized, thing)
        if thing is np.vectorize:
            return lambda *arguments, **options: self.copy(np.vectorize(*arguments, **options))
        if isinstance(thing, MethodType) and not is_library(thing.__func__):
            return partial(self.copy(thing.__func__), self.copy(thing.__self__))
        if isinstance(thing, FunctionType) and not is_library(thing):
            return thing if SOURCE in thing.__globals__ else self._function(thing)
        if isinstance(thing, type):
            is_own = not is_library(thing) and not issubclass(thing, BaseException | enum.Enum | tuple | dict)
            return StandIn(thing, self) if is_own else NUMBER_TYPES.get(thing, thing)
        if thing is np.r_ or thing is np.c_:
            return Indexer(thing)
        if isinstance(thing, ModuleType | SimpleNamespace) or not is_library(type(thing)) or _is_instance(thing):
            return StandIn(thing, self)
        if thing is min or thing is max:
            return BUILTINS[thing.__name__]
        if hasattr(thing, "py_func") or hasattr(thing, "cache_info"):
            return self.copy(getattr(thing, "py_func", None) or thing.__wrapped__)
        return Function(thing) if callable(thing) else thing

    def _function(self, function: FunctionType) -> _Helper:
        if id(function.__globals__) not in self._globals:
            self._globals[id(function.__globals__)] = _Globals(function.__globals__, self)
        code = function.__code__
        cells = tuple(CellType() for _ in code.co_freevars)
        copy = FunctionType(code, self._globals[id(function.__globals__)], function.__name__, None, cells)
        helper = _Helper(copy)
        self._copies[id(function)] = (function, helper)
        copy.__defaults__ = self.copy(function.__defaults__)
        copy.__kwdefaults__ = self.copy(function.__kwdefaults__)
        vars(helper).update(self.copy(vars(function)))
        for name, cell, old in zip(code.co_freevars, cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is still empty
                cell.cell_contents = old.cell_contents if name == "__class__" else self.copy(old.cell_contents)
        return helper

    def _vectorized(self, original: Any, *arguments: Any, **options: Any) -> Any:
        if options or not has_symbols(arguments):
            return Function(original)(*arguments, **options)
        return vectorized(self.copy(original.pyfunc), *arguments)

    def _import(self, name: str, *rest: Any, **options: Any) -> Any:
        return self.copy(builtins.__import__(name, *rest, **options))

    def _super(self, *arguments: Any) -> Any:
        frame = sys._getframe(1)
        kind, instance = arguments or (frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]])
        return _Parent(super(_original(kind), instance), self)


def _is_instance(thing: Any) -> bool:
    """Whether it is of a class that was defined without a module."""
    return type(thing).__module__ == "builtins" and not hasattr(builtins, type(thing).__name__) and _has_fields(thing)


def _has_fields(thing: Any) -> bool:
    return not callable(thing) and hasattr(thing, "__dict__")


def _original(thing: Any) -> Any:
    return thing._original if type(thing) is StandIn else thing


class _Globals(dict[str, Any]):
    """Copies each global when it is first read."""

    def __init__(self, originals: dict[str, Any], namespace: Namespace) -> None:
        super().__init__({name: originals[name] for name in ("__name__", "__package__") if name in originals})
        self.update({SOURCE: True, "__builtins__": namespace.builtins})
        self._originals = originals
        self._namespace = namespace

    def __missing__(self, name: str) -> Any:
        self[name] = self._namespace.copy(self._originals[name])
        return self[name]


class _Helper:
    """A copied function. Where it cannot change its arguments unseen, its branches are joined as it returns."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        self.__name__ = function.__name__

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        call = partial(self._function, *arguments, **options)
        given = [*arguments, *options.values()]
        if not all(map(_is_watched, given)):
            return call()
        return call_apart(call, [x for x in given if isinstance(x, Array)])


def _is_watched(argument: Any) -> bool:
    """Whether a change to it would be noticed. One to an object that outlives the call is hidden state."""
    if type(argument) is StandIn:
        return not argument._is_new
    if type(argument) is tuple:
        return all(isinstance(x, _SCALARS) for x in argument)
    return isinstance(argument, (*_SCALARS, Array)) or getattr(argument, "is_read_only", False)


class _Unrepeatable:
    def __call__(self, *_: Any, **__: Any) -> Any:
        refuse(_NOT_REPEATABLE)

    def __getattr__(self, name: str) -> Any:
        refuse(_NOT_REPEATABLE)


class _Parent:
    """What `super()` gives."""

    def __init__(self, parent: Any, namespace: Namespace) -> None:
        object.__setattr__(self, "_held", (parent, namespace))

    def __getattribute__(self, name: str) -> Any:
        parent, namespace = object.__getattribute__(self, "_held")
        return namespace.copy(getattr(parent, name))


class StandIn:
    """A module, a class or an object. Its attributes are copies, and what is assigned to it stays with the stand-in."""

    def __init__(self, original: Any, namespace: Namespace, is_new: bool = False) -> None:
        self._original = original
        self._namespace = namespace
        self._is_new = is_new

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._original)

    def __getattr__(self, name: str) -> Any:
        copy = self._namespace.copy
        member = inspect.getattr_static(type(self._original), name, None)
        if isinstance(member, property) and member.fget and not is_library(member.fget):
            return copy(member.fget)(self)
        value = getattr(self._original, name)
        if isinstance(value, MethodType) and value.__self__ is self._original and not is_library(value.__func__):
            return partial(copy(value.__func__), self)
        return copy(value)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        original: Any = self._original
        if hasattr(original, "py_func"):  # Numba's
            return self._namespace.copy(original.py_func)(*arguments, **options)
        if not isinstance(original, type):
            return self.__getattr__("__call__")(*arguments, **options)
        made = StandIn(object.__new__(original), self._namespace, is_new=True)
        made.__getattr__("__init__")(*arguments, **options)
        return made

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(_original(value), self._original)

    def __bool__(self) -> bool:
        if _defines(self, "__bool__"):
            return bool(self.__getattr__("__bool__")())
        return len(self) > 0 if _defines(self, "__len__") else bool(self._original)

    def __eq__(self, other: object) -> bool:
        return bool(self._original == _original(other))

    def __hash__(self) -> int:
        return hash(self._original)


def _defines(thing: StandIn, name: str) -> bool:
    return isinstance(getattr(type(thing._original), name, None), FunctionType)


def _forwarded(name: str) -> Callable[..., Any]:
    def method(self: StandIn, *arguments: Any) -> Any:
        if not hasattr(type(self._original), name):
            raise TypeError(f"{type(self._original).__name__} has no {name}")
        return self.__getattr__(name)(*arguments)

    return method


_ARITHMETIC = ("add", "sub", "mul", "truediv", "matmul", "pow")
for _name in ("getitem", "iter", "len", "contains", "neg", "abs", *_ARITHMETIC, *(f"r{name}" for name in _ARITHMETIC)):
    setattr(StandIn, f"__{_name}__", _forwarded(f"__{_name}__"))

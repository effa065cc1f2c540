"""A function as bytes for other processes, and a hash of it that is the same in every process."""

import copyreg
import dis
import hashlib
import io
import re
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, lru_cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

import cloudpickle

from robust.errors import StudyError

_COUNTED = re.compile(r"sys\[\d+\]")  # python-control numbers its systems as they are made
_BOOKKEEPING = ("__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "_abc_impl", "__firstlineno__")


def packed(function: Callable[..., Any]) -> tuple[bytes, str, list[Path]]:
    """The pickle; the hash of its code and of the values that it names; and the user's modules that it imports."""
    hashed = _Fingerprint()
    payload = io.BytesIO()
    try:
        hashed.add(function)
        added = [x for x in hashed.modules if x.__name__ not in cloudpickle.list_registry_pickle_by_value()]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            _Pickler(payload).dump(function)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
    except Exception as error:  # an object's own pickling may raise anything
        raise StudyError(
            f"the function cannot be sent to workers: {error}. Make solvers, files and the like inside it."
        ) from None
    return payload.getvalue(), hashed.hash.hexdigest(), [x for name in hashed.imports for x in _users_module(name)]


class _Pickler(cloudpickle.Pickler):
    """Also takes the user's cached functions by value."""

    def reducer_override(self, thing: Any) -> Any:
        if hasattr(type(thing), "cache_info") and _is_users(sys.modules.get(thing.__module__)):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**options)(function)


def _users_module(name: str) -> list[Path]:
    """Its file or its folder, if it is the user's. It is not imported."""
    spec = None if name == "robust" else PathFinder.find_spec(name)
    places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
    return [Path(place).resolve() for place in places if not _is_installed(place)]


def _is_installed(file: str) -> bool:
    is_package = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return is_package or Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _is_users(module: types.ModuleType | None) -> bool:
    """Whether it is a notebook, a script or a file beside one, and not an installed package."""
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    if not file or not file.endswith(".py") or module.__name__.partition(".")[0] == "robust":
        return False
    return not _is_installed(file)


def _named_by(code: types.CodeType, *instructions: str) -> Iterator[str]:
    yield from (x.argval for x in dis.get_instructions(code) if x.opname in instructions)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _named_by(constant, *instructions)


class _Fingerprint:
    """Like a pickle, without what differs between two runs of one program: files, lines, and the order of sets."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.modules: dict[types.ModuleType, None] = {}  # the user's
        self.imports: dict[str, None] = {}  # that the functions make as they run
        self._open: list[int] = []  # what is being added, as it may refer to itself
        self._defined: dict[int, int] = {}

    def add(self, thing: Any) -> None:
        if thing is None or thing is ... or type(thing) in (bool, int, float, complex, str):
            self.hash.update(_COUNTED.sub("sys", f"{thing!r};").encode(errors="replace"))
        elif isinstance(thing, bytes):
            self.hash.update(hashlib.sha256(thing).digest())
        elif id(thing) in self._open:
            self.add(f"<{self._open.index(id(thing))}>")
        else:
            self._open.append(id(thing))
            parts = self._parts(thing)
            self.add(f"{type(thing).__name__} {len(parts)}")
            for part in parts:
                self.add(part)
            self._open.pop()

    def _parts(self, thing: Any) -> Sequence[Any]:
        if type(thing) in (list, tuple):
            return thing
        if type(thing) in (dict, types.MappingProxyType):
            return list(thing.items())
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, types.CodeType):
            return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_exceptiontable]
        if isinstance(thing, types.ModuleType | types.FunctionType | type):
            return self._of_definition(thing)
        if isinstance(thing, staticmethod | classmethod) or hasattr(type(thing), "cache_info"):
            return [thing.__wrapped__]
        if isinstance(thing, property):
            return [thing.fget, thing.fset]
        if isinstance(thing, cached_property):
            return [thing.func]
        if isinstance(thing, types.MemberDescriptorType | types.GetSetDescriptorType):
            return [thing.__name__]
        is_sparse = type(thing).__module__.startswith("scipy.sparse") and hasattr(thing, "tocoo")
        if is_sparse:  # which keeps notes on how it has been used
            return [thing.shape, *sys.modules["scipy.sparse"].find(thing.copy())]
        reduce = copyreg.dispatch_table.get(type(thing))
        reduced = reduce(thing) if reduce else thing.__reduce_ex__(4)
        return [reduced] if isinstance(reduced, str) else [list(x) if isinstance(x, Iterator) else x for x in reduced]

    def _of_definition(self, thing: types.ModuleType | types.FunctionType | type) -> Sequence[Any]:
        """An installed one counts by its name, and the user's by what is in it."""
        if isinstance(thing, types.ModuleType):
            module, name = thing, thing.__name__
        else:
            module, name = sys.modules.get(thing.__module__), f"{thing.__module__}.{thing.__qualname__}"  # type: ignore[assignment]
        is_users = _is_users(module)
        if not is_users and "<" not in name:
            return [name]
        if is_users and module and module.__name__ != "__main__":
            self.modules[module] = None
        if id(thing) in self._defined:
            return [self._defined[id(thing)]]
        self._defined[id(thing)] = len(self._defined)
        if isinstance(thing, types.ModuleType):
            return [{name: x for name, x in vars(thing).items() if not name.startswith("__")}]
        if isinstance(thing, type):
            return [thing.__bases__, {name: x for name, x in vars(thing).items() if name not in _BOOKKEEPING}]
        self.imports |= dict.fromkeys(x.partition(".")[0] for x in _named_by(thing.__code__, "IMPORT_NAME") if x)
        used = _named_by(thing.__code__, "LOAD_GLOBAL", "LOAD_NAME")
        named = {name: thing.__globals__[name] for name in used if name in thing.__globals__}
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, named, vars(thing)]

"""A controller in Python, as a partner of the kernel."""

import importlib
import importlib.abc
import importlib.util
import pickle
import sys
import types
from collections.abc import Callable, Mapping
from importlib.machinery import ModuleSpec
from typing import Any

import numpy as np

from robust.engine.loop.external import Partner


class _Shipped(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the modules of a study as they were when it was read, whatever this machine's disk has."""

    def __init__(self, sources: Mapping[str, tuple[str, bytes]]) -> None:
        self.sources = sources

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        file, _ = self.sources[name]
        return importlib.util.spec_from_loader(name, self, origin=file, is_package=file.endswith("__init__.py"))

    def exec_module(self, module: types.ModuleType) -> None:
        module.__file__, source = self.sources[module.__name__]
        exec(compile(source, module.__file__, "exec"), vars(module))


def _loaded(payload: bytes) -> Callable[..., Any]:
    kind, *contents = pickle.loads(payload)
    if kind == "function":
        return pickle.loads(contents[0])
    sources, module, function = contents
    sys.meta_path.insert(0, _Shipped(sources))
    sys.modules.pop(module, None)  # the file may be called as a module that is loaded already
    return getattr(importlib.import_module(module), function)


class PythonLaw:
    """Arguments and answers are lists for one scenario; or for a batch, arrays with a column for each."""

    def __init__(self, partner: Partner) -> None:
        assert partner.code.payload
        self._make = _loaded(partner.code.payload)
        self._is_batched = partner.is_batched
        self._count = len(partner.answers)
        self._law: Any = None

    def start(self, parameters: Mapping[str, np.ndarray], arguments: Any) -> None:
        values = {name: x.copy() if self._is_batched else float(x[0]) for name, x in parameters.items()}
        self._law = self._make(values)
        if not callable(self._law):
            raise TypeError(f"make(params) must return the function law(t, y), and returned {self._law!r:.60}")

    def advance(self, t: float, until: float, arguments: Any) -> Any:
        is_list = isinstance(arguments, list)
        y = np.array(arguments)
        given = self._law(t, y[:, None] if is_list and self._is_batched else y)
        commands = np.asarray(given)
        if commands.dtype.kind not in "fiub":
            raise TypeError(f"law(t, y) must return real numbers, and returned {given!r:.60}")
        shape = (self._count, 1 if is_list else y.shape[1])
        if commands.size != shape[0] * shape[1] or (commands.shape != shape and 1 not in shape):
            wanted = shape if self._is_batched else shape[:1]
            raise ValueError(f"law(t, y) must return the shape {wanted}, for `drives`, and returned {commands.shape}")
        return commands.ravel().tolist() if is_list else commands.reshape(shape)

    def stop(self) -> None:
        self._law = None

"""A controller in Python, as a partner of the kernel."""

import importlib
import importlib.abc
import importlib.util
import pickle
import sys
import types
from collections.abc import Callable, Mapping
from functools import partial
from importlib.machinery import ModuleSpec
from itertools import count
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


def _loader(payload: bytes) -> Callable[[], Callable[..., Any]]:
    """What gives `make`. A function is unpacked anew each time, so the objects that it names remember nothing."""
    sources, what = pickle.loads(payload)
    sys.meta_path.insert(0, _Shipped(sources))
    if isinstance(what, bytes):
        pickle.loads(what)
        return partial(pickle.loads, what)
    module, function = what
    sys.modules.pop(module, None)  # the file may be called as a module that is loaded already
    make = getattr(importlib.import_module(module), function)
    return lambda: make


class PythonLaw:
    """Arguments and answers are lists for one scenario; or for a batch, arrays with a column for each.

    A batch is never as long as `reads` or `drives`, where a law with its axes mixed up would seem to work. Its last
    scenario is repeated instead.
    """

    def __init__(self, partner: Partner) -> None:
        assert partner.code.payload
        self._load = _loader(partner.code.payload)
        self._is_batched = partner.is_batched
        self._count = len(partner.answers)
        self._law: Any = None
        self._columns = np.arange(1)

    def start(self, parameters: Mapping[str, np.ndarray], arguments: Any) -> None:
        scenarios = 1 if isinstance(arguments, list) else arguments.shape[1]
        size = next(size for size in count(scenarios) if size not in (len(arguments), self._count))
        self._columns = np.minimum(np.arange(size), scenarios - 1)
        values = {name: x[self._columns] if self._is_batched else float(x[0]) for name, x in parameters.items()}
        self._law = self._load()(values)
        if not callable(self._law):
            raise TypeError(f"make(params) must return the function law(t, y), and returned {self._law!r:.60}")

    def advance(self, t: float, until: float, arguments: Any) -> Any:
        if not self._is_batched:
            return self._commands(t, np.array(arguments), (self._count,)).tolist()
        is_list = isinstance(arguments, list)
        y = np.array(arguments)[:, None] if is_list else arguments
        commands = self._commands(t, y.take(self._columns, axis=1), (self._count, len(self._columns)))
        return commands[:, 0].tolist() if is_list else commands[:, : y.shape[1]]

    def _commands(self, t: float, y: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        given = self._law(t, y)
        commands = np.asarray(given)
        if commands.dtype.kind not in "fiub":
            raise TypeError(f"law(t, y) must return real numbers, and returned {given!r:.60}")
        if commands.shape != shape and commands.squeeze().shape != tuple(size for size in shape if size > 1):
            raise ValueError(f"law(t, y) must return the shape {shape}, for `drives`, and returned {commands.shape}")
        return commands.reshape(shape)

    def stop(self) -> None:
        self._law = None

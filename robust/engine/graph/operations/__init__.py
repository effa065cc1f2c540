"""Every operation. A file in this folder is found by itself."""

import importlib
import pkgutil

from robust.engine.graph.operation import OPERATIONS

__all__ = ["EXACT", "OPERATIONS", "PURE"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

# The value in NumPy of each operation that has one, and of those whose value has the kernel's bits
PURE = {name: operation.value for name, operation in OPERATIONS.items() if operation.value is not None}
EXACT = {name: value for name, value in PURE.items() if OPERATIONS[name].exact}

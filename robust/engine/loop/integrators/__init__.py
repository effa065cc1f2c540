"""Every integrator. A file in this folder is found by itself."""

import importlib
import pkgutil

from robust.engine.loop.integrator import INTEGRATORS

__all__ = ["INTEGRATORS", "PREFERRED", "UNIVERSAL"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

# With no method given, a scenario gets the first if its states allow it, and else the second.
PREFERRED, UNIVERSAL = INTEGRATORS["rk4"], INTEGRATORS["euler"]

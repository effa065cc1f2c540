"""Parameter studies and robustness analysis of closed-loop control systems.

The names in `__all__` are the public interface. Other modules below this one are private, and may change.
"""

import sys as _sys

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# From __init__.pyi, and lazily: `robust --help` needs neither NumPy, Dask nor xarray. The loader also keeps
# the subpackages `systems` and `report` from hiding the functions of those names.
_load, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    value = _load(name)
    if name in ("report", "systems"):
        # `import robust.systems.sludge as m` looks for `sludge` on the function `systems`. So the function shares the
        # namespace of its subpackage, and has each module as soon as that is imported.
        value.__dict__ = vars(_sys.modules[f"{__name__}.{name}"])
    return value

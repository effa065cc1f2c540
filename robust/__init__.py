"""Parameter studies and robustness analysis of closed-loop control systems.

The names in `__all__` are the public interface. Other modules below this one are private, and may change.
"""

import lazy_loader as _lazy_loader

__version__ = "0.2.0"

# From __init__.pyi, and lazily: `robust --help` needs neither SymPy, Dask nor xarray. The loader also keeps
# the subpackages `systems` and `report` from hiding the functions of those names.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

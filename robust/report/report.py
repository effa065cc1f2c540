"""The public entry to reports. The plotting libraries take seconds to import, so bad input is refused first."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from robust.errors import StudyError
from robust.store.cube import as_cube
from robust.store.outputs import check_output
from robust.tuning.result import Tuning

if TYPE_CHECKING:
    import xarray as xr


def report(source: xr.Dataset | Tuning | str | Path, path: str | Path | None = None) -> Path:
    """Write one HTML page about a cube or a tuning, which works offline.

    Parameters
    ----------
    source : xarray.Dataset, Tuning or path
        A cube, a selection from one, its store, or what `tune` returned.
    path : path, optional
        By default the store's path, ending in ``.html``; or ``report.html`` in the tuning's directory.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> print(robust.report(cube.sel(J=0.002, sample=0), "light.html"))
    light.html
    """
    if isinstance(source, Tuning):
        from robust.report.tuning_report import write_tuning_report

        return write_tuning_report(source, check_output(path or source.directory / "report.html", ".html"))
    if path is None and isinstance(source, str | Path):
        path = _page_beside(source)
    page = None if path is None else check_output(path, ".html")
    cube, plan = as_cube(source, verify=True)
    if page is None:
        raise StudyError('say where the report goes, as in robust.report(cube, "report.html").')
    from robust.report.cube_report import write_cube_report

    return write_cube_report(cube, plan, page, str(source) if isinstance(source, str | Path) else "STORE")


def _page_beside(store: str | Path) -> Path:
    """The default path of a store's report. That of a store at a URL is in the working directory."""
    location = Path(str(store).rstrip("/").rpartition("/")[2] if "://" in str(store) else store)
    if location.name in ("", ".."):
        location = location.resolve()
    return location.parent / (location.name.removesuffix(".zarr") + ".html")

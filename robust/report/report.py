"""The public entry to reports. The plotting libraries take seconds to import, so bad input is refused first."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from robust.errors import StudyError
from robust.store.cube import as_cube, check_intact
from robust.store.export import check_output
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
    """
    if isinstance(source, Tuning):
        from robust.report.tuning_report import write_tuning_report

        return write_tuning_report(source, check_output(path or source.directory / "report.html", ".html"))
    cube, _ = as_cube(source)
    check_intact(source)
    if path is None:
        if not isinstance(source, str | Path):
            raise StudyError('say where the report goes, as in robust.report(cube, "report.html").')
        store = Path(str(source).rstrip("/").rpartition("/")[2] if "://" in str(source) else source)
        store = store if store.name not in ("", "..") else store.resolve()
        path = store.with_name(store.name.removesuffix(".zarr") + ".html")
    path = check_output(path, ".html")
    from robust.report.cube_report import write_cube_report

    return write_cube_report(cube, path, str(source) if isinstance(source, str | Path) else "STORE")

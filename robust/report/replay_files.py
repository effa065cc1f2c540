"""A replay as a file."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from robust.errors import RunError, StudyError
from robust.store.files import Files
from robust.store.outputs import check_output, output_file
from robust.store.store import root_attributes

if TYPE_CHECKING:
    import xarray as xr


def check_replay_output(path: Path) -> None:
    check_output(path, ".csv", ".zarr", ".html")
    if path.suffix.lower() != ".zarr":
        return
    files = Files(path)
    if not files.is_vacant() and "robust_replay" not in root_attributes(files):
        raise StudyError(f"{path} exists and is not a replay, so it is left alone. Choose another name.")


def save_replay(series: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        with output_file(path, ".csv") as temporary:
            series.to_dataframe().to_csv(temporary, lineterminator="\n")
    elif path.suffix.lower() == ".html":
        from robust.report.pages import replay_page

        replay_page(series, path)
    else:
        metrics = {name: value if math.isfinite(value) else None for name, value in series.attrs["metrics"].items()}
        try:
            series.assign_attrs(metrics=metrics, robust_replay=1).to_zarr(path, mode="w", consolidated=False)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror or error}.") from error

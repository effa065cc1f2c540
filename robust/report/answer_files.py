"""A replay or an answer as a file. The plotting libraries take seconds to import, and are left to those who draw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from robust.errors import RunError, StudyError
from robust.store.files import Files
from robust.store.outputs import FIGURES, check_output, output_file
from robust.store.store import root_attributes

if TYPE_CHECKING:
    import xarray as xr

_MARKS = {"replay": "robust_replay", "search's answer": "robust_answer"}  # the attribute that tells each kind of Zarr


def check_replay_output(path: Path) -> None:
    _check(path, "replay", [".csv", ".zarr", *FIGURES])


def check_answer_output(path: Path, has_figure: bool) -> None:
    _check(path, "search's answer", [".json", ".csv", ".zarr", *(FIGURES if has_figure else ())])


def _check(path: Path, kind: str, suffixes: Sequence[str]) -> None:
    check_output(path, *suffixes)
    if path.suffix.lower() != ".zarr":
        return
    files = Files(path)
    if not files.is_vacant() and _MARKS[kind] not in root_attributes(files):
        raise StudyError(f"{path} exists and is not a {kind}, so it is left alone. Choose another name.")


def save_replay(series: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        with output_file(path, ".csv") as temporary:
            series.to_dataframe().to_csv(temporary, lineterminator="\n")
    elif path.suffix.lower() == ".html":
        from robust.report.pages import replay_page

        replay_page(series, path)
    elif path.suffix.lower() in FIGURES:
        from robust.report.save import save
        from robust.report.trajectories import trajectory

        save(trajectory(series), path)
    else:
        metrics = {name: value if math.isfinite(value) else None for name, value in series.attrs["metrics"].items()}
        _save_zarr(series.assign_attrs(metrics=metrics, robust_replay=1), path)


def save_answer(answer: xr.Dataset, path: Path) -> None:
    """As Zarr."""
    texts = {name: x.astype(object) for name, x in answer.variables.items() if x.dtype.kind == "U"}
    answer = answer.assign({name: x for name, x in texts.items() if name in answer.data_vars})
    answer = answer.assign_coords({name: x for name, x in texts.items() if name in answer.coords})
    _save_zarr(answer.assign_attrs(robust_answer=1), path)


def _save_zarr(dataset: xr.Dataset, path: Path) -> None:
    try:
        dataset.to_zarr(path, mode="w", consolidated=False)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}.") from error

"""HTML pages that hold all they need, and so work offline."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import holoviews as hv
import jinja2
import xarray as xr
from bokeh.document import Document
from bokeh.embed import components
from bokeh.model import Model
from bokeh.resources import Resources
from bokeh.settings import settings

import robust
from robust.report.trajectories import describe_run, trajectory
from robust.store.outputs import output_file


@dataclass(frozen=True)
class Block:
    """A part of a page. All its texts are escaped."""

    heading: str = ""
    text: str = ""
    table: Sequence[Sequence[Any]] = field(default_factory=list)
    figure: hv.Overlay | hv.Layout | None = None
    code: str = ""


def write_page(path: str | Path, title: str, verdicts: Sequence[tuple[bool, str]], blocks: Iterable[Block]) -> Path:
    """Writes a page: its verdicts, each with whether it is good news, and then its blocks."""
    blocks = list(blocks)
    figures = {str(i): rendered(block.figure) for i, block in enumerate(blocks) if block.figure is not None}
    script, divisions = _embedded(figures) if figures else ("", {})
    environment = jinja2.Environment(loader=jinja2.PackageLoader("robust.report", "."), autoescape=True)
    page = environment.get_template("page.html").render(
        title=title,
        verdicts=verdicts,
        blocks=blocks,
        contents=[(i, block.heading) for i, block in enumerate(blocks) if block.heading],
        divisions=divisions,
        script=script,
        bokeh=Resources(mode="inline", components=["bokeh"]).js_raw,  # render_js() would link Panel's files too
        version=robust.__version__,
    )
    with output_file(path, ".html") as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def _embedded(models: dict[str, Model]) -> tuple[str, dict[str, str]]:
    """The script that draws Bokeh's models, and a <div> for each."""
    document = Document()
    with document.models.freeze():  # or Bokeh would walk through all figures again for each one
        for model in models.values():
            document.add_root(model)
    # Validation is another walk, and only logs a warning of how HoloViews sizes each figure.
    validation = settings.perform_document_validation
    was_on = validation()
    validation.set_value(False)
    try:
        return components(models)
    finally:
        validation.set_value(was_on)


def rendered(figure: hv.Overlay | hv.Layout) -> Model:
    """Bokeh's model of a figure, without its empty layers: a map has several, and each takes as long as a full one."""

    def without_empty_layers(overlay: hv.Overlay) -> hv.Overlay:
        return overlay.clone([layer for layer in overlay if len(layer)] or list(overlay))

    return hv.render(figure.map(without_empty_layers, hv.Overlay), backend="bokeh")


def replay_page(series: xr.Dataset, path: Path) -> None:
    metrics = [["metric", "value"], *([name, f"{value:.6g}"] for name, value in series.attrs["metrics"].items())]
    blocks = [Block(figure=trajectory(series)), Block("Metrics", table=metrics)]
    write_page(path, series.attrs["title"] or "A replay", [(series.attrs["passed"], describe_run(series))], blocks)

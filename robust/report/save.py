"""A figure as a file."""

from __future__ import annotations

from pathlib import Path

import holoviews as hv

from robust.errors import StudyError, quoted
from robust.report.pages import Block, rendered, write_page
from robust.store.outputs import FIGURES, check_output, output_file


def save(figure: hv.Element | hv.Overlay | hv.Layout, path: str | Path) -> Path:
    """Write a figure to a file. No browser is needed, and ``.opts()`` that restyle it are kept.

    Parameters
    ----------
    figure : holoviews object
        What a function of `robust.plot` returned, or a panel of it.
    path : path
        It ends in ``.png``, ``.svg`` or ``.pdf``; or in ``.html``, for a page that works offline.

    Returns
    -------
    pathlib.Path
        The file.

    Examples
    --------
    >>> import robust
    >>> cube = robust.run(robust.new("motor"), progress=False)
    >>> robust.plot.save(robust.plot.heatmap(cube), "map.pdf").read_bytes()[:4]
    b'%PDF'
    """
    path = check_output(path, *FIGURES)
    if not isinstance(figure, hv.Element | hv.Overlay | hv.NdOverlay | hv.Layout):
        raise StudyError(f"expected a figure, such as robust.plot.heatmap(cube), got {quoted(type(figure).__name__)}.")
    suffix = path.suffix.lower()
    if suffix == ".html":
        return write_page(path, path.stem, [], [Block(figure=figure)])

    from robust.report.print_figure import write_for_print

    with output_file(path, suffix) as temporary:
        write_for_print(rendered(figure), temporary, suffix[1:])
    return path

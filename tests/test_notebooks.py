import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT

SMALL = {
    "1_first_study": 32,
    "2_robustness_maps": {"sampling.samples": 4, "time.duration": 40, "metrics.start": 0},
    "3_your_own_plant": 1,
    "4_tuning": 64,
    "5_from_python_control": 5,
    "6_controllers_at_their_best": {"tune.trials": 8, "sampling.samples": 1, "tune.validation": 1},
}


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_at_reduced_size_and_draws_its_figures(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    (size,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())]
    size.source = f"SIZE = {SMALL[path.stem]!r}"
    shutil.copytree(ROOT / "studies", tmp_path / "studies")
    (tmp_path / "notebooks").mkdir()
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code" and cell.source.splitlines()[-1].startswith("plot."):
            assert "application/vnd.holoviews_exec.v0+json" in cell.outputs[-1].data, cell.source

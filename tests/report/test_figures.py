import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from bokeh.settings import settings as bokeh_settings

import robust
from robust import plot
from robust.report.trajectories import thin
from robust.store.files import Files
from tests.helpers import function_study, one_state


def cells(panel):
    return panel.values()[0].data


def figures(layout):
    from bokeh.models import Plot

    return sorted(hv.render(layout).select({"type": Plot}), key=lambda figure: figure.title.text)


@pytest.mark.slow
def test_a_heatmap_has_the_cubes_values_on_true_log_axes_and_one_scale(store):
    layout = plot.heatmap(store, "x.final", statistic="max")
    expected = robust.open(store)["x.final"].max("sample")
    for panel, values in zip(layout, expected, strict=True):
        np.testing.assert_array_equal(cells(panel)["value"], values.values.ravel())
    np.testing.assert_allclose(np.unique(cells(layout[0])["a 0"]), 10.0 ** np.arange(-1.5, 2))
    gentle, harsh = figures(layout)
    assert (type(gentle.x_scale).__name__, type(gentle.y_scale).__name__) == ("LogScale", "LinearScale")
    assert gentle.xaxis[0].axis_label == "a (kg)"
    scales = [figure.renderers[0].glyph.fill_color.transform for figure in (gentle, harsh)]
    assert {(scale.low, scale.high) for scale in scales} == {(expected.min().item(), expected.max().item())}


def test_the_boundary_runs_between_passing_and_failing_cells(store):
    *_, boundary, crosses = plot.heatmap(store)[0].values()
    np.testing.assert_allclose(boundary.array(), [[10**0.5, y - 0.5, 10**0.5, y + 0.5] for y in (1, 2, 3, 4)])
    assert crosses.array().tolist() == [[100, 4]]


@pytest.mark.slow
def test_cells_that_have_not_run_are_hatched_and_have_no_boundary(store):
    cube = robust.open(store).load()
    cube["status"] = cube.status.where(cube.a != 10, 0)
    panel = plot.heatmap(cube)[0]
    assert cells(panel).text.tolist()[8:12] == ["not run"] * 4
    assert len(panel.values()[1]) == 4
    assert len(panel.values()[-2]) == 0
    assert figures(plot.heatmap(cube))[0].renderers[1].glyph.hatch_pattern is not None


def test_sampled_names_are_binned(store):
    cube = robust.open(store).sel(a=1, b=2)
    table = cells(plot.heatmap(cube, "x.final", bins=4)[0])
    edges = (
        np.linspace(cube.c.min().item(), cube.c.max().item(), 5),
        np.geomspace(cube.d.min().item(), cube.d.max().item(), 5),
    )
    counts, sums = (np.histogram2d(cube.c, cube.d, edges, weights=w)[0].ravel() for w in (None, 2 + cube.c))
    np.testing.assert_array_equal(table["done"], counts)
    np.testing.assert_allclose(table["value"], sums / counts)


def test_figures_say_what_they_leave_out(store):
    histogram = plot.distribution(store, "x.final")
    assert histogram.values()[0].dimension_values(1).sum() == pytest.approx(100 * 15 / 16)
    for figure in (histogram, plot.tradeoff(store)):
        assert "256 that diverged" in hv.render(figure).title.text


def test_a_profile_has_a_line_per_controller(store):
    lines = plot.profile(robust.open(store).sel(b=1), x="a").values()[::2]
    assert [line.dimension_values(1).tolist() for line in lines] == [[1, 1, 0, 0], [1, 1, 0, 0]]
    assert [line.label for line in lines] == ["gentle", "harsh"]


def test_sensitivity_bars_end_at_the_indices(client):
    study = function_study("a + 2*b", {name: {"uniform": [0, 1]} for name in "ab"})
    (panel,) = plot.sensitivity(robust.sensitivity(study, "f", client=client))
    np.testing.assert_allclose(panel.values()[0].dimension_values(2), [0.2, 0.8], atol=0.01)
    assert hv.render(panel).yaxis[0].major_label_overrides == {0: "a", -1: "b"}


def test_thinning_keeps_chattering_and_single_spikes():
    t = np.arange(1_000_001.0)
    values = np.where(t % 2, 1.0, -1.0) + 5 * (t == 123_457)
    kept_t, kept = thin(t, values)
    assert len(kept) < 2000
    assert (kept_t[0], kept_t[-1], kept.max()) == (0, 1_000_000, 6)
    assert np.mean(kept == 1) > 0.49 < np.mean(kept == -1)


def test_a_trajectory_shows_outputs_inputs_and_sliding_variables(store):
    run = robust.replay(store, {"controller": "harsh", "a": 1, "b": 1, "sample": 0})
    assert [[line.label for line in panel] for panel in plot.trajectory(run)] == [["x", "reference"], ["u"], ["s"]]
    with pytest.raises(robust.StudyError, match="not a signal"):
        plot.trajectory(run, ["y"])


def test_bad_requests_get_a_clear_error(store):
    with pytest.raises(robust.StudyError, match="is not varied"):
        plot.heatmap(store, x="e")
    with pytest.raises(robust.StudyError, match="profile"):
        plot.heatmap(robust.open(store).isel(a=0, sample=0))
    with pytest.raises(robust.StudyError, match="not a store"):
        plot.heatmap(xr.Dataset())


def test_a_report_refuses_a_bad_path_before_it_reads_the_store(store, monkeypatch):
    monkeypatch.setattr(Files, "read", lambda *_: pytest.fail("the store was read"))
    with pytest.raises(robust.StudyError, match=r"must end in \.html"):
        robust.report(store, "report.pdf")


@pytest.mark.slow
def test_a_report_opens_its_store_once_and_logs_nothing(store, tmp_path, monkeypatch, caplog):
    keys, read = [], Files.read
    monkeypatch.setattr(Files, "read", lambda files, key: keys.append(key) or read(files, key))
    robust.report(store, tmp_path / "report.html")
    assert keys.count("zarr.json") == 1
    assert [record.getMessage() for record in caplog.records if record.name.startswith("bokeh")] == []
    assert bokeh_settings.perform_document_validation()


def test_a_controllers_let_called_error_is_not_taken_for_an_output():
    law = {"let": {"error": "x.error", "applied": "2*error"}, "commands": {"u": "applied"}}
    study = one_state("u", plant={"inputs": {"u": {}}, "outputs": {"x": {"reference": 1}}}, controller={"c": law})
    assert len(robust.plot.trajectory(robust.replay(study))) == 2

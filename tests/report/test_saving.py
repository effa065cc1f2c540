"""Figures as files, and one look for good and bad."""

import json
import re

import holoviews as hv
import numpy as np
import pytest
from matplotlib.image import imread

import robust
from robust import plot
from tests.helpers import command, one_state


def is_blue(colour):
    red, _, blue = bytes.fromhex(colour[1:])
    return blue > red


@pytest.mark.slow
def test_every_figure_is_written_with_its_labels_and_no_browser(store, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    cube = robust.open(store)
    at = {"controller": "gentle", "a": 10, "b": 2, "sample": 0}
    figures = {
        "pass rate": plot.heatmap(cube),
        "a (kg)": plot.profile(cube, x="a"),
        "share of runs (%)": plot.distribution(cube, "x.final"),
        "gentle, failed": plot.tradeoff(cube),
        "at t = 1": plot.trajectory(robust.replay(cube, at)),
        "worst run": plot.envelope(robust.envelope(cube.sel(a=1, b=1), progress=False)),
        "Restyled $1": plot.heatmap(cube)[0].opts(title="Restyled $1"),
    }
    for text, figure in figures.items():
        assert text in plot.save(figure, tmp_path / "figure.svg").read_text(encoding="utf-8")
    pdf = plot.save(figures["pass rate"], tmp_path / "figure.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    assert plot.save(figures["pass rate"], tmp_path / "again.pdf").read_bytes() == pdf


def test_a_png_shows_the_map(tmp_path):
    """Three quarters of the square pass: all but its right-hand edge."""
    sweep = {name: np.linspace(0, 1, 5) for name in "ab"}
    study = one_state("a + 0*b", sweep=sweep, require={"low": "x.final < 0.75"})
    figure = plot.heatmap(robust.boundary(study, progress=False))[0]
    figure.values()[0].opts(colorbar=False)
    red, _, blue, _ = np.moveaxis(imread(plot.save(figure, tmp_path / "map.png")), -1, 0)
    good, bad = blue > red + 0.3, red > blue + 0.3
    assert good.sum() / (good | bad).sum() == pytest.approx(0.75, abs=0.02)
    assert np.nonzero(good)[1].max() < np.nonzero(bad)[1].min()


def test_good_is_blue_in_every_map_and_a_required_metric_turns_at_its_limit(store):
    def palette(metric):
        scale = hv.render(plot.heatmap(store, metric)[0]).renderers[0].glyph.fill_color.transform
        return scale.palette, scale.low, scale.high

    rates, errors = palette("passed")[0], palette("x.rmse")[0]
    assert [is_blue(x) for x in (rates[0], rates[-1], errors[0], errors[-1])] == [False, True, True, False]
    colours, low, high = palette("x.final")
    assert np.mean([is_blue(x) for x in colours]) == pytest.approx(np.log(10 / low) / np.log(high / low), abs=0.03)


def test_a_failure_is_marked_where_it_broke_each_requirement():
    own = {"top": {"max": "x"}, "area": {"integral": "x"}, "late": {"max": "x", "when": "t >= 0.8"}}
    wanted = {
        "top": "top < 0.605",
        "area": "area < 0.08",
        "late": "late < 0.1",
        "end": "x.final < 0.2",
        "met": "top < 2",
    }
    run = robust.replay(one_state("1", metrics=own, require=wanted))
    assert run.attrs["broken"] == pytest.approx({"top": 0.61, "area": 0.4, "late": 0.8, "end": 1})
    (panel,) = plot.trajectory(run)
    assert [line.data for line in panel if isinstance(line, hv.VLine)] == list(run.attrs["broken"].values())


def test_what_cannot_be_saved_is_refused(store, tmp_path):
    with pytest.raises(robust.StudyError, match=r"end in \.png or"):
        plot.save(plot.heatmap(store), tmp_path / "map.gif")
    with pytest.raises(robust.StudyError, match="expected a figure"):
        plot.save(robust.open(store), tmp_path / "map.png")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_commands_print_and_save_their_answers(store, tank, tmp_path):
    limit = command("boundary", tank, "--set", "sampling.samples=4", "-o", "limit.pdf", cwd=tmp_path).stdout
    assert re.search(r"relay passes from relay.gain = 0.\d+ on", limit)
    assert "island" in limit
    band = json.loads(command("envelope", tank, "--points", 5, "--json", "-o", "band.csv", cwd=tmp_path).stdout)
    assert np.shape(band["values"]["x"]) == (1, 3, 5, 5)
    assert len((tmp_path / "band.csv").read_text().splitlines()) == 1 + 3 * 5 * 5
    gentle, _ = json.loads(command("explain", store, "--json", "-o", "rules.png", cwd=tmp_path).stdout)
    assert [rule["rule"] for rule in gentle["rules"]] == ["a > 6"]
    assert (tmp_path / "limit.pdf").stat().st_size > 5000 < (tmp_path / "rules.png").stat().st_size

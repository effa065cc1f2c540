import tracemalloc

import numpy as np
import pytest

import robust
from robust.analysis import bands
from tests.helpers import bits, one_state


def replayed(study, at, signal, t):
    """The lowest and highest value of each sample in each stretch, from a replay of each."""
    lows, highs = [], []
    for sample in range(study.sizes["sample"]):
        run = robust.replay(study, at | {"sample": sample})
        nearest = np.floor(run.t.values / t[1] + 0.5)
        stretches = [run[signal].values[nearest == k] for k in range(len(t))]
        lows.append([x.min() for x in stretches])
        highs.append([x.max() for x in stretches])
    return np.array(lows), np.array(highs)


def test_the_band_is_that_of_the_replays_and_keeps_the_chattering(tank):
    study = robust.load(tank, set={"sampling.samples": 12})
    band = robust.envelope(study, ["x", "u", "s"], quantiles=[0, 0.25, 0.9, 1], points=37, progress=False)
    cell = band.sel({"relay.gain": 0.5}).squeeze()
    for signal, full in (("x", "x"), ("u", "u"), ("s", "relay.s")):
        lows, highs = replayed(study, {"relay.gain": 0.5}, full, band.t.values)
        np.testing.assert_array_equal(cell[signal].sel(quantile=[0, 1]), [lows.min(axis=0), highs.max(axis=0)])
        inner = [np.quantile(lows, 0.25, axis=0), np.quantile(highs, 0.9, axis=0)]
        np.testing.assert_allclose(cell[signal].sel(quantile=[0.25, 0.9]), inner, rtol=1e-12)
        worst = int(cell.worst_sample)
        np.testing.assert_array_equal(cell[f"{signal}.worst"].sel(part=["low", "high"]), [lows[worst], highs[worst]])
    assert (cell["u"].sel(quantile=0.9) - cell["u"].sel(quantile=0.25))[20:].min() > 0.95  # twice the relay's gain
    errors = [robust.replay(study, {"relay.gain": 0.5, "sample": k}).attrs["metrics"]["x.rmse"] for k in range(12)]
    assert worst == np.argmax(errors)
    assert (cell["x.reference"] == 0.5).all()


def ramp(samples, **tables):
    """x = a t, which diverges where a > 0.9."""
    uncertain = {"a": {"uniform": [0, 1]}}
    return one_state("a + 0*sqrt(0.9 - a)", uncertain=uncertain, sampling={"samples": samples}, **tables)


def test_runs_that_diverge_are_counted_and_left_out(tmp_path):
    cube = robust.run(ramp(256), tmp_path / "cube.zarr", progress=False)
    band = robust.envelope(cube, progress=False).squeeze()
    kept = cube.a.values[cube.a <= 0.9]
    assert (band.runs, band.diverged, band.sizes["t"]) == (256, 256 - len(kept), 101)
    np.testing.assert_allclose(band["x"], np.outer(np.quantile(kept, band["quantile"]), band.t), atol=1e-12)
    (panel,) = robust.plot.envelope(band)
    assert f"{256 - len(kept)} diverged" in panel.opts.get("plot").kwargs["title"]
    part = robust.envelope(cube.where(cube.a < 0.5), quantiles=[1], progress=False).squeeze()
    assert (part.runs, part.diverged, part["x"][-1]) == (128, 0, pytest.approx(kept[kept < 0.5].max()))


@pytest.mark.slow
def test_many_runs_take_no_more_memory_and_give_exact_ends_on_any_workers(client):
    peaks = []
    for samples in (70_000, 280_000):
        tracemalloc.start()
        band = robust.envelope(ramp(samples), progress=False, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    a = ramp(samples)._plan.scenarios()["a"]
    end = band["x"].squeeze().isel(t=-1)
    np.testing.assert_allclose(end[[0, -1]], [a.min(), a[a <= 0.9].max()], rtol=1e-12)
    np.testing.assert_allclose(end[1:-1], [0.045, 0.45, 0.855], atol=4 * 0.9 * 0.5 / bands.MOST_RANKED**0.5)
    assert bits(robust.envelope(ramp(samples), progress=False, client=client)) == bits(band)


def test_runs_of_other_lengths_and_steps_share_one_time_axis():
    study = one_state("1", sweep={"time.duration": [1, 2], "time.step": [0.01, 0.1]})
    band = robust.envelope(study, quantiles=[0.5], progress=False)["x"].squeeze()
    np.testing.assert_allclose(band.t, np.linspace(0, 2, 21))
    np.testing.assert_allclose(band[1], [band.t] * 2, atol=1e-12)
    np.testing.assert_allclose(band[0], [band.t.where(band.t < 1.01)] * 2, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"signals": ["xx"]}, 'Did you mean "x"'), ({"quantiles": [5]}, "from 0 to 1"), ({"points": 1}, "from 2 to")],
)
def test_mistakes_are_refused(arguments, message):
    with pytest.raises(robust.StudyError, match=message):
        robust.envelope(ramp(4), **arguments)

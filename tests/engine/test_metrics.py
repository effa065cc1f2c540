import numpy as np
import pytest
from scipy import signal

from robust.engine.loop.reducers import REDUCERS
from tests.helpers import metrics, one_state


def commanded(command, limits=None, **tables):
    plant = {"inputs": {"u": limits or {}}}
    return metrics(one_state(plant=plant, controller={"c": {"commands": {"u": command}}}, **tables))


def test_error_metrics_are_their_sums_from_the_start_time():
    # The error is 3 - 2t, so the sums over n = first .. N-1 are polynomials in N.
    study = one_state(
        "2", duration=4, plant={"outputs": {"x": {"reference": 3}}}, sweep={"metrics.start": [0, 0.07, 2.5]}
    )
    results = metrics(study)
    for i, first in enumerate([0, 7, 250]):
        t, count = np.arange(first, 400) * 0.01, 400 - first
        error, variance, mean = 3 - 2 * t, 0.02**2 * (count**2 - 1) / 12, 3 - (first + 399) * 0.01
        expected = {
            "variance": variance,
            "rmse": np.sqrt(variance + mean**2),
            "ise": (variance + mean**2) * count * 0.01,
        }
        expected |= {"peak": 4.98, "iae": abs(error).sum() * 0.01, "itae": (t * abs(error)).sum() * 0.01, "final": 8}
        assert {name: results[f"x.{name}"][i] for name in expected} == pytest.approx(expected, rel=1e-12)


def test_error_metrics_tend_to_their_integrals():
    results = metrics(one_state("-x", duration=40, step=1e-4, state={"initial": 1}, plant={"outputs": {"x": {}}}))
    assert [results[f"x.{name}"] for name in ("iae", "ise", "itae", "peak")] == pytest.approx([1, 0.5, 1, 1], rel=2e-4)


def test_a_large_mean_does_not_cancel_a_small_variance():
    assert metrics(one_state(metrics={"v": {"variance": "1e6 + 1e-3*sin(2*pi*t)"}}))["v"] == pytest.approx(
        0.5e-6, rel=1e-6
    )


@pytest.mark.parametrize("period", [0.01, 0.05])
def test_a_relay_scores_its_amplitude(period):
    relay = "where(u > 1, -2, 4)"  # 1 + 3 or 1 - 3
    results = commanded(relay, duration=100, time={"control_period": period})
    assert results["u.chatter"] == pytest.approx(3, rel=1e-3)
    assert results["u.tv"] == pytest.approx(6 * (100 / period - 1) / 100)
    assert results["u.effort"] == pytest.approx(np.sqrt(10))


@pytest.mark.parametrize("period", [0.01, 0.05])
def test_a_constant_and_a_ramp_do_not_chatter(period):
    results = commanded("7 + slope*t", sweep={"slope": [0, -3, 50]}, time={"control_period": period})
    np.testing.assert_allclose(results["u.chatter"], 0, atol=1e-12)


def test_chatter_is_a_butterworth_high_pass():
    periods = np.array([0.1, 0.5, 1, 2, 10])
    time = {"control_period": 0.02, "chatter_period": 1}
    results = commanded("sin(2*pi*t/period)", duration=60, time=time, sweep={"period": periods}, metrics={"start": 20})
    gain = abs(signal.freqz(*signal.butter(2, 1, "highpass", fs=50), 1 / periods, fs=50)[1])
    np.testing.assert_allclose(results["u.chatter"], gain / np.sqrt(2), rtol=1e-9)
    assert results["u.chatter"][2] == pytest.approx(0.5)


def test_input_metrics_count_parts_of_holds_at_both_ends():
    # Commands of 0, 0.3, 0.6 and 0.9, limited to 0.7; counted from t = 0.2 to 1.
    results = commanded("t", {"min": 0, "max": 0.7}, time={"control_period": 0.3}, metrics={"start": 0.2})
    assert results["u.saturation"] == pytest.approx(0.2 / 0.8)
    assert results["u.effort"] == pytest.approx(np.sqrt((0.09 * 0.3 + 0.36 * 0.3 + 0.49 * 0.1) / 0.8))
    assert results["u.tv"] == pytest.approx(0.7 / 0.8)


def test_each_reducer_has_its_closed_form():
    wave = "1 + 2*sin(2*pi*t)"
    expected = {"max": 3, "min": -1, "mean": 1, "rms": np.sqrt(3), "variance": 2, "integral": 4, "final": 1}
    wanted = {name: {name: wave} for name in expected}
    for name, metric, value in [
        ("tv", {"tv": "3*t"}, 3 * 3.99 / 4),
        ("longest", {"longest": "0.5 <= t < 0.75 or 1 <= t < 2.5 or t >= 3.5"}, 1.5),
        ("whole", {"longest": "x > -1"}, 4),
        ("first", {"first": "x > 1.234"}, 1.24),
        ("last", {"last": "x < 1.234"}, 1.23),
        ("late", {"mean": "t", "when": "t > 3"}, 3.5),
        ("gated", {"integral": 1, "when": "x > 2.995"}, 1),
        ("before", {"final": "x", "when": "t < 2"}, 1.99),
        ("cut", {"longest": "t > 1", "when": "t <= 2"}, 1),
        ("never_first", {"first": "x > 9"}, np.nan),
        ("never_last", {"last": "x > 9"}, 0),
        ("never_max", {"max": "x", "when": "t > 9"}, np.nan),
    ]:
        wanted[name], expected[name] = metric, value
    results = metrics(one_state("1", duration=4, metrics=wanted))
    assert {name: results[name] for name in expected} == pytest.approx(expected, abs=1e-12, nan_ok=True)


def test_streaks_of_different_lanes_do_not_mix():
    ends = np.linspace(0.1, 0.9, 41)
    results = metrics(one_state(metrics={"m": {"longest": "t < end or t >= end + 0.02"}}, sweep={"end": ends.round(2)}))
    np.testing.assert_allclose(results["m"], np.maximum(ends, 0.98 - ends), atol=0.0101)


def test_a_metric_of_another_controllers_signal_is_nan_and_fails_its_requirement():
    laws = {"a": {"let": {"s": "2*t"}}, "b": {"let": {"s": "3*t"}}}
    study = one_state(
        controller=laws, metrics={"own": {"final": "s"}, "of_a": {"final": "a.s"}}, require={"r": "not of_a > 5"}
    )
    a, b = metrics(study, "a"), metrics(study, "b")
    assert (a["own"], a["of_a"], a["passed"], b["own"], b["passed"]) == (2, 2, True, 3, False)
    assert np.isnan(b["of_a"])


def test_a_requirement_can_use_the_studys_constants():
    study = one_state("1", set={"limit": "2*half"}, sweep={"half": [0.4, 0.6]}, require={"low": "x.final < limit"})
    assert metrics(study)["passed"].tolist() == [False, True]


def test_no_reducer_hides_a_missing_value():
    gap = "where(abs(t - 0.5) < 0.1, sqrt(-1 - x), t)"
    wanted = {f"of_{name}": {name: f"{gap} > 0.8"} for name in REDUCERS if name != "final"}
    wanted |= {f"when_{name}": {name: "t > 0.8", "when": f"{gap} > 0.2"} for name in REDUCERS}
    known = {"found": {"first": f"{gap} > 0.2"}, "later": {"last": f"{gap} < 0.8", "when": "t > 0.7"}}
    results = metrics(one_state(metrics=wanted | known, require={"settles": "of_last < 5"}))
    assert [name for name in wanted if not np.isnan(results[name])] == []
    assert (results["found"], results["later"], results["passed"]) == (0.21, 0.79, False)

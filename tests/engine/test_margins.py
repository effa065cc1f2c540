"""Margins against python-control, against closed forms, and against the simulation of the loop itself."""

import control
import numpy as np
import pytest
from scipy import linalg, optimize, special

import robust
from tests.helpers import loop_study, metrics

NAMES = ("gain_margin", "phase_margin", "delay_margin", "peak_sensitivity")
MARGINS = {name: {name: "u"} for name in NAMES}
ALL = MARGINS | {"growth": {"growth_rate": True}}
THIRD_ORDER = "tf(u, 1/((s + 1)*(s + 2)*(s + 3)))"


def found(output, law, period=0, step=0.01, duration=2, wanted=ALL, **tables):
    results = metrics(loop_study(output, law, duration, step, period, metrics=wanted, **tables))
    return [results[name] for name in wanted]


def test_the_textbook_loop():
    gain, phase, delay, *_ = found(THIRD_ORDER, "tf(y.error, (10*s + 6)/s)")
    assert (round(float(gain), 3), round(float(phase), 2), round(float(delay), 3)) == (4.115, 52.65, 0.800)


def of_python_control(loop):
    """The gain and phase margins, the peak sensitivity and the growth rate; the first three over all crossings."""
    poles = control.feedback(loop).poles()
    growth = np.log(np.abs(poles).max()) / loop.dt if loop.dt else poles.real.max()
    if growth > 0:
        return [0, 0, np.inf, growth]
    top = np.pi / loop.dt if loop.dt else 1e4
    frequencies = np.geomspace(1e-4, top, 40_000)
    data = loop.frequency_response(frequencies[:-1:50]) if loop.dt else loop
    gains, phases, *_ = control.stability_margins(data, returnall=True)
    response = loop(np.exp(1j * frequencies * loop.dt) if loop.dt else 1j * frequencies)
    ends = [x.real for x in response[[0, -1] if loop.dt else [0]] if x.real < 0 and abs(x.imag) < 1e-2 * abs(x.real)]
    factors = [max(x, 1 / x) for x in (*gains, *np.abs(ends)) if 1e-7 < x < 1e7]
    return [min(factors, default=np.inf), min(np.abs(phases), default=np.inf), np.abs(1 / (1 + response)).max(), growth]


@pytest.mark.slow
@pytest.mark.parametrize("period", [0, 0.05])
def test_random_loops_agree_with_python_control(period):
    """A hundred of each kind. A quarter of the plants are unstable, and a quarter have a zero on the right."""
    rng = np.random.default_rng(int(100 * period))
    count = 100
    values = {
        "p": rng.uniform(-0.5, 1.5, count),
        "w": rng.uniform(2, 8, count),
        "d": 10 ** rng.uniform(-1.3, 0.2, count),
        "b": rng.uniform(-0.1, 0.3, count),
        "kp": 10 ** rng.uniform(-0.7, 0.5, count),
        "ki": 10 ** rng.uniform(-1.5, 0, count),
    }
    plant = "tf(u, (b*s + 1)*w^2/((s + p)*(s^2 + 2*d*w*s + w^2)))"
    fixed = dict.fromkeys(values, 1)
    study = loop_study(plant, "pid(y.error, kp, ki)", 0.1, 0.05, period, set=fixed, metrics=ALL)
    ours = metrics(study, **values)
    expected = []
    for p, w, d, b, kp, ki in zip(*values.values(), strict=True):
        model = control.tf([b * w**2, w**2], np.polymul([1, p], [1, 2 * d * w, w**2]))
        if period:
            expected.append(
                of_python_control(control.c2d(model, period) * (kp + control.tf(ki * period, [1, -1], period)))
            )
        else:
            expected.append(of_python_control(model * control.tf([kp, ki], [1, 0])))
    assert 50 < np.count_nonzero(ours["gain_margin"]) < 95
    for name, column in zip(
        ("gain_margin", "phase_margin", "peak_sensitivity", "growth"), np.transpose(expected), strict=True
    ):
        np.testing.assert_allclose(ours[name], column, rtol=0.005, err_msg=name)


@pytest.mark.parametrize("place", ["plant", "input", "sensor"])
def test_an_integrator_with_dead_time(place):
    k = np.array([0.1, 0.5, 1.5])
    output = "tf(u, exp(-s)/s)" if place == "plant" else "tf(u, 1/s)"
    devices = {"input": {"u": {"delay": 1}}, "sensor": {"y": {"delay": 1}}}.get(place, {})
    gain, phase, delay, peak, growth = found(output, "k*y.error", sweep={"k": k}, **devices)
    np.testing.assert_allclose(gain, np.pi / 2 / k, rtol=1e-6)
    np.testing.assert_allclose(phase, 90 - np.degrees(k), rtol=1e-5)
    np.testing.assert_allclose(delay, np.pi / 2 / k - 1, rtol=1e-5)
    s = 1j * np.linspace(1e-3, 10, 200_001)[:, None]
    np.testing.assert_allclose(peak, np.abs(s / (s + k * np.exp(-s))).max(axis=0), rtol=1e-5)
    np.testing.assert_allclose(growth, special.lambertw(-k).real, rtol=1e-5)


def test_an_unstable_plant_has_the_smaller_of_its_two_gain_margins():
    """k exp(-0.2 s) / (s - 1) is stable for k from 1 to the size of the denominator where the phase is -180."""
    crossing = optimize.brentq(lambda w: np.arctan(w) - 0.2 * w, 1, 10)
    k = np.array([0.9, 1.5, 5, 8])
    gain, phase, delay, peak, growth = found("tf(u, exp(-0.2*s)/(s - 1))", "k*y.error", sweep={"k": k})
    np.testing.assert_allclose(gain, [0, 1.5, np.hypot(1, crossing) / 5, 0], rtol=1e-6)
    assert [phase[0], delay[0], peak[0], phase[3], delay[3], peak[3]] == [0, 0, np.inf] * 2
    np.testing.assert_allclose(growth, 1 + special.lambertw(-0.2 * k * np.exp(-0.2)).real / 0.2, rtol=1e-5)


def test_a_part_of_a_period_is_a_true_delay():
    """With k T = 1.5 and a delay f T, z^2 + (1.5 (1 - f) - 1) z + 1.5 f reaches the unit circle at f = 2/3."""
    f = np.array([0, 0.25, 0.5])
    *_, delay, _, growth = found("tf(u, 1/s)", "1.5*y.error", 1, 0.25, sweep={"u.delay": f})
    np.testing.assert_allclose(delay, 2 / 3 - f, rtol=1e-3)
    sizes = [np.abs(np.roots([1, 1.5 * (1 - x) - 1, 1.5 * x])).max() for x in f]
    np.testing.assert_allclose(growth, np.log(sizes), rtol=1e-5)


def test_a_delay_between_two_states_equals_one_behind_them():
    between, behind = (
        found(output, "pid(y.error, 0.5, 0.3)", 0.5)
        for output in ("tf(tf(u, exp(-1.2*s)/(s + 1)), 1/(s + 1))", "tf(u, exp(-1.2*s)/(s + 1)^2)")
    )
    np.testing.assert_allclose(between, behind, rtol=1e-3)


def test_a_fractional_loop_has_bodes_ideal_margins():
    gain, phase, delay, peak, growth = found("fractional_integral(tf(u, 1/s), 0.5)", "8*y.error")
    np.testing.assert_allclose([gain, phase, delay, peak, growth], [np.inf, 45, np.pi / 16, 2**0.5, 0], rtol=1e-5)


def test_each_of_two_inputs_is_broken_with_the_other_closed():
    a, b = np.array([[0.5, 1.0], [-2.0, -1.0]]), np.array([[1.0, 0.4], [-0.7, 1.0]])
    k = np.array([[2.0, 0.5], [0.3, 1.5]])
    study = robust.Study(
        plant={
            "inputs": {"u": {"lag": 0.1}, "v": {"gain": 2}},
            "states": {"x": {"rate": "0.5*x + y + u + 0.4*v"}, "y": {"rate": "-2*x - y - 0.7*u + v"}},
            "outputs": {"x": {}, "y": {}},
        },
        controller={"c": {"commands": {"u": "-2*x - 0.5*y", "v": "-0.3*x - 1.5*y"}}},
        time={"duration": 1, "step": 0.01, "control_period": 0},
        metrics={f"{kind}_{u}": {kind: u} for kind in ("gain_margin", "phase_margin") for u in "uv"},
    )
    ours = metrics(study)
    whole = control.ss(a, b, k, 0) * control.append(control.ss(-10, 10, 1, 0), control.ss([], [], [], 2))
    for place, u in enumerate("uv"):
        loop = control.feedback(whole, np.diag([place, 1 - place]))[place, place]
        gain, phase, *_ = of_python_control(loop)
        np.testing.assert_allclose([ours[f"gain_margin_{u}"], ours[f"phase_margin_{u}"]], [gain, phase], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "law", "period", "devices"),
    [
        (THIRD_ORDER, "pid(y.error, 10, 6)", 0, {"u": {"lag": 0.05}}),
        (THIRD_ORDER, "pid(y.error, 10, 6, 2)", 0.4, {"y": {"delay": 0.13}}),
        (THIRD_ORDER, "tf(y.error, (10*s + 6)/s)", 0.2, {}),
        ("tf(u, 0.5/(z - 0.8)) + tf(u, 0.3/(s + 1))", "tf(y.error, (0.5*z - 0.3)/(z - 1))", 0.5, {}),
        ("0.5*u + tf(u, 1/(s + 1))", "pid(y.error, 0.6, 0.8)", 0.5, {"y": {"delay": 0.5}}),
        ("tf(u, exp(-s)/(s + 1))", "pid(y.error - tf(u - delay(u, 0.9), 1/(s + 1)), 1, 1)", 0.2, {}),
    ],
    ids=["continuous", "sampled", "mixed", "discrete plant", "feedthrough", "Smith predictor"],
)
def test_the_simulated_loop_is_stable_2_percent_inside_each_margin_and_not_outside(output, law, period, devices):
    wanted = {name: MARGINS[name] for name in ("gain_margin", "delay_margin")}
    gain, delay = found(output, law, period, 0.002, wanted=wanted, **devices)
    swings = {"early": {"rms": "y.error", "when": "t > 150 and t < 300"}, "late": {"rms": "y.error", "when": "t > 450"}}
    study = loop_study(output, law, 600, 0.002, period, metrics=swings, **devices)
    changes = {"u.gain": [0.98 * gain, 1.02 * gain, 1, 1], "u.delay": [0, 0, 0.98 * delay, 1.02 * delay]}
    runs = metrics(study, **changes)
    assert (runs["late"] < np.maximum(runs["early"], 1e-9)).tolist() == [True, False, True, False]


def tank(**tables):
    """x' = u - sqrt(x) under a PI law. About the level h the plant is 1 / (s + 1 / (2 sqrt(h)))."""
    return robust.Study(
        plant={
            "inputs": {"u": {"max": 5, "delay": 0.2}},
            "states": {"x": {"initial": 0.25, "rate": "u - sqrt(x)"}},
            "outputs": {"x": {"reference": "level"}},
        },
        controller={"pi": {"commands": {"u": "pid(x.error, 1, 0.5, high=u.max)"}}},
        time={"duration": 100, "step": 0.01, "control_period": 0},
        **tables,
    )


def test_the_loop_is_linearised_where_its_run_is():
    wanted = {"end": {"phase_margin": "u"}, "begin": {"phase_margin": "u", "at": 0}, "loss": {"value": "begin - end"}}
    ours = metrics(tank(set={"level": 4}, metrics=wanted))
    for name, level in (("end", 4), ("begin", 0.25)):
        _, phase, _, _, crossover, _ = control.stability_margins(control.tf([1, 0.5], [1, 0.5 / level**0.5, 0]))
        assert ours[name] == pytest.approx(phase - np.degrees(0.2 * crossover), rel=1e-6)
    assert ours["loss"] == ours["begin"] - ours["end"]


def test_a_loop_that_rests_on_its_limit_has_no_margin_and_says_so(tmp_path):
    study = tank(sweep={"level": [4, 36]}, metrics=MARGINS, require={"safe": "gain_margin > 2"})
    with pytest.warns(UserWarning, match="level = 36: .* on a limit"):
        cube = robust.run(study, tmp_path / "cube.zarr", progress=False)
    assert cube.passed.values.ravel().tolist() == [True, False]
    assert robust.replay(cube, {"level": 4}).attrs["metrics"]["gain_margin"] == cube.gain_margin.sel(level=4)


@pytest.mark.parametrize(
    "law",
    [
        "2*sign(y.error)",
        "y.error + 2*sign(y.error)",
        "y.error + where(y.error > 0, 2, -2)",
        "1 + y.error + 3*sqrt(abs(y.error))*sign(y.error)",
        "pwm(0.5 + y.error, 0.1)",
    ],
)
def test_a_law_that_switches_has_no_margin_and_points_to_boundary(law):
    study = loop_study("tf(u, 1/(s + 1))", law, 5, 0.01, 0.01, metrics=ALL)
    with pytest.warns(UserWarning, match="`boundary`"):
        values = robust.replay(study).attrs["metrics"]
    assert np.isnan([values[name] for name in ALL]).all()


@pytest.mark.parametrize(
    "law",
    [
        "1 + where(abs(y.error) < 0.5, 2*y.error, sign(y.error))",
        "1 + 2*y.error + sign(y.error)*y.error^2",
        "1 + 2*y.error + 0*sign(y.error)",
        "1 + lookup([[-1, -2], [0, 0], [1, 2]], y.error)",
    ],
)
def test_a_switch_that_changes_nothing_leaves_the_margin(law):
    noisy = {"noise": "normal(1e-5)", "quantum": 1e-6}
    (phase,) = found("tf(u, 1/(s + 1))", law, duration=10, wanted={"phase": {"phase_margin": "u"}}, y=noisy)
    assert phase == pytest.approx(120, rel=1e-4)


def test_a_gain_of_zero_has_infinite_margins_and_an_idle_integral_is_no_pole():
    gain, phase, delay, peak, growth = found("tf(u, 1/(s + 1))", "pid(y.error, k, ki)", sweep={"k": [0, 2], "ki": [0]})
    assert [gain.tolist(), phase[0], delay[0], peak.tolist()] == [[np.inf] * 2, np.inf, np.inf, [1, 1]]
    np.testing.assert_allclose(growth, [-1, -3], rtol=1e-5)


def test_a_free_body_that_the_loop_cannot_see_is_not_unstable():
    """Only the spring's stretch is damped: r'' = -1.3 * 0.7 r - 0.9 r'. The two masses may drift together."""
    states = {
        "a": {"rate": "va"},
        "b": {"rate": "vb"},
        "va": {"rate": "0.7*(b - a) + u"},
        "vb": {"rate": "0.3*0.7*(a - b)"},
    }
    study = robust.Study(
        plant={"inputs": {"u": {}}, "states": states, "outputs": {"y": {"value": "va - vb"}}},
        controller={"c": {"commands": {"u": "-0.9*y"}}},
        time={"duration": 1, "step": 0.01, "control_period": 0},
        metrics=ALL,
    )
    ours = metrics(study)
    assert ours["phase_margin"] == pytest.approx(90, rel=1e-4)
    assert ours["growth"] == pytest.approx(0, abs=1e-5)


def test_a_scenario_has_the_same_bits_whatever_else_is_varied():
    fixed = {"u.lag": 0.0, "u.delay": 0.03, "y.delay": 0.0}
    alone = found(THIRD_ORDER, "pid(y.error, 10, 6)", 0.1, set=fixed)
    among = found(THIRD_ORDER, "pid(y.error, 10, 6)", 0.1, sweep={name: [x, 0.2] for name, x in fixed.items()})
    assert alone == [values[0, 0, 0] for values in among]


@pytest.mark.parametrize(
    ("metric", "tables", "message"),
    [
        ({"gain_margin": "y"}, {}, '"y" is none'),
        ({"growth_rate": "u"}, {}, "growth_rate = true"),
        ({"gain_margin": "u", "at": 3}, {}, "from 0 to time.duration"),
        ({"gain_margin": "u", "at": "t"}, {}, "cannot change"),
        ({"gain_margin": "u", "when": "t > 1"}, {}, "does not apply"),
        ({"max": "y", "at": 1}, {}, "does not apply"),
        ({"gain_margin": "u"}, {"output": "fractional_integral(u, 0.5)", "period": 0.01}, "control_period = 0"),
    ],
)
def test_mistakes_are_refused(metric, tables, message):
    with pytest.raises(robust.StudyError, match=message):
        found(**{"output": THIRD_ORDER, "law": "y.error", "wanted": {"m": metric}, **tables})


def test_linearize_gives_the_plant_where_its_run_is():
    study = tank(sweep={"level": [1, 4]})
    for time, level in ((None, 4), (0, 0.25)):
        plant = robust.linearize(study, {"level": 4}, time=time)
        model = control.ss(plant.A, plant.B, plant.C, plant.D)
        np.testing.assert_allclose([model.poles()[0], model.dcgain()], [-0.5 / level**0.5, 2 * level**0.5])
    assert (plant.state.item(), plant.input.item(), plant.output.item(), plant.dt) == ("x", "u", "x", 0)


def test_linearize_says_what_it_leaves_out_and_takes_a_run_that_diverges_later():
    study = loop_study("tf(u, (s + 3)*exp(-0.5*s)/(s - 40))", "0.1", 20, 0.01)
    with pytest.warns(UserWarning, match="left out: 0.5 of"):
        plant = robust.linearize(study, time=0.1)
    assert control.ss(plant.A, plant.B, plant.C, plant.D)(1j) == pytest.approx((3 + 1j) / (1j - 40))
    with pytest.raises(robust.StudyError, match="earlier `time`"):
        robust.linearize(study)


def test_linearize_gives_a_discrete_plant_its_period():
    plant = robust.linearize(loop_study("tf(u, (z + 0.2)/(z^2 - z + 0.5))", "0.1", 2, 0.05, 0.1))
    assert plant.dt == 0.1
    assert control.ss(plant.A, plant.B, plant.C, plant.D, plant.dt)(2) == pytest.approx(2.2 / 2.5)
    np.testing.assert_allclose(sorted(linalg.eigvals(plant.A).imag), [-0.5, 0.5])


def test_a_delay_margin_is_the_first_window_of_instability_within_a_period():
    """Sampling nearly hides a resonance at 3 rad/s. A part of a period's delay lets the loop excite it."""
    rates = np.array([[0, 1, 0], [-9, -0.18, 9], [0, 0, 0]])

    def size(delay):
        whole, late = linalg.expm(rates)[:2], linalg.expm(rates * (1 - delay))[:2, 2]
        closed = np.vstack([np.c_[whole[:, :2] + 0.1 * np.outer(late, [1, 0]), whole[:, 2] - late], [0.1, 0, 0]])
        return np.abs(linalg.eigvals(closed)).max()

    (delay,) = found("tf(u, 9/(s^2 + 0.18*s + 9))", "-0.1*y.error", 1, wanted={"delay": {"delay_margin": "u"}})
    assert delay == pytest.approx(optimize.brentq(lambda x: size(x) - 1, 0, 0.75), rel=1e-3)


def test_a_fast_delay_inside_a_slowly_sampled_plant_gives_the_limit_of_its_simulation():
    def study(**tables):
        plant = {
            "inputs": {"u": {}},
            "states": {"x": {"initial": 1, "rate": "u - 10*delay(x, 0.1)"}},
            "outputs": {"x": {}},
        }
        time = {"duration": 200, "step": 0.002, "control_period": 1}
        return robust.Study(plant=plant, controller={"p": {"commands": {"u": "-9*x"}}}, time=time, **tables)

    gain = metrics(study(metrics={"gain": {"gain_margin": "u"}}))["gain"]
    ends = metrics(study(), **{"u.gain": [0.98 * gain, 1.02 * gain]})["x.final"]
    assert abs(ends[0]) < 0.1 < 10 < abs(ends[1])


@pytest.mark.parametrize("device", [{"u": {"delay": 5e-17}}, {"u": {"lag": 1e-13}}, {"y": {"delay": 1e-8}}])
def test_a_tiny_delay_or_lag_hides_no_slow_pole(device):
    gain, *_, growth = found("tf(u, 1/(s - 1))", "0.5*y.error", **device)
    assert (gain, growth) == (0, pytest.approx(0.5, rel=1e-5))
    assert found("tf(u, 1/(1e4*s + 1))", "pid(y.error, 1, 1e-4)", **device)[1] == pytest.approx(90, rel=1e-5)


def test_a_cycle_of_delays_alone_has_its_chain_of_poles_and_two_such_have_no_margin():
    k = np.array([0.5, 2])
    gain, *_, growth = found("delay(u, 1, initial=0)", "k*y.error", sweep={"k": k})
    np.testing.assert_allclose([gain, growth], [[2, 0], np.log(k)], rtol=1e-5)
    assert np.isnan(found("delay(u, 1, initial=0) - delay(u, 1.01, initial=0)", "0.6*y.error")).all()


def test_a_slow_relay_cycle_and_a_kink_at_rest_have_no_margin():
    assert np.isnan(
        found("tf(u, exp(-2*s)/(s + 1))", "0.3*y.error + sign(y.error)", duration=30, y={"reference": 0.1})
    ).all()
    assert np.isnan(found("tf(u, 1/(s - 1))", "3*y.error", u={"min": 0}, y={"reference": 0})).all()

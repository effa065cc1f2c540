"""Systems of python-control and SciPy, against their own simulation."""

import doctest
import inspect
from math import copysign, sin

import control
import numpy as np
import pytest
from scipy import signal

import robust
from robust import Controller, Plant
from robust.language.documents import document

TIGHT = {"solve_ivp_method": "DOP853", "solve_ivp_kwargs": {"rtol": 1e-12, "atol": 1e-12}}


def replayed(plant, law, duration, step, period=0, **tables):
    time = {"duration": duration, "step": step, "control_period": period}
    return robust.replay(robust.Study(plant=plant, controller={"c": law} if law else {}, time=time, **tables))


def assert_follows(run, loop, names, atol, inputs=0, initial=0, params=None):
    times = run.t.values[:: (run.sizes["t"] - 1) // 20]
    expected = control.input_output_response(loop, times, inputs, initial, params=params, squeeze=False, **TIGHT)
    np.testing.assert_allclose([run[name].sel(t=times) for name in names], expected.outputs, rtol=0, atol=atol)


def engine_torque(speed, params):
    peak = params.get("peak_speed", 420)
    return np.clip(params.get("torque", 190) * (1 - 0.4 * (speed / peak - 1) ** 2), 0, None)


def car(t, x, u, params):
    mass = params.get("m", 1600.0)
    ratio = params.get("ratios", [40, 25, 16, 12, 10])[int(u[1]) - 1]
    drive = ratio * engine_torque(ratio * x[0], params) * np.clip(u[0], 0, 1)
    rolling = mass * 9.8 * 0.01 * copysign(1, x[0])
    drag = 0.5 * 1.3 * 0.32 * 2.4 * abs(x[0]) * x[0]
    return (drive - rolling - drag - mass * 9.8 * sin(u[2])) / mass


def pi_command(t, x, u, params):
    return params["kp"] * (u[1] - u[0]) + params["ki"] * x[0]


def pi_integral(t, x, u, params):
    wanted = pi_command(t, x, u, params)
    unwinding = params["kaw"] / params["ki"] * (np.clip(wanted, 0, 1) - wanted) if params["ki"] != 0 else 0
    return u[1] - u[0] + unwinding


@pytest.mark.slow
@pytest.mark.parametrize(("gear", "mass"), [(4, 1600), (3, 2000)])
def test_cruise_control_with_a_gear_table_and_anti_windup(gear, mass):
    """The throttle saturates. Its kinks make the error of second order, about step^2 / 10."""
    vehicle = control.nlsys(car, None, inputs=["u", "gear", "slope"], states=["v"], outputs=["v"])
    gains = {"kp": 0.5, "ki": 0.1, "kaw": 2}
    pi = control.nlsys(pi_integral, pi_command, inputs=["v", "wanted"], outputs=["u"], states=["z"], params=gains)
    plant = Plant.from_control(vehicle, [20], parameters={"gear": 4, "slope": 0.04}, outputs={"v": {"reference": 25}})
    law = Controller.from_control(pi, reads=["v", "v.reference"])
    run = replayed(plant, law, 20, 0.001, set={"gear": gear, "m": mass})
    assert run.u.max() > 1 > run.u[-1]
    loop = control.interconnect([vehicle, pi], inputs=["wanted", "gear", "slope"], outputs=["v", "u"])
    assert_follows(run, loop, ["v", "u"], 1e-7, [25, gear + 0.5, 0.04], [20, 0], {"m": mass})


def bicycle(t, x, u, params):
    angle = np.clip(u[1], -params["lock"], params["lock"])
    slip = np.arctan2(params["offset"] * np.tan(angle), params["base"])
    return np.array([u[0] * np.cos(x[2] + slip), u[0] * np.sin(x[2] + slip), u[0] / params["offset"] * np.sin(slip)])


def lane_keeping(t, x, u, params):
    speed = params["speed"]
    sideways, heading = u
    return speed, -params["base"] / speed * (4 / speed * (sideways - np.sin(t)) + 3 * heading)


@pytest.mark.slow
def test_vehicle_steering_as_one_interconnected_system():
    shape = {"base": 3, "offset": 1.5, "lock": 0.5}
    signals = ["x", "y", "theta"]
    vehicle = control.nlsys(bicycle, None, inputs=["v", "delta"], states=signals, outputs=signals, params=shape)
    driver = control.nlsys(None, lane_keeping, inputs=signals[1:], outputs=["v", "cmd"], params={"base": 3, "speed": 9})
    servo = control.tf(1, [0.1, 1], inputs="cmd", outputs="delta")
    loop = control.interconnect([vehicle, driver, servo], inplist=[], outputs=signals)
    plant = Plant.from_control(loop, [0, 1, 0, 0])
    assert set(document(plant)["parameters"]) == {"base", "offset", "lock", "speed"}
    run = replayed(plant, None, 6, 0.002, set={"base": 3.5})
    assert_follows(run, loop, signals, 1e-9, initial=[0, 1, 0, 0], params={"base": 3.5})


def vtol(t, x, u, params):
    m, J, r, g, c = (params[name] for name in ("m", "J", "r", "g", "c"))
    rotation = np.array([[np.cos(x[2]), -np.sin(x[2])], [np.sin(x[2]), np.cos(x[2])]])
    rates = np.zeros(6)
    rates[:3] = x[3:]
    rates[3:5] = (rotation @ (u + np.array([0, 4 * 9.8])) - c * x[3:5]) / m - [0, g]
    rates[5] = r * u[0] / J
    return rates


@pytest.mark.slow
def test_the_planar_vtol_aircraft_with_lqr_and_a_kalman_filter():
    params = {"m": 4, "J": 0.0475, "r": 0.25, "g": 9.8, "c": 0.05}
    aircraft = control.nlsys(vtol, lambda t, x, u, p: x[:3], states=6, inputs=2, outputs=3, params=params)
    linear = aircraft.linearize(np.zeros(6), np.zeros(2))
    K, *_ = control.lqr(linear, np.eye(6), np.eye(2))
    L, *_ = control.lqe(linear.A, np.eye(6), linear.C, np.eye(6), 0.01 * np.eye(3))
    lqg = control.ss(linear.A - linear.B @ K - L @ linear.C, L, -K, 0)
    start = [0.3, -0.2, 0.1, 0, 0, 0]
    law = Controller.from_control(lqg, reads=["y0", "y1", "y2"], drives=["u0", "u1"])
    run = replayed(Plant.from_control(aircraft, start), law, 5, 0.0005, set={"m": 4.2})
    loop = control.feedback(aircraft, lqg, sign=1)
    assert_follows(run, loop, ["y0", "y1", "y2"], 1e-9, initial=[*start, *[0] * 6], params={"m": 4.2})


def arm(t, x, u, params):
    angles, speeds = x[:2], x[2:]
    load = params["load"]
    coupling = 0.5 * load * np.cos(angles[1])
    mass = np.array([[1.5 + 1.25 * load + 2 * coupling, 0.25 * load + coupling], [0.25 * load + coupling, 0.25 * load]])
    twist = 0.5 * load * np.sin(angles[1])
    coriolis = twist * np.array([[-speeds[1], -speeds.sum()], [speeds[0], 0]])
    outer = 0.5 * load * np.cos(angles.sum())
    gravity = 9.81 * np.array([(1 + load) * np.cos(angles[0]) + outer, outer])
    return np.concatenate([speeds, np.linalg.solve(mass, u - coriolis @ speeds - gravity)])


def servo(t, y, params):
    return 40 * np.tanh((params["kp"] * (np.array([1, -0.5]) - y[:2]) - np.diag([15, 4]) @ y[2:]) / 40)


@pytest.mark.slow
def test_a_two_link_arm_with_a_mass_matrix():
    names = ["q1", "q2", "w1", "w2"]
    plant = Plant.from_function(arm, states=names, inputs=["t1", "t2"], parameters={"load": 1})
    law = Controller.from_function(servo, reads=names, drives=["t1", "t2"], parameters={"kp": 50})
    run = replayed(plant, law, 2, 0.0001, set={"load": 1.4, "c.kp": 60})
    loop = control.nlsys(lambda t, x, u, p: arm(t, x, servo(t, x, p), p), None, states=4, inputs=0)
    assert_follows(run, loop, names, 1e-9, params={"load": 1.4, "kp": 60})


@pytest.mark.parametrize(
    "system",
    [
        control.tf([1, 2, 3], [2, 1, 4]),
        signal.lti([1, 2, 3], [2, 1, 4]),
        signal.lti([1, 2, 3], [2, 1, 4]).to_zpk(),
        signal.lti([1, 2, 3], [2, 1, 4]).to_ss(),
    ],
    ids=["control", "scipy", "zpk", "ss"],
)
def test_a_linear_system_has_its_step_response(system):
    run = replayed(Plant.from_control(system), None, 4, 0.002, set={"open.u0": 1})
    np.testing.assert_allclose(run.y0, signal.step(([1, 2, 3], [2, 1, 4]), T=run.t.values)[1], atol=1e-11)


def test_a_matrix_of_transfer_functions_has_a_shared_unstable_pole_once():
    system = control.tf([[[1], [2]], [[3], [6, 13]]], [[[1, -1], [1, -1]], [[1, -1], [1, 1, -2]]])
    plant = Plant.from_control(control.tf([[[1], [2]], [[3], [6]]], [[[1, -1]] * 2] * 2))
    assert list(document(plant)["states"]) == ["x0"]
    run = replayed(Plant.from_control(system), None, 1, 0.001, set={"open.u0": 1, "open.u1": -2})
    for row in range(2):
        steps = [control.step_response(system[row, column], run.t.values).outputs for column in range(2)]
        np.testing.assert_allclose(run[f"y{row}"], steps[0] - 2 * steps[1], atol=1e-11)


@pytest.mark.parametrize("step", [0.1, 0.025])
def test_a_discrete_loop_agrees_at_its_instants(step):
    plant = control.tf([0.1, 0.05], [1, -1.2, 0.4], 0.1)
    pi = control.tf([0.6, -0.4], [1, -1], 0.1)
    law = Controller.from_control(pi, reads=["y0.error"], drives=["u0"])
    run = replayed(Plant.from_control(plant, outputs={"y0": {"reference": 1}}), law, 3, step, 0.1)
    expected = control.step_response(control.feedback(plant * pi), 0.1 * np.arange(31)).outputs
    np.testing.assert_allclose(run.y0[:: round(0.1 / step)], expected, atol=1e-13)


@pytest.mark.parametrize("period", [0, 0.2])
@pytest.mark.parametrize("discrete", ["plant", "controller"])
def test_another_control_period_than_dt_is_refused(discrete, period):
    plant = Plant.from_control(signal.dlti(1, [1, 0.5], dt=0.1) if discrete == "plant" else control.tf(1, [1, 1]))
    system = control.tf(1, [1, 0.5], 0.1 if discrete == "controller" else 0)
    law = Controller.from_control(system, reads=["y0.error"], drives=["u0"])
    with pytest.raises(robust.StudyError, match=r"control_period - 0\.1.*does not hold"):
        replayed(document(plant), law, 1, 0.1, period)


def test_an_algebraic_loop_is_refused_with_its_path():
    first = control.nlsys(None, lambda t, x, u, p: np.sin(u), inputs="a", outputs="b", name="first")
    second = control.nlsys(None, lambda t, x, u, p: u + 1, inputs="b", outputs="a", name="second")
    with pytest.raises(robust.StudyError, match=r"first\.a -> second\.b -> first\.a"):
        Plant.from_control(control.interconnect([first, second], inplist=[], outputs="b"))


def test_a_system_that_is_made_again_is_the_same_plant():
    def made():
        lag = control.nlsys(lambda t, x, u, p: u - x, None, states=1, inputs=1, outputs=1)
        return document(Plant.from_control(control.feedback(lag, control.tf(1, [1, 2]))))

    assert made() == made()


@pytest.mark.parametrize(
    "method", [Plant.from_function, Plant.from_control, Controller.from_function, Controller.from_control]
)
def test_the_examples_in_help_print_what_they_show(method):
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(method), {}, method.__qualname__, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)


def test_a_controller_reads_reserved_labels_under_the_names_that_a_plant_gives_them():
    law = Controller.from_control(control.ss([], [], [], [[1, 2]], inputs=["t", "pi"], outputs=["u"]))
    assert document(law)["commands"] == {"u": "t_ + 2*pi_"}


@pytest.mark.parametrize("name", ["K0", "motor_R"])
def test_a_parameter_cannot_take_the_name_of_an_entry(name):
    params = {"K": [1, 2], "motor": {"R": 2}}
    system = control.nlsys(lambda t, x, u, p: -p["K"][0] * p["motor"]["R"] * x, states=1, inputs=0, params=params)
    with pytest.raises(robust.StudyError, match="gets this name too"):
        Plant.from_control(system, parameters={name: 5})

import pytest

import robust
from tests.helpers import TANK

# What follows `system = "bioreactor"`, and what the message must say
BUILT_IN = [
    (
        "[sweep]\ngama = [1, 2]",
        '[sweep] "gama" is not a name in bioreactor. Did you mean "gamma"?\n`robust systems bioreactor`',
    ),
    ("[set]\ndelta = 0.1", 'Did you mean "smc.delta"?'),
    ("[set]\nc1 = 0.1", "Did you mean c1.initial or c1.reference?"),
    ("[set]\ngamma = '0.48 + swing'", '[set] gamma: "swing" is not defined'),
    ("[set]\ngamma = 'swing'\n[sweep]\nswng = [1]", 'Did you mean "swing"?'),
    ("[set]\nmu = 1\n[sweep]\nmu = [1, 2]", '[sweep] "mu" is also in [set]. Keep it in one place.'),
    ("[set]\nmu = 'a'\na = 'b'\nb = 'mu'", "mu -> a -> b -> mu"),
    ("[set]\nmu = true", "[set] mu: expected a number or an expression"),
    ("[set]\nmu = nan", "[set] mu: expected a number"),
    ("[set]\nmu = 'sqrt(-1)'", "[set] mu: mu is not a number"),
    ("[set]\nmu = '9**9**9**9'", "too large"),
    ("[set]\nsmc.delta = 'mu'", '[set] smc.delta: a controller cannot read the true "mu". Use nominal(mu).'),
    ("[set]\nc1.reference = 'c2'", "[set] c1.reference: a reference can depend on time and parameters"),
    ("[set]\nc1.reference = 'steps([[5, 1], [2, 0]])'", "time runs backwards, from 5 to 2"),
    ("[set]\nsd_meas = -1", "standard deviation of normal() is -1"),
    ("[set]\nw.min = 3", "w.min is 3, above w.max, 2"),
    ("[set]\nc2.initial = 3", "[set] c2.initial: c2.initial is 3, outside the bounds 0 to 1"),
    ("[sweep]\nw.delay = [0, -1]", "[sweep] w.delay: w.delay is -1. It must be 0 or more."),
    ("[sweep]\nc1.order = [0.5, 1.5]", "c1.order is 1.5. It must be above 0 and at most 1."),
    ("[sweep]\nmu = 2", "[sweep] mu: a sweep is a list"),
    ("[sweep]\nmu = []", "a sweep needs from 1"),
    ("[sweep]\nmu = [1, 1]", "a value is there twice"),
    ("[sweep]\nmu = { from = 2, to = 1, points = 3 }", "[sweep] mu: the range from 2 to 1 is reversed"),
    ("[sweep]\nmu = { from = 0, to = 1, points = 3, log = true }", "must start above 0"),
    ("[sweep]\nmu = { from = 0, to = 1 }", '"points" is missing'),
    ("[sweep]\nmu = { from = 0, to = 1, pionts = 3 }", 'Did you mean "points"?'),
    ("[sweep]\nmu = { from = 0, to = 1, points = 2.5 }", "[sweep] mu.points: expected a whole number"),
    (
        "[sweep]\ntime.control_period = [0.6, 0.015]",
        "[sweep] time.control_period: the control period 0.015 is not a multiple",
    ),
    ("[uncertain]\nmu = { uniform = [2, 1] }", "[uncertain] mu.uniform: the range [2.0, 1.0] is reversed"),
    ("[uncertain]\nmu = { unifrom = [1, 2] }", 'Did you mean "uniform"?'),
    ("[uncertain]\nmu = { normal = [2] }", "expected [mean, sd]"),
    ("[uncertain]\nmu = { lognormal = [0, 1] }", "must be above 0"),
    ("[uncertain]\nmu = [1, 2]", "give one distribution"),
    ("[uncertain]\nw.lag = { normal = [0.1, 1] }", "[uncertain] w.lag: w.lag is -"),
    ("[uncertain]\ntime.step = { uniform = [0.01, 0.02] }", "cannot be drawn from a range"),
    ("[uncertain]\nmu = { normal = [2, 1] }\n[sampling]\nmethod = 'corners'", "has no corners"),
    ("[sampling]\nmethod = 'sobel'", '[sampling] method: "sobel" is not a choice here. Did you mean "sobol"?'),
    ("[sampling]\nsamples = 0", "[sampling] samples: this must be from 1 to"),
    ("[time]\nstep = 0", "[time] step: time.step is 0. It must be above 0."),
    ("[time]\nstep = 0.007", "the control period 0.6 is not a multiple of the step 0.007"),
    ("[time]\ndurration = 1", '[time] "durration" is not a key here. Did you mean "duration"?'),
    ("[time]\nmethod = 'rk45'", 'Did you mean "rk4"?'),
    ("[time]\nchatter_period = 1", "must exceed two control periods"),
    ("[time]\nmethod = 'rk4'\n[set]\nc1.order = 0.9", 'Use "euler"'),
    ("[metrics]\nstart = 4000", "[metrics] start: metrics.start is 4000"),
    ("[metrics]\nm = { maximum = 'c1' }", "[metrics] m:"),
    ("[metrics]\nm = { max = 'c1', min = 'c1' }", "a metric needs one reducer"),
    ("[metrics]\nm = { max = 'c1.eror' }", '[metrics] m.max: "c1.eror" is not defined. Did you mean "c1.error"?'),
    ("[metrics]\npassed = { max = 'c1' }", "reserved"),
    ("[metrics]\nmu = { max = 'c1' }", "also a parameter"),
    ("[require]\nr = 'c1.rsme < 1'", '[require] r: "c1.rsme" is not a metric or a constant. Did you mean "c1.rmse"?'),
    ("[require]\nr = 'abs(c1) < 1'", "Use c1.final, or a metric of it."),
    ("[require]\nr = 'c1.overshoot < 1'", "Define one under [metrics]"),
    ("[set]\nmu = 'arctan(t)'", "Write atan."),
    ("[set]\nmu = 'asinh(t)'", '"asinh" is not a function. The functions are'),
    ("[set]\nmu = 'np.sin(t)'", "Write just sin(...)."),
    ("[require]\nr = 'c1.rmse'", "is not a condition"),
    ("compare = ['smk']", 'compare: "smk" is not a controller. Did you mean "smc"?'),
    ("[sweeps]\nmu = [1]", 'Did you mean "sweep"?'),
    ("[set]\nmu = 1,5", "not valid TOML"),
    ("[controller.mine]\ncommands.w = '1'", '[controller] mine: the input "wc" has no command'),
    (
        "[controller.mine]\ncommands = { w = 'gamma', wc = 0 }",
        "[controller] mine.commands.w: a controller cannot read the true",
    ),
    ("[controller.mine]\ncommands = { w = 'growth', wc = 0 }", "which is not measured"),
    ("[controller.mine]\ncommands = { w = 'c1.initial', wc = 0 }", "cannot read the true"),
    ("[controller.mine]\ncommands = { w = 'wc', wc = 'w' }", "defined in terms of itself"),
    ("[controller.mine]\ncommands = { w = 'nominal(c1)', wc = 0 }", "has no nominal value"),
    ("[plant]\nstates.x = { rate = 1 }", "not both"),
]
# A change to the tank's file, and what the message must say
OWN = [
    ("duration = 10", "", "[time] time.duration is missing"),
    (
        'rate = "u - outflow"',
        'rate = "u - outflw"',
        '[plant] states.x.rate: "outflw" is not defined. Did you mean "outflow"?',
    ),
    ('rate = "u - outflow", ', "", "[plant] states.x: a state needs its `rate`"),
    ('rate = "u - outflow"', 'rate = "relay.gain"', "belongs to a controller"),
    ("initial = 1,", "inital = 1,", '[plant] states.x: "inital" is not a key here. Did you mean "initial"?'),
    ("outputs.x", "outputs.y", 'there is no state "y"'),
    ("outputs.x = { reference = 0.5 }", "outputs.x = { value = '2*x' }", "already has another value"),
    ("{ k = 1.0 }", "{ k = 1.0, x = 2 }", '"x" is also in parameters'),
    ("{ k = 1.0 }", "{ k = 1.0, t = 2 }", '"t" is a reserved word'),
    ("{ k = 1.0 }", '{ k = 1.0, "a b" = 2 }', "cannot be a name"),
    ("nominal(k)", "k", "Use nominal(k)"),
    ("{ gain = 1.0 }", "{ gain = 1.0 }\nassume.small = 'gain < 0.7'", "[sweep] relay.gain: gain < 0.7 does not hold"),
]


def message(path, text):
    path.write_text(text)
    with pytest.raises(robust.StudyError) as raised:
        robust.load(path)
    assert str(raised.value).startswith(f"{path}: ")
    return str(raised.value)


@pytest.mark.parametrize(("text", "expected"), BUILT_IN)
def test_a_mistake_names_its_file_key_and_remedy(tmp_path, text, expected):
    assert expected in message(tmp_path / "drift.toml", f'system = "bioreactor"\n{text}')


@pytest.mark.parametrize(("old", "new", "expected"), OWN)
def test_a_mistake_in_a_model_names_its_file_key_and_remedy(tank, old, new, expected):
    assert old in TANK
    assert expected in message(tank, TANK.replace(old, new))


def test_a_system_that_is_not_there(tmp_path):
    assert 'Did you mean "bioreactor"?' in message(tmp_path / "s.toml", 'system = "bioreacter"')
    assert "there is no file" in message(tmp_path / "s.toml", 'system = "absent.py:system"')
    (tmp_path / "broken.py").write_text("x = 1\ny = 1 / 0")
    assert "broken.py, line 2: ZeroDivisionError" in message(tmp_path / "s.toml", 'system = "broken.py:system"')

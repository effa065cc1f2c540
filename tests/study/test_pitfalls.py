"""A study that is valid, but probably means something else than it says, gets a warning."""

import pytest

import robust
from tests.helpers import one_state

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LATE = {"value": "x", "delay": 0.3}
READER = {"c": {"commands": {"u": "-x"}}}


@pytest.mark.parametrize(
    ("study", "name"),
    [
        ({"rate": "-k", "plant": {"sensors": {"w": LATE}}, "set": {"k": "2*w"}}, "w"),
        ({"plant": {"sensors": {"w": LATE, "v": {"value": "2*w"}}}}, "w"),
        ({"rate": "y.error", "plant": {"outputs": {"y": LATE}}}, "y"),
        ({"rate": "-x", "plant": {"outputs": {"x": {"delay": 0.3}}}}, "x"),
    ],
)
def test_a_delay_that_the_plant_passes_by(study, name):
    with pytest.warns(UserWarning, match=f'read the true "{name}", without its delay'):
        one_state(**study)


def test_a_delay_that_a_controller_or_a_metric_meets_gets_no_warning():
    plant = {"inputs": {"u": {}}, "outputs": {"x": {"delay": 0.3}}}
    one_state("u - x", plant=plant, controller=READER)
    one_state("u - x", plant=plant, controller=READER, compare=["open"])
    one_state("u - x", plant=plant, metrics={"seen": {"max": "x.measured"}})


def pair(loss, gain, stiff=False):
    states = {"a": {"initial": 1, "rate": loss, "stiff": True}, "b": {"rate": gain, "stiff": stiff}}
    return one_state(plant={"parameters": {"k": 1e4}, "let": {"flow": "k*a^2 - b"}, "states": states})


@pytest.mark.parametrize(
    ("loss", "gain"), [("-k*a", "a*k"), ("1 - 2*flow", "flow - b"), ("k*(b - a)", "k*(a - b)"), ("-a/k", "2*a/k")]
)
def test_a_lone_stiff_state_that_passes_mass_on(loss, gain):
    """With the first pair, b would end at 1 + k*step = 101, and not at 1."""
    with pytest.warns(UserWarning, match="the stiff state a exchanges .* Mark b as stiff too"):
        pair(loss, gain)
    pair(loss, gain, stiff=True)


def test_a_fast_state_that_only_follows_or_is_read_gets_no_warning():
    pair("k*(b - a)", "-a")
    pair("b - k*a", "-b")
    robust.Study("sludge")


def test_states_that_are_solved_together_balance_all_but_a_jump_with_another_state():
    def three(flow):
        states = {"a": {"rate": f"b - {flow}", "stiff": True}, "b": {"rate": "-b", "stiff": True}, "c": {"rate": flow}}
        return one_state(plant={"states": states})

    three("9*a")
    with pytest.warns(UserWarning, match="Mark c as stiff too"):
        three("9*(a > 0)")


def test_a_lone_stiff_state_whose_rate_levels_off_needs_its_bound():
    """Without it, x would end near -99, and not at 0."""
    with pytest.warns(UserWarning, match=r"divided by x \+ 0.001.*Give x a `min`"):
        one_state("-100*x/(x + 0.001)", state={"initial": 1, "stiff": True})
    one_state("-100*x/(x + 0.001)", state={"initial": 1, "stiff": True, "min": 0})
    one_state("-exp(-1/x)/(1 + t)", state={"initial": 1, "stiff": True})


@pytest.mark.parametrize("pulse", ["after({0}) - after({1})", "steps([[{0}, 1], [{1}, 0]])", "{0} <= t < {1}"])
def test_a_pulse_that_is_shorter_than_the_step(pulse):
    with pytest.warns(UserWarning, match=r"x.rate switches at t = 0.503 and again at 0.504, within less than the step"):
        one_state(pulse.format(0.503, 0.504))
    one_state(pulse.format(0.56, 0.57))
    one_state(pulse.format(0.3, "3*0.1"))


@pytest.mark.parametrize("condition", ["x.max < 0.7", "x.min > 0 and x.final < 1"])
def test_a_bound_that_is_taken_for_a_metric(condition):
    with pytest.warns(UserWarning, match=r"x\.m.. is the bound that x is given"):
        one_state(require={"r": condition})
    one_state(state={"min": -1, "max": 2}, require={"r": "x.final < 0.9*x.max"})


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("time,y\n105958,1\n105959,2\n110000,3\n110001,4\n", "without their colons"),
        ("Time_m,y\n0,1\n1,2\n", "minutes or milliseconds"),
    ],
)
def test_a_clock_that_cannot_be_told(log, message, tmp_path):
    (tmp_path / "log.csv").write_text(log)
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        one_state('table("log.csv", "y")', directory=tmp_path)
    assert any(message in str(warning.message) for warning in caught)

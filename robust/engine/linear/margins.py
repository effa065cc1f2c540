"""The margins of a linear loop that is broken at one input."""

import numpy as np

from robust.engine.linear.continuous import continuous_model
from robust.engine.linear.model import Model
from robust.engine.linear.network import Network
from robust.engine.linear.pencil import Response, exp
from robust.engine.linear.poles import count_unstable, sweeps_of_axis
from robust.engine.linear.sampled import pace, sampled_model
from robust.engine.linear.sweep import FAR, Crossings, Sweep

NAMES = ("gain_margin", "phase_margin", "delay_margin", "peak_sensitivity")
UNSTABLE = np.array([[0.0], [0.0], [0.0], [np.inf]])
NO_FEEDBACK = np.array([[np.inf], [np.inf], [np.inf], [1.0]])

_MARGINAL = 16.0  # the logarithm of a peak that only a pole on the axis has
_SECANT_STEPS = 5
_FEW_PERIODS = 0.05  # radians a period. Below this crossover, a part of a period delays as a phase would, to 0.03 %.
_PARTS = 8  # of a period
_DELAY_HALVINGS = 13
_CLEAR = 1e3  # times the distance of a sweep from the axis: the lowest crossover that it does not distort


def model_of(network: Network, broken: int | None = None) -> Model:
    return (sampled_model if network.period.any() else continuous_model)(network, broken)


def margins(network: Network, broken: int, delay: int | None) -> np.ndarray:
    """A row for each of the NAMES. `delay` is the variable that a delay margin is added to, if that one is wanted."""
    gain, phase, lag, peak, crossover = _swept(network, broken)
    if delay is not None and network.period.any():
        is_coarse = (crossover * network.period > _FEW_PERIODS) | (pace(network)[0] > 1)
        if len(coarse := np.flatnonzero(is_coarse & (lag > 0))):
            lag[coarse] = _between_instants(network[coarse], broken, delay, lag[coarse])
    return np.array([gain, phase, lag, peak])


def _swept(network: Network, broken: int) -> np.ndarray:
    found = np.empty((len(NAMES) + 1, len(network)))
    for sweep in sweeps_of_axis(model_of(network, broken), margins=True):
        found[:, sweep.scenarios] = _from_sweep(sweep)
    return found


def _from_sweep(sweep: Sweep) -> np.ndarray:
    """The NAMES, and the highest frequency at which the gain is 1."""
    gain, phase, lag = np.full((3, len(sweep.scenarios)), np.inf)
    crossover = np.zeros(len(gain))
    is_stable = (sweep.poles == 0) & (sweep.peak < _MARGINAL)

    scenario, _, there = _located(sweep, sweep.phase_crossings, "phase", is_stable)
    np.minimum.at(gain, scenario, np.abs(there.gain))
    for end in sweep.ends if sweep.model.is_sampled else sweep.ends[:1]:  # where the gain is real
        gain = np.where(np.abs(end.phase) < 0.1, np.minimum(gain, np.abs(end.gain)), gain)

    scenario, frequency, there = _located(sweep, sweep.gain_crossings, "gain", is_stable)
    np.minimum.at(phase, scenario, np.abs(there.phase) * (180 / np.pi))
    np.minimum.at(lag, scenario, np.where(there.phase < 0, there.phase + 2 * np.pi, there.phase) / frequency)
    np.maximum.at(crossover, scenario, frequency)

    found = np.array([exp(np.where(gain < FAR, gain, np.inf)), phase, lag, exp(sweep.peak)])
    is_blurred = np.zeros(len(gain), bool)
    is_blurred[scenario[frequency < _CLEAR * sweep.real[scenario]]] = True
    found = np.where(np.isnan(sweep.poles) | is_blurred, np.nan, np.where(is_stable, found, UNSTABLE))
    return np.array([*found, crossover])


def _located(
    sweep: Sweep, crossings: Crossings, name: str, is_wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Response]:
    """The scenario, the frequency and the response at each crossing, by the Illinois rule."""
    scenario, kept, newest, at_kept, at_newest = (x[is_wanted[crossings.scenario]] for x in crossings)
    for _ in range(_SECANT_STEPS):
        gap = np.where(at_newest == at_kept, 1.0, at_newest - at_kept)
        frequency = newest - (newest - kept) * (at_newest / gap)
        response = sweep.model.pencil(sweep.scenarios[scenario], sweep.real[scenario], frequency)
        value = getattr(response, name)
        has_crossed = (value > 0) != (at_newest > 0)
        kept, at_kept = np.where(has_crossed, newest, kept), np.where(has_crossed, at_newest, at_kept / 2)
        newest, at_newest = frequency, value
    return scenario, newest, response


def _between_instants(network: Network, broken: int, delay: int, estimate: np.ndarray) -> np.ndarray:
    """A delay of whole periods only turns the phase, but a part of one changes the gain too. So the margin is first
    sought on a grid: for each of some parts of a period, the sweep says how many whole ones may follow.
    """
    period = network.period

    def is_unstable(more: np.ndarray) -> np.ndarray:
        return count_unstable(model_of(network.with_more_delay(delay, more)))[0] != 0

    high = np.full(len(network), np.inf)
    for part in range(_PARTS):
        more = period * part / _PARTS
        lag = _swept(network.with_more_delay(delay, more), broken)[2] if part else estimate
        first = more + np.ceil(lag / period) * period
        if (is_earlier := first < high).any():  # at so coarse a grid, a narrow window of instability can be passed
            high = np.where(is_earlier & is_unstable(np.where(is_earlier, first, period)), first, high)
    is_enclosed = high < estimate + 2 * period
    high = np.where(is_enclosed, high, period)
    low = high - period / _PARTS
    for _ in range(_DELAY_HALVINGS):
        middle = (low + high) / 2
        is_beyond = is_unstable(middle)
        low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
    return np.where(is_enclosed, (low + high) / 2, estimate)

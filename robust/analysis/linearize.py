"""One scenario's plant as a state-space model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from robust.engine import StateSpace
from robust.errors import StudyError
from robust.execution.choice import chosen
from robust.execution.replay import scenario_of
from robust.study.loops import compiled
from robust.study.settings import read_number
from robust.study.study import Study

if TYPE_CHECKING:
    import xarray as xr


def linearize(
    source: xr.Dataset | Study | str | Path,
    at: Mapping[str, str | float | xr.DataArray] | None = None,
    time: float | None = None,
) -> xr.Dataset:
    """Linearise the plant of one scenario, at the state that its run has reached.

    The model runs from what the actuators deliver to the true outputs and sensors. So it has no gain, lag or delay of
    an input or an output.

    Parameters
    ----------
    source : xarray.Dataset, Study or path
        A cube, a selection from one, a store, or a study.
    at : mapping, optional
        A value along each dimension that has more than one, as for `replay`.
    time : float, optional
        By default the end of the run. Under a sampled controller, the last control instant up to then is taken.

    Returns
    -------
    xarray.Dataset
        ``A`` over ``rate`` and ``state``, ``B`` over ``rate`` and ``input``, ``C`` over ``output`` and ``state``, and
        ``D`` over ``output`` and ``input``. The attribute ``dt`` is 0, or the period of a discrete plant; ``A`` and
        ``B`` then give the next state. ``delays`` has the dead times inside the plant, which the matrices leave out.

    Warns
    -----
    UserWarning
        If the matrices do not tell all: the plant has a dead time or a fractional state; or it switches there, or a
        state is on its bound.

    Examples
    --------
    >>> import control, robust
    >>> plant = robust.linearize(robust.new("motor"), {"J": 0.01, "v.delay": 0, "sample": 0})
    >>> plant.B.sel(input="v").to_series().to_dict()
    {'i': 200.0, 'w': 0.0}
    >>> control.ss(plant.A, plant.B, plant.C, plant.D, plant.dt).nstates
    2
    """
    import xarray as xr

    plan, labels, _ = chosen(source, at)
    scenario = scenario_of(labels)
    loop = compiled(plan, labels["controller"], [name for name in scenario if name != "sample"])
    duration, step = (float(loop.clock[name](scenario)) for name in ("time.duration", "time.step"))
    if time is not None and not 0 <= (time := read_number(time)) <= duration:
        raise StudyError(f"time is {time:g}, but must be from 0 to time.duration, {duration:g}.")
    model = loop.state_space(scenario, duration + step if time is None else time)
    for caution in _cautions(model):
        warnings.warn(caution, stacklevel=2)

    plant = plan.system.plant
    count = len(model.states)
    matrices = {
        "A": (("rate", "state"), model.matrix[:count, :count]),
        "B": (("rate", "input"), model.matrix[:count, count:]),
        "C": (("output", "state"), model.matrix[count:, :count]),
        "D": (("output", "input"), model.matrix[count:, count:]),
    }
    names = {"rate": model.states, "state": model.states, "input": list(plant.inputs)}
    names["output"] = [*plant.outputs, *plant.sensors]
    facts = {"at": labels, "time": duration if time is None else time, "dt": model.period, "delays": model.delays}
    return xr.Dataset(matrices, names, facts)


def _cautions(model: StateSpace) -> Iterator[str]:
    if model.delays:
        times = "; ".join(f"{time:g} of {name}" for name, time in model.delays.items())
        yield f"a state-space model has no dead time, so these are left out: {times}. The margins do count them."
    for name, order in model.orders.items():
        yield f"{name} has the order {order:g}, so its row gives that derivative, and not its rate."
    for name in model.pinned:
        yield f"{name} presses against its bound there, and does not move. Its row is that of the free state."
    if model.switches:
        yield "the plant switches there, and so has no derivative. These are the slopes of the piece that holds."

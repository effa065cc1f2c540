"""How stiff a scenario is: the eigenvalues of its rates' Jacobian, at some of its steps."""

from collections.abc import Mapping

import numpy as np

from robust.engine.graph.derivative import derivative
from robust.engine.graph.nodes import reachable
from robust.engine.kernel import Probe, clock_groups, step_count
from robust.engine.loop.program import Program

_TIMES = 6
_MOST_STATES = 1000  # the eigenvalues of more take too long


def fastest_decays(program: Program, scenario: Mapping[str, float]) -> np.ndarray:
    """The size of the largest eigenvalue with a negative real part, times the step. Held commands count as given."""
    rates = {x.name: x.rate for x in program.watch.states if x.rate is not None}
    columns = {program.states[name]: index for index, name in enumerate(rates)}
    commands = program.held
    entries = {
        (row, columns[x]): derivative(rate, x, given=commands)
        for row, rate in enumerate(rates.values())
        for x in reachable([rate], lambda node: () if node in commands else node.args)
        if x in columns
    }
    if not entries or len(rates) > _MOST_STATES:
        return np.zeros(1)
    scenarios = {name: np.array([value]) for name, value in scenario.items()}
    ((_, clock),) = clock_groups(program, scenarios)
    last = step_count(clock) - 1
    probe = Probe(program, list(entries.values()))
    decays = []
    for step in sorted({min(1, last), *np.linspace(0, last, _TIMES).astype(int).tolist()}):
        jacobian = np.zeros((len(rates), len(rates)))
        jacobian[tuple(np.transpose(list(entries)))] = probe(scenarios, step)
        if np.isfinite(jacobian).all():
            poles = np.linalg.eigvals(jacobian)
            decays.append(np.abs(poles[poles.real < -0.01 * np.abs(poles)]).max(initial=0.0))
    return np.array(decays or [0.0]) * clock["time.step"]

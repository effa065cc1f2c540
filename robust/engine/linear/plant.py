"""A plant's slopes as the matrices of a state-space model."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from robust.engine.loop.linear.snapshot import Snapshot
from robust.engine.loop.linear.variables import Kind
from robust.errors import StudyError


@dataclass(frozen=True)
class StateSpace:
    """`matrix` is [[A, B], [C, D]]. A discrete plant has a `period`.

    It leaves out the plant's `delays`, and the `orders` of its fractional states.
    """

    states: list[str]
    matrix: np.ndarray
    period: float
    delays: dict[str, float]
    orders: dict[str, float]
    pinned: list[str]  # the states that press against a bound
    switches: bool


def state_space(snapshot: Snapshot, noted: Mapping[str, float], inputs: list[str], outputs: list[str]) -> StateSpace:
    variables = snapshot.variables
    sizes = {row: noted[name] for row, name in snapshot.sizes.items()}
    slopes = np.zeros((len(variables), len(variables)))
    for row, entries in snapshot.slopes.items():
        for (column, _), name in entries.items():
            slopes[row, column] += noted[name]
    signals = {x.name: k for k, x in enumerate(variables) if x.kind is Kind.DELAY}
    # What a call holds between instants is not read at an instant.
    states = [k for k, x in enumerate(variables) if x.kind is not Kind.DELAY and not x.name.startswith("last ")]
    if not np.isfinite(slopes).all():
        name = variables[int(np.isfinite(slopes).all(axis=1).argmin())].name
        raise StudyError(f"the equation of {name} has no finite derivative there. Give another `time`.")
    kinds = {variables[k].kind for k in states}
    if len(kinds) > 1:
        raise StudyError("the plant has states with a `rate` and with a `next` value, so no one A describes it.")

    columns = [*states, *(signals[name] for name in inputs)]
    rows = [*states, *(signals[f"output {name}"] for name in outputs)]
    lines = [k for k in signals.values() if k not in rows and k not in columns]
    try:
        through = np.linalg.solve(np.eye(len(lines)) - slopes[np.ix_(lines, lines)], slopes[np.ix_(lines, columns)])
    except np.linalg.LinAlgError:
        raise StudyError("without its delays the plant is algebraic, so it has no state-space model.") from None
    return StateSpace(
        states=[variables[k].name for k in states],
        matrix=slopes[np.ix_(rows, columns)] + slopes[np.ix_(rows, lines)] @ through,
        period=float(noted[snapshot.period]) if Kind.HELD in kinds else 0.0,
        delays={variables[k].name.removeprefix("line of "): float(sizes[k]) for k in lines if sizes[k]},
        orders={variables[k].name: sizes[k] for k in states if sizes[k] not in (0, 1)},
        pinned=[variables[k].name for k in states if variables[k].kind is Kind.STATE and not sizes[k]],
        switches=noted[snapshot.switches] > 0,
    )

"""Reads the systems of python-control and SciPy. It imports neither: whoever has one of their objects has done so."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np

from robust.errors import StudyError
from robust.language.tracing import check, points
from robust.language.tracing.block import Arguments, Block, trace
from robust.language.tracing.linear import Matrices, linear_block, realised, times
from robust.language.tracing.parameters import Parameters
from robust.language.tracing.terms import Operand, Term, leaf, leaves_in, substituted


class DynamicSystem(Protocol):
    """A system of python-control, or an LTI object of scipy.signal."""

    @property
    def dt(self) -> float | bool | None:
        """Its sampling period."""


@dataclass(frozen=True)
class Labels:
    states: list[str]
    inputs: list[str]
    outputs: list[str]


def _is_a(system: Any, module: str, *kinds: str) -> bool:
    return any(isinstance(system, getattr(sys.modules.get(module), kind, ())) for kind in kinds)


def matrices_of(system: Any) -> Matrices | None:
    """None if it is not linear."""
    if _is_a(system, "control", "StateSpace") or _is_a(system, "scipy.signal", "StateSpace"):
        return Matrices(system.A, system.B, system.C, system.D)
    if _is_a(system, "control", "TransferFunction"):
        return realised(system.num, system.den)
    if _is_a(system, "scipy.signal", "TransferFunction"):
        rows = np.atleast_2d(system.num)
        return realised([[row] for row in rows], [[system.den]] * len(rows))
    if _is_a(system, "scipy.signal", "ZerosPolesGain"):
        numerator = system.gain * np.atleast_1d(np.poly(system.zeros))
        return realised([[numerator]], [[np.atleast_1d(np.poly(system.poles))]])
    if _is_a(system, "control", "NonlinearIOSystem"):
        return None
    is_installed = sys.modules.get("control") or ("control" not in sys.modules and find_spec("control"))
    install = "" if is_installed else " python-control, the extra `control`, is not installed: pip install control"
    raise StudyError(
        "expected a StateSpace, TransferFunction, nlsys or interconnect of python-control, or an LTI object of "
        f"scipy.signal; got {type(system).__name__}. For a function, use from_function.{install}"
    )


def labels_of(system: Any) -> Labels:
    matrices = matrices_of(system)
    if matrices:
        sizes = [len(matrices.A), *matrices.D.shape[::-1]]
    else:
        sizes = [system.nstates, system.ninputs or 0, system.noutputs]
    if None in sizes:
        raise StudyError(
            "the system does not say how many states or outputs it has. Give nlsys `states` and `outputs`."
        )
    found = []
    for kind, letter, size in zip(("state", "input", "output"), "xuy", sizes, strict=True):
        labels = getattr(system, f"{kind}_labels", None) or []
        found.append(_steady(labels) if len(labels) == size else [f"{letter}[{i}]" for i in range(size)])
    return Labels(*found)


def _steady(labels: list[str]) -> list[str]:
    """python-control numbers unnamed systems as they are made. Here they count from 0, so a study stays the same."""
    numbers: dict[str, int] = {}

    def renumbered(match: re.Match[str]) -> str:
        return f"sys{numbers.setdefault(match[0], len(numbers))}"

    return [re.sub(r"sys\[\d+\]", renumbered, label) for label in labels]


@dataclass(frozen=True)
class Reader:
    """Traces a system and its subsystems. `nominal` gathers their parameters."""

    constants: Mapping[str, Any]
    nominal: dict[Term, float]

    def block(self, system: Any, initial: Sequence[float], params: Mapping[str, Any], owner: str = "") -> Block:
        if matrices := matrices_of(system):
            return linear_block(matrices)
        params = {**system.params, **params}
        if _is_a(system, "control", "InterconnectedSystem"):
            return self._connected(system, initial, params)
        labels = labels_of(system)
        arguments = Arguments(initial, len(labels.inputs), Parameters(params, self.constants, self.nominal, owner))
        updates = trace(system.updfcn, arguments, len(initial), "states") if len(initial) else []
        if system.outfcn is None:
            return Block(updates, list(arguments.x[: len(labels.outputs)]))
        return Block(updates, trace(system.outfcn, arguments, len(labels.outputs), "outputs"))

    def _connected(self, system: Any, initial: Sequence[float], params: Mapping[str, Any]) -> Block:
        """Each subsystem is traced alone. Its inputs are the leaves "w", until the connections have replaced them."""
        updates: list[Operand] = []
        outputs: list[Operand] = []
        wires: list[Term] = []
        wire_names = []
        for part, name in zip(system.syslist, _steady([part.name for part in system.syslist]), strict=True):
            start = len(updates)
            block = self.block(part, initial[start : start + part.nstates], params, name)
            own = [leaf("w", len(wires) + i) for i in range(part.ninputs)]
            moved = {leaf("x", i): leaf("x", start + i) for i in range(part.nstates)}
            moved |= {leaf("u", i): wire for i, wire in enumerate(own)}
            updates += substituted(block.updates, moved)
            outputs += substituted(block.outputs, moved)
            wires += own
            wire_names += [f"{name}.{label}" for label in part.input_labels]
        inputs = [leaf("u", i) for i in range(system.ninputs)]
        feeds = times(np.hstack([system.connect_map, system.input_map]), [*outputs, *inputs])
        solved = _solved(dict(zip(wires, feeds, strict=True)), wire_names)
        whole = Block(substituted(updates, solved), substituted(times(system.output_map, [*outputs, *wires]), solved))
        self._check(system, whole, Arguments(initial, system.ninputs, Parameters({}, {}, {})), params)
        return whole

    def _check(self, system: Any, whole: Block, arguments: Arguments, params: Mapping[str, Any]) -> None:
        """The connections, against python-control's. The parts have been checked at other parameters."""
        chosen = points.scattered(arguments.nominal(), 40, np.random.default_rng(0))
        values = chosen | {term: np.full(40, float(value)) for term, value in self.nominal.items()}
        given = {**params, **self.constants}

        def both(t: float, x: np.ndarray, u: np.ndarray, _: Any) -> list[Any]:
            return [system.dynamics(t, x, u, given), system.output(t, x, u, given)]

        found = [check.answer(lambda at: arguments.with_numbers(both, at), at) for at in check.each_point(chosen)]
        check.compare(system, [*whole.updates, *whole.outputs], values, found, arguments.names())


def _solved(feeds: dict[Term, Operand], names: list[str]) -> dict[Term, Operand]:
    """Each wire in terms of the states and the outer inputs."""
    solved: dict[Term, Operand] = {}

    def solve(wire: Term, path: list[Term]) -> None:
        if wire in path:
            loop = " -> ".join(names[x.key[1]] for x in reversed([*path[path.index(wire) :], wire]))
            raise StudyError(f"the system has an algebraic loop: {loop}. Give one of its parts a state, such as a lag.")
        if wire not in solved:
            for other in leaves_in([feeds[wire]]):
                if other in feeds:
                    solve(other, [*path, wire])
            (solved[wire],) = substituted([feeds[wire]], solved)

    for wire in feeds:
        solve(wire, [])
    return solved

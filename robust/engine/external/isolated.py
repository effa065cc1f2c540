"""A loop with external code, run a block of scenarios at a time in another process."""

import hashlib
import math
import pickle
import signal
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from robust.engine.external.faults import Fault
from robust.engine.external.process import Died, process_for
from robust.engine.kernel import Scenarios, clock_groups
from robust.engine.loop.description import Loop
from robust.engine.loop.program import Program
from robust.errors import RunError, StudyError

BATCH = 128
_FROM_OUTSIDE = (-getattr(signal, "SIGKILL", 9), -signal.SIGTERM)  # Windows must be able to import this


class Isolated:
    def __init__(self, loop: Loop, program: Program) -> None:
        self.loop = loop
        self.program = program
        self.partners = [question.partner for question in program.questions]
        self.lanes = BATCH if all(partner.is_batched for partner in self.partners) else 1

    def results(self, scenarios: Scenarios, metrics: tuple[str, ...]) -> dict[str, np.ndarray]:
        """With the `cause` of each scenario that has diverged. A block that fails is split, down to the culprit."""
        rows = np.arange(len(scenarios["sample"]))
        results = {name: np.full(len(rows), math.nan) for name in (*metrics, "diverged_at")}
        causes = np.full(len(rows), "", object)
        groups = [rows[members] for members, _ in clock_groups(self.program, scenarios)]
        pending = [group[first : first + self.lanes] for group in groups for first in range(0, len(group), self.lanes)]
        for block in pending:
            part = {name: np.asarray(values)[block] for name, values in scenarios.items()}
            outcome = self._call("results", part, metrics, self.lanes)
            if isinstance(outcome, Fault) and len(block) > 1:
                pending += np.array_split(block, len(block) if outcome.is_timeout else 2)
                continue
            found, faults = ({}, {0: outcome}) if isinstance(outcome, Fault) else outcome
            for name, values in found.items():
                results[name][block] = values
            for lane, fault in faults.items():
                if not results["diverged_at"][block[lane]] < fault.t:  # or else the code only got what was spoilt
                    causes[block[lane]] = self._told(fault)
                    for name, values in results.items():
                        values[block[lane]] = fault.t if name == "diverged_at" else math.nan
        for row in np.flatnonzero((causes == "") & ~np.isnan(results["diverged_at"])):
            causes[row] = f"at t = {results['diverged_at'][row]:.6g}, in its equations. A replay says why."
        return results | {"cause": causes}

    def trace(self, scenario: Mapping[str, float]) -> tuple[dict[str, np.ndarray], dict[str, float], str]:
        """The signals, the results, and the cause of a divergence. After a crash, it is run again up to there."""
        outcome = self._call("trace", dict(scenario), None)
        if isinstance(outcome, Fault):
            outcome = self._call("trace", dict(scenario), outcome)
        if isinstance(outcome, Fault):
            raise RunError(f"the replay failed twice, at different times; the second time {self._told(outcome)}")
        signals, results, why = outcome
        if isinstance(why, Fault):
            results = dict.fromkeys(results, math.nan) | {"diverged_at": why.t}
            signals = {name: values[signals["t"] <= why.t] for name, values in signals.items()}
        return signals, results, self._told(why) if isinstance(why, Fault) else why or ""

    def _told(self, fault: Fault) -> str:
        return f"at t = {fault.t:.6g}: {self.partners[fault.question].code.name} {fault.what}."

    @cached_property
    def _pickled(self) -> tuple[bytes, bytes]:
        for partner in self.partners:
            if partner.code.payload is None:
                raise StudyError(
                    f"this needs {partner.code.name}, of which a store keeps only the name and a hash. To replay it, "
                    "give its study too, with study= or --study."
                )
        loop = pickle.dumps(self.loop)
        return hashlib.sha256(loop).digest(), loop

    def _call(self, method: str, *arguments: Any) -> Any:
        """The reply, or the fault with which the process ended. One that was idle, or killed, gets another try."""
        key, loop = self._pickled
        for is_last in (False, False, True):
            try:
                with process_for(tuple(partner.code.nonce for partner in self.partners)) as process:
                    if key not in process.loops:
                        process.call("add", key, loop)
                        process.loops.add(key)
                    return process.call(method, key, *arguments)
            except Died as death:
                if is_last or (death.had_begun and death.status not in _FROM_OUTSIDE):
                    return self._fault_of(death)

    def _fault_of(self, death: Died) -> Fault:
        if death.question < 0:
            names = " and ".join(dict.fromkeys(partner.code.name for partner in self.partners))
            raise RunError(f"the process for {names} {death.how} before it could run a scenario.")
        timeout = self.partners[death.question].timeout
        is_timeout = death.status == -signal.SIGALRM
        what = f"took more than its `timeout` of {timeout:g} s" if is_timeout else death.how
        return Fault(death.t, death.question, what, is_timeout)

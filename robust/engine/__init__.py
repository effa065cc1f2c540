"""Runs closed loops. These names are its only door: no other package imports from below it.

Inside, `loop` builds a closed loop as a `graph`, and `machine` compiles a graph to machine code.
"""

from robust.engine.compiled_loop import LANES, CompiledLoop
from robust.engine.constant import Condition, Constant
from robust.engine.loop.corrections import NUMERICS, Correction
from robust.engine.loop.description import Grid, Loop, Tables
from robust.engine.loop.formula import Formula
from robust.engine.loop.functions import FUNCTIONS
from robust.engine.loop.integrators import INTEGRATORS, PREFERRED, UNIVERSAL
from robust.engine.loop.metrics import METRIC_KEYS, metric_labels
from robust.engine.loop.time import SLACK
from robust.engine.machine.halt import Halt, Halted

__all__ = [
    "FUNCTIONS",
    "INTEGRATORS",
    "LANES",
    "METRIC_KEYS",
    "NUMERICS",
    "PREFERRED",
    "SLACK",
    "UNIVERSAL",
    "CompiledLoop",
    "Condition",
    "Constant",
    "Correction",
    "Formula",
    "Grid",
    "Halt",
    "Halted",
    "Loop",
    "Tables",
    "metric_labels",
]

"""Runs closed loops. These names are its only door: no other package imports from below it.

Inside, `loop` builds a closed loop as a `graph`, and `machine` compiles a graph to machine code.
"""

from robust.engine.compiled_loop import LANES, CompiledLoop
from robust.engine.constant import Condition, Constant
from robust.engine.linear.plant import StateSpace
from robust.engine.loop.corrections import NUMERICS, Correction
from robust.engine.loop.description import Grid, Loop, Tables
from robust.engine.loop.formula import Formula
from robust.engine.loop.functions import FUNCTIONS
from robust.engine.loop.integrators import INTEGRATORS, PREFERRED, UNIVERSAL
from robust.engine.loop.metrics import METRIC_KEYS, known_as, metric_labels
from robust.engine.loop.noise import NOISE_SEEDS, NOISE_STRETCHES
from robust.engine.loop.time import SLACK
from robust.engine.machine.halt import Halt, Halted
from robust.engine.stretches import Stretches

__all__ = [
    "FUNCTIONS",
    "INTEGRATORS",
    "LANES",
    "METRIC_KEYS",
    "NOISE_SEEDS",
    "NOISE_STRETCHES",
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
    "StateSpace",
    "Stretches",
    "Tables",
    "known_as",
    "metric_labels",
]

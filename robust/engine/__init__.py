"""A closed loop becomes a kernel: equations -> a dataflow graph of one step -> statements -> LLVM -> machine code."""

# Stores and journals carry it. It rises with each release that has new entries in `corrections.Correction`.
NUMERICS = 2

"""The primitives that kernels are made of, and the way from them to machine code.

A value is either a float, shared by all scenarios of a block, or an LLVM vector with one float per scenario. So a
kernel is vectorised by construction. Each primitive has one definition for floats and for lanes of any width, built
from exactly rounded IEEE operations: its bits depend neither on the width nor on the CPU.
"""

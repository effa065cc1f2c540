"""Margins and poles of linearised loops, for many scenarios at once.

NumPy does only what is exactly rounded here, and all else is left to a kernel. So the bits are the same on every CPU.
"""

"""Turns Python functions and python-control's systems into equations, by calling them with symbols.

`symbols` record `terms`, in a copy of the function that `namespace` gives the stand-ins of `library`. `paths` takes it
down every branch, `check` compares the result with the function itself, and `equations` writes it out.
"""

"""Runs loops that have external code, each in a process that may crash or hang without harm."""

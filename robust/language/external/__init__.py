"""Reads external code into a model. Nothing here runs it."""

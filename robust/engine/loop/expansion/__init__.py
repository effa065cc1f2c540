"""Turns `tf`, `pid` and `delay` into ordinary states and lets, which the user does not see."""

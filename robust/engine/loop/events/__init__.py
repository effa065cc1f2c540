"""Events, located inside the step."""

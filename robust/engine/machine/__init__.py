"""A graph compiled to machine code. This knows nothing of plants or controllers."""

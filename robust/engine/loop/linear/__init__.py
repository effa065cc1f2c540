"""A closed loop's slopes as nodes of its graph, which a kernel notes at a chosen time."""

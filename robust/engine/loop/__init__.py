"""A closed loop built as a graph: its equations, devices, integrator and metrics."""

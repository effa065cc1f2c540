"""One step of a computation as a dataflow graph, and the operations that its nodes stand for."""

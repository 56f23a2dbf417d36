"""Newton against other solvers, and against its own earlier commits."""

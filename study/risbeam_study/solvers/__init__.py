"""The classical solvers, the reference, max-min fairness and least power."""

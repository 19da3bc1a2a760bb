"""Simulated cells: the paper's scenario, moving users, and the closed loop."""

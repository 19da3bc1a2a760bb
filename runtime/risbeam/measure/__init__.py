"""Latency, self-tests, and the description of the system."""

"""The experiments of Jin et al."""
